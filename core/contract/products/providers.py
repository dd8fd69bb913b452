"""All that is particular to a provider: band numbers, scaling, file names and cloud masks."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from .kinds import BLUE, GREEN, NARROW_NIR, NIR, RED, SWIR1, SWIR2, kinds_named, with_one_nir

# The number under which Sentinel-2's band 8A is chosen.
BAND_8A = 13


@dataclass(frozen=True)
class Sensor:
    """`named` is sought in a file's name and then in those of its folders.

    `bands` go by the provider's numbers, and `stacks` by the count of a file that has them all.
    Scale and offset are for unsigned 16-bit files that declare none of their own.
    """

    title: str
    named: str
    bands: Mapping[int, str] = field(default_factory=dict)
    stacks: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    scale: float = 1.0
    offset: float = 0.0
    # Whether the atmosphere has been corrected for.
    surface: bool = False
    # Bands that are used only if the user chooses them.
    spare: tuple[str, ...] = ()


def _from_1(*kinds: str) -> dict[int, str]:
    return dict(enumerate(kinds, 1))


_MSI = _from_1(
    *("aerosol", BLUE, GREEN, RED, "rededge1", "rededge2", "rededge3", NIR),
    *("vapour", "cirrus", SWIR1, SWIR2, NARROW_NIR),
)
_OLI = _from_1("coastal", BLUE, GREEN, RED, NIR, SWIR1, SWIR2, "pan", "cirrus", *["thermal"] * 2)
_TM = _from_1(BLUE, GREEN, RED, NIR, SWIR1, "thermal", SWIR2, "pan")
_DOVES = {
    4: (BLUE, GREEN, RED, NIR),
    8: ("coastal", BLUE, "green1", GREEN, "yellow", RED, "rededge1", NIR),
}
_S2 = r"\b(S2[A-D]|T\d\d[A-Z]{3} \d{8}T|Sentinel ?2)"
_L8 = r"\b(L[CO]0?[89](?![a-z])|Landsat ?0?[89]\b)"
_L7 = r"\b(L[TE]0?[457](?![a-z])|Landsat ?0?[457]\b)"
_LEVEL_2 = r"(?=.*\b(L2S[PR]|SR)\b).*"

# The other six are those of Landsat, and those to which the weights of the evidence were fitted.
_NARROW = ("rededge1", "rededge2", "rededge3", NARROW_NIR)
SENTINEL_2 = Sensor("Sentinel-2", _S2, _MSI, scale=1e-4, spare=_NARROW)
SENTINEL_2A = replace(
    SENTINEL_2, title="Sentinel-2 L2A", named=rf"(?=.*(L2A|\b[126]0m\b)).*{_S2}", surface=True
)
OLI_2 = Sensor("Landsat 8/9 Level 2", _LEVEL_2 + _L8, _OLI, {}, 2.75e-5, -0.2, surface=True)
TM_2 = replace(OLI_2, title="Landsat 4-7 Level 2", named=_LEVEL_2 + _L7, bands=_TM)
# The first that matches counts.
SENSORS = (
    Sensor("HLS Sentinel-2", r"\bHLS S30\b", _MSI, surface=True, spare=_NARROW),
    Sensor("HLS Landsat", r"\bHLS L30\b", _OLI, surface=True),
    SENTINEL_2A,
    SENTINEL_2,
    OLI_2,
    TM_2,
    Sensor("Landsat 8/9", _L8, _OLI, scale=2e-5, offset=-0.1),
    Sensor("Landsat 4-7", _L7, _TM),
    Sensor("PlanetScope SR", r"\bAnalyticMS SR\b", stacks=_DOVES, scale=1e-4, surface=True),
    Sensor("PlanetScope", r"\bAnalyticMS\b", stacks=_DOVES, scale=0.01),
)

# A file that holds all bands of a scene. What comes before this in its name is the scene's.
STACK = re.compile(r"_AnalyticMS(?!.*udm)", re.IGNORECASE)
# A file that stands for its folder, or for the files whose names start as its own does.
METADATA = re.compile(
    r"(?:MTD_MSIL(?:1C|2A)\.xml|manifest\.(?:safe|json)|(.+_)MTL\.(?:txt|xml|json)"
    r"|(.+?_)(?:3B_\w+_)?metadata\w*\.(?:xml|json))",
    re.IGNORECASE,
)
# The folders within a Sentinel-2 product and around it, and files that only look like bands.
INNER_FOLDERS = re.compile(r"(/(IMG_DATA|QI_DATA))?(/R[126]0m)?$")
OWN_FOLDER = ".SAFE/"
NO_BAND = re.compile(r"^MSK_|_ST_B\d+$")
# Sentinel-2 adds a number to its values from processing baseline 04.00 on.
OFFSET_FILES = ("MTD_MSIL2A.xml", "MTD_MSIL1C.xml")
OFFSET = re.compile(r"<(?:BOA|RADIO)_ADD_OFFSET\s+band_id=.3.\s*>\s*(-?\d+)")
BASELINE, FIRST_WITH_OFFSET, USUAL_OFFSET = re.compile(r"_N(0\d{3})_"), 400, -1000


@dataclass(frozen=True)
class CloudMask:
    """`hides` says whether a value of the first band hides the ground.

    Where one of the bands `hidden_by` is not 0 it is hidden too, and with `shown_by` it is not.
    Snow counts as ground.
    """

    title: str
    named: str
    hides: Callable[[int], bool]
    highest: int = 255
    hidden_by: tuple[int, ...] = ()
    shown_by: tuple[int, ...] = ()
    # What the mask tells of its image's sensor, in the words of a file's name.
    implies: str = ""


def _scl(value: int) -> bool:
    """No data, defective, cloud shadow, cloud of medium or high probability, and cirrus."""
    return value in (0, 1, 3, 8, 9, 10) or value > 11


def _qa_pixel(value: int) -> bool:
    """The bits for fill, dilated cloud, cirrus, cloud and shadow. That for clear ignores shadow."""
    return bool(value & 0b11111)


def _fmask(value: int) -> bool:
    """The bits for cloud, its surroundings and shadow."""
    return bool(value & 0b1110)


def _not_clear(value: int) -> bool:
    return not value


SCL = CloudMask("SCL", "SCL", _scl)
QA_PIXEL = CloudMask("QA_PIXEL", "QA_?PIXEL", _qa_pixel, highest=65535)
UDM2 = CloudMask("UDM2", "udm2", _not_clear, shown_by=(2,), implies="AnalyticMS")
FMASK = CloudMask("Fmask", r"(?<=v\d\.\d\.)Fmask", _fmask)
# Of a scene's masks, the first counts.
MASKS = (SCL, QA_PIXEL, UDM2, FMASK, CloudMask("MSK_CLASSI", "MSK_CLASSI_B00", bool, 255, (2,)))

NUMBERED = r"(?:SR_|TOA_)?B(?:and[ _-]?)?(?P<number>8A|\d\d?)"
WORDED = r"red[ _-]?edge_?[123]?|red|green|blue|nir(?:0[89])?|swir_?(?:16|22|1|2)?|coastal|[rgb]"


def token(pattern: str) -> re.Pattern[str]:
    """Finds a pattern that stands apart in a name, whatever separates the name's parts."""
    return re.compile(rf"(?<![a-z0-9])(?:{pattern})(?![a-z0-9])", re.IGNORECASE)


def mask_named(name: str) -> CloudMask | None:
    return next((mask for mask in MASKS if token(mask.named).search(name)), None)


def band_number(label: str) -> int | None:
    """Of 'B04', 'SR_B4' or 'B4, central wavelength 665 nm'."""
    found = token(NUMBERED).match(label)
    if not found:
        return None
    return BAND_8A if found["number"].upper() == "8A" else int(found["number"])


def sensor_of(names: Sequence[str], labels: Sequence[str]) -> Sensor | None:
    """By the names of a file and its folders, or else by the labels of its bands."""
    for count in range(1, len(names) + 1):
        words = re.sub(r"[\W_]+", " ", " ".join(names[:count]))
        for sensor in SENSORS:
            if re.search(sensor.named, words, re.IGNORECASE):
                return sensor
    numbers, given = set(map(band_number, labels)) - {None}, {label.upper() for label in labels}
    if any(label.startswith("SR_B") for label in given):
        return OLI_2 if 6 in numbers else TM_2 if {1, 7} <= numbers else None
    gaps = {2, 3, 4, 8} <= numbers and (5 not in numbers or (12 in numbers and 10 not in numbers))
    padded = {"B02", "B03", "B04"} <= given and "B01" not in given
    return SENTINEL_2 if gaps or padded or any(x.startswith("B8A") for x in given) else None


def kinds_of(labels: Sequence[str], sensor: Sensor | None) -> tuple[str, ...]:
    """What each band is, by the sensor's number for it or else by its label's words."""
    table, named = sensor.bands if sensor else {}, kinds_named(labels)
    numbered = (table.get(band_number(label) or 0) for label in labels)
    return with_one_nir([known or own for known, own in zip(numbered, named)])


def kinds_in_file(name: str, descriptions: Sequence[str]) -> tuple[str, ...]:
    """Of the bands of one file. There, 'Band 1' or a short run from 'B1' only counts the bands."""
    numbers = [band_number(text) for text in descriptions]
    counted = numbers == list(range(1, len(numbers) + 1)) and len(numbers) < 7
    named = kinds_named(descriptions)
    if counted or RED in named or any(text.lower().startswith("band") for text in descriptions):
        return named
    sensor = sensor_of([name], descriptions)
    stacked = sensor.stacks.get(len(descriptions)) if sensor else None
    return stacked or kinds_of(descriptions, sensor)
