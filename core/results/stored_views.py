"""`survey.json`: how a run aligned its images, so that they can be read again as it saw them."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.crs import CRS

from ..alignment.lattice import LatticeField
from ..alignment.shifts import Shift
from ..alignment.views import View
from ..arrays import Floats
from ..contract import results
from ..contract.errors import UserError
from ..contract.formats import DAMAGED, FLAG, WHOLE, Codec, Key, nullable, record, several
from ..contract.products.delivery import home_of
from ..contract.received import stored_source
from ..inputs.imagery import Pixels, open_image
from ..inputs.missing_crs import Assumption, assuming
from ..tiling.grid import Tile
from .result import Result


@dataclass(frozen=True)
class StoredView:
    """A view that is read by tiles of a result's grid, which is `part` of the view's own."""

    view: View
    part: Tile

    def read(self, tile: Tile) -> Pixels:
        return self.view.read(Tile(tile.row + self.part.row, tile.col + self.part.col, *tile.shape))


@dataclass(frozen=True)
class _Date:
    """Without `as_delivered`, the run read plain stored values, as release 0.1.0 always did."""

    bands: tuple[int, ...]
    mean: Floats
    deviation: Floats
    shift: Shift | None
    radiometry: LatticeField | None
    as_delivered: bool | None = None
    keep_clouds: bool | None = None


@dataclass(frozen=True)
class _Alignment:
    """Places are in pixels of the working grid, on which the result starts at `origin_px`."""

    shape_px: tuple[int, int]
    origin_px: tuple[int, int]
    after: _Date
    findings: dict[str, Any]
    before: _Date | None = None


_FLOATS: Codec[Floats] = Codec(lambda values: np.array(values, np.float32), np.ndarray.tolist)
_DATE = record(
    _Date,
    bands=Key("bands", several(WHOLE)),
    mean=Key("mean", _FLOATS),
    deviation=Key("deviation", _FLOATS),
    shift=Key("shift", nullable(Codec(Shift.from_json, Shift.to_json))),
    radiometry=Key("tones", nullable(Codec(LatticeField.from_json, LatticeField.to_json))),
    as_delivered=Key("as_delivered", FLAG, optional=True),
    keep_clouds=Key("keep_clouds", FLAG, optional=True),
)
_STORED = record(
    _Alignment,
    {"format": 1},
    "findings",
    shape_px=Key("shape_px", several(WHOLE)),
    origin_px=Key("origin_px", several(WHOLE)),
    before=Key("before", _DATE, optional=True),
    after=Key("after", _DATE),
)


def store_views(
    folder: Path, views: Sequence[View], part: Tile, findings: Mapping[str, object]
) -> None:
    """`views` come earlier first, and `part` is where the result lies on their grid."""
    *before, after = map(_date_of, views)
    place = views[0].grid.shape, (part.row, part.col)
    stored = _STORED.write(_Alignment(*place, after, dict(findings), *before))
    results.write_json(folder / results.SURVEY, stored)


def _date_of(view: View) -> _Date:
    image = view.image
    reading = (not image.as_stored) or None, image.keep_clouds or None
    return _Date(image.bands, view.mean, view.deviation, view.shift, view.radiometry, *reading)


def views_of(result: Result) -> dict[str, StoredView]:
    """By date: "after", and "before" if the run had one. The images must still be in place."""
    path, inputs = result.folder / results.SURVEY, result.run.inputs
    try:
        stored = _STORED.read(json.loads(path.read_bytes()))
        crs = CRS.from_wkt(result.run.assumed_crs) if result.run.assumed_crs else None
        part = Tile(*stored.origin_px, *result.grid.shape)
        grid = result.grid.at(Tile(-part.row, -part.col, *stored.shape_px))
    except (OSError, *DAMAGED) as error:
        raise UserError(f"{path} is damaged.", "Run the detection again.", repr(error)) from error
    views = {}
    for date, role, source, own in (
        ("before", "earlier image", inputs.before, stored.before),
        ("after", "later image", inputs.after, stored.after),
    ):
        if own and source:
            stored_source(home_of(source), result.folder, role)
            with assuming(Assumption(crs)):
                image = open_image(
                    source,
                    role,
                    bands=own.bands,
                    grey=len(own.mean) < len(own.bands),
                    keep_clouds=bool(own.keep_clouds),
                    as_stored=not own.as_delivered,
                )
            view = View(image, grid, own.mean, own.deviation, own.shift, radiometry=own.radiometry)
            views[date] = StoredView(view, part)
    return views
