"""Footprints with their levels of damage: from a field, or from a reviewed result's grades."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from rasterio import features

from ...alignment.views import MapView, View
from ...arrays import Ints
from ...contract import results
from ...contract.damage_levels import LEGEND, LEVELS, UNGRADED
from ...contract.errors import UserError
from ...contract.events import Notice
from ...contract.jobs.damage import DamageJob, DamageTrainJob
from ...contract.legend import class_key, class_text
from ...contract.methods import DAMAGE
from ...contract.options import flag
from ...contract.products.delivery import home_of
from ...contract.received import stored_source
from ...inputs.limits import some_of
from ...inputs.maps import REACH_M, VectorMap, with_background
from ...inputs.projection import project_shapes
from ...inputs.rasters import open_raster
from ...inputs.vectors import Features, VectorLayer, polygons_only, read_polygons
from ...pipeline.opening import Pair, align_dates
from ...reporting import Reporter
from ...results.result import Result, open_result
from .grades import NO_BUILDING, NO_GRADE, Grades, read_grades

ROLE = "building layer"

_USUAL_FIELDS = ("damage", "level", "subtype", "damage_level", "damage_grade", "damage_gra")
# The words of the usual damage scales, without spaces, hyphens and a closing "damage".
_WORDS = {
    1: ("no", "non", "none", "un", "not", "novisible", "intact"),
    2: ("minor", "slight", "moderate", "possible", "possibly", "affected"),
    3: ("major", "severe", "severely", "heavy", "heavily", "damaged"),
    4: ("destroyed", "collapsed"),
    UNGRADED: ("", "unclassified", "unknown", "ungraded", "notgraded", "building", "255"),
}
_SCALE = "1 or no-damage, 2 or minor-damage, 3 or major-damage, and 4 or destroyed"

_COARSE_SIDE_PX = 1024


def open_footprints(source: str, encoding: str | None = None) -> VectorMap:
    """The user's footprints, none of them graded."""
    layer = read_polygons(source, ROLE, encoding=encoding)
    return as_map(layer, np.full(len(layer.features), UNGRADED))


def open_graded(source: str, field: str | None, encoding: str | None = None) -> VectorMap:
    """Footprints with the levels in a field. Without its name, a usual one is looked for."""
    layer = read_polygons(source, ROLE, encoding=encoding)
    columns = layer.features.columns
    by_key = {class_key(name): name for name in columns}
    names = [by_key.get(class_key(wanted)) for wanted in ([field] if field else _USUAL_FIELDS)]
    name = field if field in columns else next(filter(None, names), None)
    if name is None:
        problem = f"has no field '{field}'" if field else "does not show which field holds damage"
        remedy = f"Set {flag('damage_field')} to one of: {some_of(columns, 40)}."
        raise UserError(
            f"The {ROLE} {layer.path} {problem}.",
            remedy if columns else f"Add a field with each building's level: {_SCALE}.",
        )
    texts = ["" if v is None or v != v else class_text(v) for v in columns[name].tolist()]
    levels, notices = read_levels(texts, f"The field '{name}' of the {ROLE} {layer.path}")
    graded = as_map(layer, levels)
    return replace(graded, class_field=name, notices=(*graded.notices, *notices))


def read_levels(texts: list[str], subject: str) -> tuple[Ints, list[Notice]]:
    """Positions in the legend, and how any values outside the usual scale were understood."""
    words = {text: _word(text) for text in texts}
    meanings = {word: level for level, own in _WORDS.items() for word in own}
    from_zero = "0" in words.values() and "4" not in words.values()
    meanings |= {"0": UNGRADED, **{str(level - from_zero): level for level in LEVELS}}
    if strange := [f"'{text}'" for text, word in words.items() if word not in meanings]:
        raise UserError(
            f"{subject} has values that are no level of damage: {some_of(strange)}.",
            f"Use {_SCALE}. Leave it empty where the level is unknown.",
        )
    levels = {text: meanings[word] for text, word in words.items()}
    guesses = [
        f"'{text}' as {'unknown' if level == UNGRADED else LEGEND.classes[level].name.lower()}"
        for text, level in sorted(levels.items(), key=lambda pair: pair[::-1])
        if words[text] not in (str(level), _word(LEGEND.classes[level].value), "", "unclassified")
    ]
    notices = [Notice(f"{subject} was read thus: {some_of(guesses)}.", warning=from_zero)]
    return np.array([levels[text] for text in texts], np.int16), notices if guesses else []


def as_map(layer: VectorLayer, levels: Ints) -> VectorMap:
    """Land between and near the footprints has no building. What lies far from them is unknown."""
    own = VectorMap(layer, "", LEGEND, levels.astype(np.int16))
    reaching = with_background(own, reach_m=REACH_M)
    assert isinstance(reaching, VectorMap)
    return reaching


def align_on_footprints(
    job: DamageJob, pair: Pair, footprints: VectorMap | None, reporter: Reporter
) -> list[View]:
    """Both dates, moved onto the footprints if there are any."""
    drawn = MapView(footprints.reader(pair.grid.crs), pair.grid) if footprints else None
    return align_dates(
        job,
        pair.images,
        pair.grid,
        reporter,
        clouds=pair.clouds,
        align_with=drawn,
        map_name="the footprints",
    )


def with_grades(footprints: VectorMap, grades: Grades) -> VectorMap:
    """Graded shapes take the place of the footprints that they cover, or join the others."""
    features = footprints.layer.features
    kept = grades.of(polygons_only(features.shapes)) == NO_GRADE
    standing = grades.levels != NO_BUILDING
    shapes = np.concatenate([features.shapes[kept], grades.shapes[standing]])
    levels = np.concatenate([footprints.positions[kept], grades.levels[standing]])
    layer = replace(footprints.layer, features=Features(shapes, features.crs, {}))
    return replace(footprints, layer=layer, positions=levels.astype(np.int16))


def _word(text: str) -> str:
    letters = re.sub(r"[\s_]+|(?<=[a-z])-", "", class_key(text))
    return re.sub(r"(?<=[a-z])damaged?$", "", letters)


def inputs_of(folder: Path, job: DamageTrainJob) -> DamageTrainJob:
    """The job, with the result's images and its way of reading them wherever it names none."""
    run, usual = _open(folder).run, DamageTrainJob()
    recorded: dict[str, Any] = {
        "before": run.inputs.before,
        "after": run.inputs.after,
        "cloud_mask": run.inputs.cloud_mask,
        "keep_clouds": run.settings.others.get("keep_clouds"),
        **{name: run.settings.others[name] for name in ("resolution", "align", "tones")},
        **{name: tuple(run.settings.others[name] or ()) for name in ("bands", "before_bands")},
    }
    unnamed = {n: v for n, v in recorded.items() if v and getattr(job, n) == getattr(usual, n)}
    for name in unnamed.keys() & {"before", "after", "cloud_mask"}:
        source = unnamed[name] if name == "cloud_mask" else home_of(unnamed[name])
        stored_source(source, folder, job.options()[name].label.lower())
    return replace(job, **unnamed)


def open_reviewed(folder: Path, warn: Callable[[str], None]) -> VectorMap:
    """The grades in a folder, among the result's buildings."""
    footprints = _buildings(_open(folder))
    return with_grades(footprints, read_grades(folder, footprints.crs, warn))


def _open(folder: Path) -> Result:
    result = open_result(folder)
    if result.method.name != DAMAGE:
        raise UserError(
            f"The result in {folder} is not an assessment of damage, so it has no grades.",
            "Choose the output folder of `damage detect`.",
        )
    return result


def _buildings(result: Result) -> VectorMap:
    if layer := result.old_map(whole=True):
        return as_map(layer, np.full(len(layer.features), UNGRADED))
    source = f"{result.folder / results.CHANGES}|layername={results.BUILDINGS}"
    layer = read_polygons(source, "result file", allow_empty=True)
    ungraded = np.full(len(layer.features), UNGRADED, np.int16)
    return VectorMap(layer, "", LEGEND, ungraded, reach=_observed(result))


def _observed(result: Result) -> Features:
    """Roughly where the model has looked. Elsewhere, that it found no building says nothing."""
    grid = result.grid
    rows, cols = (min(side, _COARSE_SIDE_PX) for side in grid.shape)
    with open_raster(str(result.folder / results.DAMAGE), "result file") as dataset:
        seen = dataset.read(1, out_shape=(rows, cols)) != results.NOT_OBSERVED
    place = grid.transform @ grid.transform.scale(grid.width / cols, grid.height / rows)
    traced = features.shapes(seen.astype(np.uint8), mask=seen, transform=place)
    whole = shapely.union_all([shapely.geometry.shape(shape) for shape, _ in traced])
    return Features(project_shapes(np.array([whole]), grid.crs, result.crs), result.crs, {})
