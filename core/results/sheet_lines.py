"""`sheet.json`: the changes on a sheet's lines, and drawing those that are cut there."""

from __future__ import annotations

import json
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from ..arrays import Array, Ints
from ..contract import results
from ..contract.errors import UserError
from ..contract.formats import DAMAGED, TEXT, Codec, Key, record, several
from ..contract.verdicts import pack, unpack
from ..inputs.vectors import polygons_only
from .result import Result

# No outline strays further than this from its pixels.
_STRAY_PX = 8


@dataclass(frozen=True)
class Transfer:
    """Ground of the sheet `giver` that belongs to the sheet `taker`. Both are folders' names."""

    giver: str
    taker: str
    shape: shapely.Geometry


@dataclass(frozen=True)
class SheetLines:
    """Shapes are in the grid's CRS. `copied_at` is when the project copied the map.

    `continuations` are the other sheets' parts of the changes that are cut at a line. `settled`
    are the neighbours whose lines were taken as they stood, as they were scored by another model.
    """

    name: str
    copied_at: str
    outline: shapely.Geometry
    handovers: tuple[Transfer, ...] = ()
    continuations: tuple[shapely.Geometry, ...] = ()
    settled: tuple[str, ...] = ()


def read_lines(folder: Path) -> SheetLines | None:
    """None for a result that is no sheet."""
    path = folder / results.SHEET
    if not path.exists():
        return None
    try:
        return _STORED.read(json.loads(path.read_bytes()))
    except (OSError, zlib.error, shapely.errors.ShapelyError, *DAMAGED) as error:
        raise UserError(f"{path} is damaged.", "Detect the sheet again.", repr(error)) from error


def write_lines(folder: Path, lines: SheetLines) -> None:
    results.write_json(folder / results.SHEET, _STORED.write(lines))


def cut_at_lines(
    result: Result, pixels: Array, draw: Callable[[Array], tuple[Ints, Array, Array]]
) -> tuple[Ints, Array, Array]:
    """Draw each change with its continuations, and cut it then, so that the parts meet exactly.

    `draw` takes the changes' pixels, and gives each outline's change, its pixels and its shape.
    """
    lines, resolution_m = read_lines(result.folder), result.grid.resolution
    if not (lines and lines.continuations):
        return draw(pixels)
    beyond, whole = np.array(lines.continuations, object), pixels.copy()
    change, other = shapely.STRtree(beyond).query(pixels, "dwithin", resolution_m / 100)
    for row in np.unique(change).tolist():
        whole[row] = shapely.union_all([pixels[row], *beyond[other[change == row]]])
    rows, own, shapes = draw(whole)
    inside = lines.outline.buffer(resolution_m, join_style="mitre")
    for at in np.flatnonzero(np.isin(rows, change)).tolist():
        taken = pixels[rows[at]].difference(inside)
        ground = lines.outline.union(taken.buffer(_STRAY_PX * resolution_m, join_style="mitre"))
        own[at], shapes[at] = (
            own[at].intersection(pixels[rows[at]]),
            shapes[at].intersection(ground),
        )
    own, shapes = polygons_only(own), polygons_only(shapes)
    kept = np.minimum(shapely.area(own), shapely.area(shapes)) >= resolution_m**2 / 2
    return rows[kept], own[kept], shapes[kept]


SHAPE: Codec[shapely.Geometry] = Codec(
    lambda text: shapely.from_wkb(unpack(TEXT.read(text))), lambda shape: pack(shape.wkb)
)
_TRANSFER = record(
    Transfer, giver=Key("from", TEXT), taker=Key("to", TEXT), shape=Key("shape", SHAPE)
)
_STORED = record(
    SheetLines,
    {"format": 1},
    name=Key("name", TEXT),
    copied_at=Key("copied_at", TEXT),
    outline=Key("outline", SHAPE),
    handovers=Key("handovers", several(_TRANSFER)),
    continuations=Key("continuations", several(SHAPE)),
    settled=Key("settled", several(TEXT)),
)
