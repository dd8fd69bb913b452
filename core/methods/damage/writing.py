"""The rasters and the layer of buildings. The other levels and the report follow from those."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import NO_CLASS, Array, Bools, Floats, Ints
from ...contract import results
from ...contract.damage_levels import LEGEND, LEVELS, UNGRADED
from ...contract.kinds import BUILDING, BY_LEVEL, GRADES, NOT_GRADED
from ...contract.legend import Legend
from ...outputs.rasters import as_percent, class_writer, raster_writer, recoded, score_writer
from ...outputs.vectors import joined_columns, texts, write_layer
from ...reporting import Advance
from ...review.candidates import read_features
from ...styles.raster import style_classes
from ...styles.vector import style_buildings
from ...tiling.grid import Grid, Tile
from ...tiling.runner import run_tiles
from .buildings import Buildings
from .voting import Votes

# Ground without a building has no entry, so it stays transparent.
_IN_RASTER = Legend(
    tuple(replace(own, value=str(n)) for n, own in enumerate((*GRADES, NOT_GRADED), 1))
)


def write_rasters(
    folder: Path,
    grid: Grid,
    buildings: Buildings,
    votes: Votes,
    observed_in: Callable[[Tile], Bools],
    advance: Advance,
) -> int:
    """Returns how many pixels were observed."""
    percent = as_percent(votes.score, np.ones(len(votes.score), bool))
    codes = (LEGEND.transition_code(UNGRADED, 0) + votes.harm) * (percent > 0)
    # For each raster: its value on each building, on open ground, and where nothing was observed.
    values = {
        results.DAMAGE: (votes.levels, 0, results.NOT_OBSERVED),
        results.CLASSIFICATION: (votes.levels, 0, NO_CLASS),
        results.MAP_RASTER: (np.full(len(percent), UNGRADED), 0, NO_CLASS),
        results.SCORE: (percent, 0, results.NOT_OBSERVED),
        results.CANDIDATES: (codes, 0, 0),
    }
    tables = {
        name: np.append(own, [unseen, ground]).astype(np.int8 if unseen < 0 else np.uint8)
        for name, (own, ground, unseen) in values.items()
    }

    def work(tile: Tile) -> dict[str, Array]:
        rows = np.where(observed_in(tile), buildings.rows(tile), -2)
        return {name: recoded(rows, table) for name, table in tables.items()}

    observed_px = 0
    with ExitStack() as files:
        opened = {
            results.SCORE: score_writer(folder / results.SCORE, grid),
            **{n: raster_writer(folder / n, grid) for n in (results.DAMAGE, results.CANDIDATES)},
            **{
                name: class_writer(folder / name, grid, LEGEND)
                for name in (results.CLASSIFICATION, results.MAP_RASTER)
            },
        }
        writers = {name: files.enter_context(writer) for name, writer in opened.items()}
        for tile, rasters in run_tiles(work, grid.tiles(), advance):
            observed_px += int(np.count_nonzero(rasters[results.DAMAGE] != results.NOT_OBSERVED))
            for name, write in writers.items():
                write(tile, rasters[name])
    style_classes(folder / results.DAMAGE, _IN_RASTER)
    return observed_px


def write_buildings(
    folder: Path, buildings: Buildings, levels: Ints, confidence: Floats, scores: Floats
) -> None:
    """The user's footprints keep their shapes, ids and fields."""
    ungraded, own = levels == UNGRADED, buildings.features
    ours: dict[str, Array] = {
        "from_class": texts([BUILDING.value] * len(own)),
        "to_class": texts(BY_LEVEL[level].value for level in levels.tolist()),
        "level": np.ma.masked_array(levels.astype(np.int32), ~np.isin(levels, LEVELS)),
        "confidence": np.ma.masked_array(confidence.round(3), ungraded),
        "area_m2": np.round(buildings.areas_m2.astype(float), 2),
        "score": np.round(scores, 6 if ungraded.all() else 3),
    }
    path = folder / results.CHANGES
    write_layer(path, results.BUILDINGS, replace(own, columns=joined_columns(ours, own.columns)))
    style_buildings(path, results.BUILDINGS)


def carry_buildings(source: Path, folder: Path) -> None:
    """New thresholds alter no building's level, but they replace the file that holds them."""
    path = folder / results.CHANGES
    write_layer(path, results.BUILDINGS, read_features(source, results.BUILDINGS))
    style_buildings(path, results.BUILDINGS)
