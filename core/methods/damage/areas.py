"""The report's counts by district or by cell, as a map and a table."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from ...contract import kinds, results
from ...inputs.vectors import polygons_only
from ...report.facts import Facts
from ...report.frames import MapFrame
from ...report.reduced import fitted
from ...report.section import CsvTable, Section
from .report import DAMAGED, DamageFacts

_SIZE, _PICTURE_PX, _MOST_ROWS, _MOST_DRAWN, _MOST_NAMED = 620, 900, 25, 3000, 100
_OUTSIDE = "Outside the districts"


@dataclass(frozen=True)
class _Area:
    """`counts` follow `kinds.WORST_FIRST`."""

    name: str
    shape: shapely.Geometry | None
    counts: list[int]

    @property
    def damaged(self) -> int:
        levels = zip(kinds.WORST_FIRST, self.counts, strict=True)
        return sum(count for level, count in levels if level.value in DAMAGED)

    @property
    def share(self) -> float | None:
        """Of the buildings that have a level."""
        graded = sum(self.counts) - self.counts[kinds.WORST_FIRST.index(kinds.NOT_GRADED)]
        return round(self.damaged / graded, 4) if graded else None


def areas(facts: Facts) -> Section | None:
    assert isinstance(facts, DamageFacts)
    districts, grid, levels = facts.districts, facts.result.grid, kinds.WORST_FIRST
    column = {level.value: n for n, level in enumerate(levels)}
    counts = np.zeros((len(districts.names) + 1, len(levels)), int)
    columns = np.array([column[each.later] for each in facts.detected], int)
    np.add.at(counts, (districts.rows, columns), 1)
    if not np.delete(counts, column[kinds.NOT_GRADED.value], axis=1).any():
        return None
    shapes = polygons_only(shapely.intersection(districts.shapes, shapely.box(*grid.bounds)))
    rows = list(map(_Area, districts.names, shapes, counts.tolist()))
    rows.sort(key=lambda row: -row.damaged)
    rows += [_Area(_OUTSIDE, None, counts[-1].tolist())] * bool(counts[-1].any())
    frame, most = MapFrame(grid, _SIZE), max(row.share or 0 for row in rows) or 1
    drawn = [row for row in rows[:_MOST_DRAWN] if row.shape is not None]
    middles = shapely.point_on_surface(np.array([row.shape for row in drawn], object))
    places = frame.place(shapely.get_coordinates(middles)).round(1).tolist()
    size = fitted(grid.whole, _PICTURE_PX)
    values = {
        "frame": frame,
        "ground": facts.pictures.picture("after", grid.whole, size, instead=results.MAP_RASTER).uri,
        "drawn": [
            (row, frame.path([row.shape]), round(0.6 * (row.share or 0) / most, 2), place)
            for row, place in zip(drawn, places, strict=True)
        ],
        "labelled": len(drawn) <= _MOST_NAMED,
        "rows": rows[:_MOST_ROWS],
        "more": len(rows[_MOST_ROWS:]),
        "levels": [(n, level) for n, level in enumerate(levels) if counts[:, n].any()],
        "cell_m": districts.cell_m,
    }
    names = ("not-graded" if own == kinds.NOT_GRADED else own.value for own in levels)
    header = ("district", "buildings", "any_damage", "share_damaged", *names)
    table = ([row.name, sum(row.counts), row.damaged, row.share, *row.counts] for row in rows)
    title = f"Damage by {'grid cell' if districts.cell_m else 'district'}"
    return Section("areas", title, values, [CsvTable("areas", header, table)])
