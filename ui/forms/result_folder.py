"""Whether a detection would repeat the run in its output folder, or wipe out that of another."""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import count
from pathlib import Path

from qgis.core import (
    QgsCoordinateTransform,
    QgsCsException,
    QgsMapLayer,
    QgsProject,
    QgsReferencedRectangle,
)

from ...core.contract.errors import UserError
from ...core.contract.jobs.base import ResultJob
from ...core.contract.received import is_local
from ...core.contract.results import input_name, read_run
from ...core.contract.sources import split_source
from ..layers.copies import file_stem
from ..layers.files import open_stored

_SLACK = 0.01


def folder_for(
    job: ResultJob, layers: Mapping[str, QgsMapLayer | None], area: QgsReferencedRectangle | None
) -> Path:
    """The job's own, or a new one beside it. A run may grow, but not move to other ground."""
    folder = Path(job.out)
    try:
        run = read_run(folder)
    except UserError:
        return folder
    same = run.method.name == job.method and all(
        _is_source(
            getattr(run.inputs, "map" if name == "register" else name), getattr(job, name), layer
        )
        for name, layer in layers.items()
    )
    if same and (area is None or _covers(area, run.inputs.area, folder)):
        return folder
    stem = re.sub(r"-\d{1,2}$", "", folder.name)
    return next(path for n in count(2) if not (path := folder.with_name(f"{stem}-{n}")).exists())


def _is_source(stored: str | None, source: str | None, layer: QgsMapLayer | None) -> bool:
    """A layer that has to be copied has no path yet."""
    if not (stored and source):
        return not (stored or source)
    if name := input_name(stored):
        return layer is not None and name == file_stem(layer.name())
    (old, old_table), (new, new_table) = split_source(stored), split_source(source)
    if layer is not None and source.startswith("<"):
        new = split_source(layer.source())[0]
    # The layers may have moved along with the result.
    moved = not Path(old).exists() and Path(old).name == Path(new).name
    return (moved or Path(old) == Path(new).resolve()) and new_table in ("", old_table)


def _covers(area: QgsReferencedRectangle, stored: str | None, folder: Path) -> bool:
    if not stored or not is_local(split_source(stored)[0], folder):
        return False
    earlier = open_stored(stored, "")
    if not earlier.isValid():
        return False
    move = QgsCoordinateTransform(earlier.crs(), area.crs(), QgsProject.instance())
    try:
        box = move.transformBoundingBox(earlier.extent())
    except QgsCsException:
        return False
    return bool(area.buffered(_SLACK * min(area.width(), area.height())).contains(box))
