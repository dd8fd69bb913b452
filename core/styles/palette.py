"""Colours for a map that brings none, chosen in Oklab, where equal distances look equal."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..contract.legend import LandClass, Legend

# The first row that matches wins, so "bare rock" is rock and "tree crops" are crops. A stem
# matches the start of a word; with a final "." it must be the whole word. The words are English,
# German, French, Spanish, Portuguese, Italian and Dutch, without accents.
_CONVENTIONS = (
    ("#d9d4c7", "other background unknown unclassified clutter non. not. no. sonstig autre otro"),
    ("#eef6fb", "snow ice. glacier schnee gletscher neige nieve"),
    ("#5fb3a8", "wetland marsh swamp bog. fen. peat mangrove flooded moor sumpf marais humedal"),
    (
        "#4a90d9",
        "water river lake pond sea. ocean reservoir canal stream pool wasser gewasser fluss "
        "eau. eaux. agua acqua",
    ),
    ("#b5c45a", "orchard vineyard plantation olive obst verger vigne"),
    ("#ecd06f", "crop farm agri arable field cultiv paddy rice. acker landwirt culture akker"),
    (
        "#2f7d43",
        "forest wood tree conifer deciduous broadlea evergreen canopy wald laubwald nadelwald "
        "foret bois bosque floresta bosco bos.",
    ),
    ("#94a657", "shrub scrub bush heath heide lande. matorral"),
    ("#a8749f", "industr commerc factory gewerbe"),
    (
        "#d6544a",
        "build built house roof urban resident settle develop gebaude siedlung bati edific "
        "gebouw bebouw",
    ),
    (
        "#74777f",
        "road street highway transport rail pave imperv parking asphalt strasse verkehr route "
        "carretera estrada strada weg",
    ),
    (
        "#a5d078",
        "grass meadow pasture lawn herb veget green garden park. parks. rangeland grunland wiese "
        "prairie pasto prato gras.",
    ),
    ("#e9dcae", "sand beach dune desert sable arena"),
    ("#a59c94", "rock stone quarry mine. mining fels roche roca"),
    ("#c9a479", "bare barren soil dirt ground earth construction land. boden sol. suelo suolo"),
)
_DISTINCT = 0.07

Lab = NDArray[np.float64]

_CONES = np.array(
    [
        [0.4122214708, 0.5363325363, 0.0514459929],
        [0.2119034982, 0.6806995451, 0.1073969566],
        [0.0883024619, 0.2817188376, 0.6299787005],
    ]
)
_OPPONENTS = np.array(
    [
        [0.2104542553, 0.7936177850, -0.0040720468],
        [1.9779984951, -2.4285922050, 0.4505937099],
        [0.0259040371, 0.7827717662, -0.8086757660],
    ]
)


def default_legend(values: Sequence[str]) -> Legend:
    """A legend in the given order: conventional colours where the words tell, and no two alike."""
    guesses = [_conventional_colour(value) for value in values]
    colours: dict[int, str] = {}
    for position, guess in enumerate(guesses):
        if guess and guess not in colours.values():
            colours[position] = guess

    spare = _spare_colours(len(values))
    room = clearance(spare, to_lab(list(colours.values())))
    for position in sorted(range(len(values)), key=lambda p: guesses[p] is None):
        if position in colours:
            continue
        choice = int(room.argmax())
        if (guess := guesses[position]) and room[choice] > _DISTINCT:
            # A second kind of forest gets the nearest shade that can be told from the first.
            # Hue counts for more than lightness, which keeps it green.
            distance = np.linalg.norm((spare - to_lab([guess])) * (1, 3, 3), axis=1)
            choice = int(np.where(room > _DISTINCT, distance, np.inf).argmin())
        colours[position] = to_hex(spare[choice])
        room = np.minimum(room, clearance(spare, spare[[choice]]))
    return Legend(tuple(LandClass(v, v, colours[p]) for p, v in enumerate(values)))


def _conventional_colour(value: str) -> str | None:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", value).casefold()
    plain = unicodedata.normalize("NFKD", spaced).encode("ascii", "ignore").decode()
    words = [f"{word}." for word in re.findall(r"[a-z]+", plain)]
    for colour, stems in _CONVENTIONS:
        if any(word.startswith(tuple(stems.split())) for word in words):
            return colour
    return None


def _spare_colours(count: int) -> Lab:
    """Muted colours to choose from. A long legend needs a wider range of lightness."""
    darkest, lightest = (0.54, 0.8) if count <= 16 else (0.36, 0.92)
    lightness = np.linspace(lightest, darkest, max(8, count // 40))
    hues_deg = np.arange(140, 500, 8)
    return np.vstack([swatches(lightness, hues_deg, chroma=chroma) for chroma in (0.12, 0.07)])


def to_rgb(colour: str) -> tuple[int, int, int]:
    """The bytes of #rrggbb."""
    return int(colour[1:3], 16), int(colour[3:5], 16), int(colour[5:7], 16)


def to_lab(colours: Sequence[str]) -> Lab:
    """One row of lightness, a and b for each #rrggbb."""
    rgb = np.array([to_rgb(colour) for colour in colours], dtype=float).reshape(-1, 3) / 255
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    return np.asarray(np.cbrt(linear @ _CONES.T) @ _OPPONENTS.T)


def to_hex(lab: Lab) -> str:
    linear = np.clip(_linear(lab), 0, 1)
    rgb = np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
    return "#" + "".join(f"{round(255 * part):02x}" for part in rgb)


def swatches(lightness: ArrayLike, hues_deg: ArrayLike, *, chroma: float) -> Lab:
    """Every pair of a lightness and a hue, at `chroma` or as near to it as a screen can show."""
    light, hue = (grid.ravel() for grid in np.meshgrid(lightness, np.radians(hues_deg)))
    reach = np.full(light.shape, chroma)
    while True:
        lab = np.column_stack([light, reach * np.cos(hue), reach * np.sin(hue)])
        outside = (np.abs(_linear(lab) - 0.5) > 0.5).any(axis=1) & (reach > 1e-3)
        if not outside.any():
            return lab
        reach[outside] *= 0.96


def clearance(candidates: Lab, taken: Lab) -> NDArray[np.float64]:
    """Each candidate's distance from the nearest taken colour, or 1 if none is taken."""
    distances = np.linalg.norm(candidates[:, None] - taken[None], axis=2)
    return np.asarray(distances.min(axis=1, initial=1.0))


def _linear(lab: Lab) -> Lab:
    return np.asarray((lab @ np.linalg.inv(_OPPONENTS).T) ** 3 @ np.linalg.inv(_CONES).T)
