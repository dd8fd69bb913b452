"""After each grade: the others' levels, the order of the queue, and the layer that shows both."""

from __future__ import annotations

import sqlite3
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from ...contract import kinds, results, verdicts
from ...contract.edits import Edit, Row
from ...contract.estimates import ESTIMATES, LearntLevels
from ...contract.events import Finished
from ...contract.jobs.review import RANKING, RankJob, edition, write_ranking
from ...contract.results import CACHE
from ...contract.units import counted
from ...inputs.projection import project_shapes
from ...outputs.geopackage import own_table
from ...outputs.staging import staged_file
from ...outputs.vectors import joined_columns, texts, write_layer
from ...outputs.wkb import Linework
from ...reporting import Reporter
from ...results.result import Result, open_result
from ...review.candidates import read_features
from ...review.decisions import decisions
from ...styles.vector import style_buildings
from ...update.edits import encoded
from .grades import Building, assess, count_levels, describe_levels

# The fields of the buildings in `changes.gpkg` that the map's layer does without.
_LEFT_OUT = ("from_class", "to_class", "level", "confidence", "area_m2", "score")


def regrade(job: RankJob, reporter: Reporter) -> Finished:
    """`rank` for a damage result. It reads no imagery."""
    job.check()
    of_edition = edition(Path(job.folder).resolve())
    result = open_result(job.folder)
    assessed, cache = assess(result.folder, decisions(result)), result.folder / CACHE
    listed = {each.fid: each for each in assessed.buildings if each.fid is not None}
    levels = {
        fid: (kinds.BY_LEVEL[each.found].value, each.confidence, each.score)
        for fid, each in listed.items()
    }
    with staged_file(cache / ESTIMATES) as path:
        LearntLevels(levels, assessed.reliability).write(path, of_edition)
    with staged_file(cache / RANKING) as path:
        order = sorted(listed, key=lambda fid: -listed[fid].priority)
        write_ranking(path, of_edition, {verdicts.BUILDING: order})
    if edition(result.folder) == of_edition:
        show_levels(result, assessed.buildings, reporter.warn)
    given = sum(each.by_person for each in assessed.buildings)
    summary = f"Ordered {counted(len(order), 'candidate')} by {counted(given, 'verdict')}."
    figures = {"candidates": len(order), "verdicts": given, "tiles_left": 0}
    return Finished(summary, str(cache / RANKING), figures)


def with_levels(result: Result, finished: Finished) -> Finished:
    """What `review` says, and how many buildings have each level by now."""
    buildings, notes = assess(result.folder, decisions(result)).buildings, list[str]()
    counts = count_levels(buildings)
    show_levels(result, buildings, notes.append)
    levels = f"Buildings, with people's grades: {describe_levels(counts)}."
    summary = "\n".join([finished.summary, levels, *notes])
    return replace(finished, summary=summary, figures={**finished.figures, "damage": counts})


def show_levels(result: Result, buildings: Sequence[Building], warn: Callable[[str], None]) -> None:
    """Bring the layer of the levels in force up to date. QGIS has it open, so it stays in place."""
    path = result.folder / results.LEVELS_IN_FORCE
    if not path.exists():
        with staged_file(path) as draft:
            _create(result.folder, draft)
    wanted = {each.fid: each for each in buildings if each.fid is not None}
    drawn = (each for each in buildings if each.fid is None)
    wanted |= dict(enumerate(drawn, max(wanted, default=0) + 1))
    shapes = np.array([each.shape for each in wanted.values()], object)
    areas_m2 = shapely.area(project_shapes(shapes, result.crs, result.grid.crs)).round(2).tolist()
    try:
        with own_table(path, results.BUILDINGS, write=True) as layer:
            rows = {row.fid: row for row in layer.select()}
            table = layer.table("", [])
            edits = [Edit(row, None, 0) for fid, row in rows.items() if fid not in wanted]
            for (fid, each), area_m2 in zip(wanted.items(), areas_m2, strict=True):
                old = rows.get(fid)
                values = {**(old.values if old else {}), **_values(each), "area_m2": area_m2}
                shape = old.shape if old else None
                if old is None or each.is_drawn or old.values["drawn"]:
                    shape = encoded(each.shape, old, table, Linework())
                if (new := Row(fid, shape, values)) != old:
                    edits.append(Edit(old, new, 0))
            layer.write(edits)
    except (sqlite3.Error, KeyError) as error:
        warn(f"{path} is out of date ({error}). Close it elsewhere, or delete it.")


def _values(building: Building) -> dict[str, str | float | None]:
    return {
        "to_class": kinds.BY_LEVEL[building.level].value,
        "confidence": None if building.by_person else building.confidence,
        "graded_by": building.graded_by,
        "drawn": building.is_drawn,
    }


def _create(folder: Path, path: Path) -> None:
    features = read_features(folder, results.BUILDINGS)
    count = len(features)
    ours = {
        "to_class": texts([None] * count),
        "confidence": np.zeros(count),
        "graded_by": texts([None] * count),
        "drawn": np.zeros(count, bool),
        "area_m2": np.zeros(count),
    }
    theirs = {name: own for name, own in features.columns.items() if name not in _LEFT_OUT}
    write_layer(path, results.BUILDINGS, replace(features, columns=joined_columns(ours, theirs)))
    style_buildings(path, results.BUILDINGS)
