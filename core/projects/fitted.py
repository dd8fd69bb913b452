"""What is measured once for all sheets, as `project.json` keeps it. Arrays lose no digit."""

from __future__ import annotations

import base64
import io
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
import shapely

from ..alignment.lattice import LatticeField
from ..alignment.shifts import Shift
from ..arrays import Array, Bools, Floats, Ints
from ..contract.formats import FLAG, NUMBER, WHOLE, Codec, Key, nullable, record, several
from ..methods.land_cover.feature_distance import FeatureDistance
from ..methods.land_cover.spectral_distance import ClassModel, SpectralDistance
from ..results.sheet_lines import SHAPE
from ..tiling.grid import Tile


@dataclass(frozen=True)
class ModelFit:
    """How the model's file is run on this scene. It gives the legend's first `classes`.

    `groups` and `unlearnt` are as in a Model and its card. With `converted`, it is run as the file
    of another precision that lies beside it.
    """

    classes: int
    groups: tuple[tuple[int, ...], ...] | None
    unlearnt: tuple[int, ...]
    alike: Bools
    converted: bool
    features: FeatureDistance | None
    spectral: SpectralDistance | None


@dataclass(frozen=True)
class HeightsFit:
    """The fields of Heights and of ClassHeights."""

    units_m: tuple[float, ...]
    shifts: tuple[Shift | None, ...]
    offsets_m: LatticeField | None
    noise_m: float
    usual_m: Floats


@dataclass(frozen=True)
class RasterClasses:
    """The fields of a RasterMap that take a pass over it."""

    values: Array
    positions: Ints
    colours: bool


@dataclass(frozen=True)
class Fitted:
    """`transform` and `land` are the working grid's, and `part` is the area of interest's box.

    `windows` are what the sheets see. A polygon of up to `longest_m` belongs to one sheet.
    `brightness` is each image's in some windows, by which a replaced one is noticed. `reach` is
    that of a map's background, in the map's CRS.
    """

    transform: tuple[float, ...]
    land: Floats | None
    part: Tile
    windows: tuple[Tile, ...]
    longest_m: float
    brightness: Floats
    model: ModelFit
    reach: shapely.Geometry | None
    raster: RasterClasses | None
    heights: HeightsFit | None


def _packed(array: Array) -> str:
    np.save(stream := io.BytesIO(), array, allow_pickle=False)
    return base64.b64encode(stream.getvalue()).decode("ascii")


def _unpacked(text: Any) -> Array:
    try:
        array: Array = np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False)
    except (EOFError, MemoryError) as error:
        raise ValueError("An array is cut short.") from error
    return array


def _keys(codec: Codec[Any], *names: str) -> dict[str, Key]:
    return {name: Key(name, codec) for name in names}


_ARRAY = Codec(_unpacked, _packed)
_TILE = Codec(lambda sides: Tile(*several(WHOLE).read(sides)), lambda tile: list(astuple(tile)))
_FIELD = record(
    LatticeField,
    values=Key("values", _ARRAY),
    spacing_px=Key("spacing_px", WHOLE),
    sloped=Key("sloped", FLAG),
)
_CLASSES = record(
    ClassModel, means=Key("means", several(_ARRAY)), **_keys(_ARRAY, "whitening", "powers")
)
_SPECTRAL = record(
    SpectralDistance,
    cell_px=Key("cell_px", WHOLE),
    **_keys(nullable(_CLASSES), "later", "difference"),
)
_FEATURES = record(FeatureDistance, **_keys(_ARRAY, "means", "deviations", "usual", "spread"))
_MODEL = record(
    ModelFit,
    classes=Key("classes", WHOLE),
    groups=Key("groups", nullable(several(several(WHOLE)))),
    unlearnt=Key("unlearnt", several(WHOLE)),
    alike=Key("alike", _ARRAY),
    converted=Key("converted", FLAG),
    features=Key("features", nullable(_FEATURES)),
    spectral=Key("spectral", nullable(_SPECTRAL)),
)
_HEIGHTS = record(
    HeightsFit,
    units_m=Key("units_m", several(NUMBER)),
    shifts=Key("shifts", several(nullable(Codec(Shift.from_json, Shift.to_json)))),
    offsets_m=Key("offsets_m", nullable(_FIELD)),
    noise_m=Key("noise_m", NUMBER),
    usual_m=Key("usual_m", _ARRAY),
)
_RASTER = record(
    RasterClasses, **_keys(_ARRAY, "values", "positions"), colours=Key("colours", FLAG)
)
STORED_FITTED = record(
    Fitted,
    transform=Key("transform", several(NUMBER)),
    land=Key("land", nullable(_ARRAY)),
    part=Key("part", _TILE),
    windows=Key("windows", several(_TILE)),
    longest_m=Key("longest_m", NUMBER),
    brightness=Key("brightness", _ARRAY),
    model=Key("model", _MODEL),
    reach=Key("reach", nullable(SHAPE)),
    raster=Key("raster", nullable(_RASTER)),
    heights=Key("heights", nullable(_HEIGHTS)),
)
