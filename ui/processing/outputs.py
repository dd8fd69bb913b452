"""What each algorithm hands to the next step of a model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from pathlib import Path
from typing import Any, cast

from qgis.core import (
    QgsProcessingOutputDefinition,
    QgsProcessingOutputFile,
    QgsProcessingOutputNumber,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputVectorLayer,
)

from ...core.contract import kinds, results
from ...core.contract.events import Finished
from ...core.contract.jobs import update as update_job
from ...core.contract.jobs.base import LEVELS
from ...core.contract.jobs.folders import FolderJob
from ...core.contract.methods import BUILDINGS, DAMAGE, LAND_COVER
from ...core.contract.sheet_state import STATES

_TABLES = {
    "OBJECTS": ("Changed objects", results.OBJECTS),
    "POLYGONS": ("Changed polygons", results.POLYGONS),
    "GRADED": ("Buildings with their levels of damage", results.BUILDINGS),
}
_RASTERS = {
    "CHANGE": ("Change mask", results.CHANGE),
    "SCORE": ("Change score", results.SCORE),
    "CLASSIFICATION": ("New classification", results.CLASSIFICATION),
    "DAMAGE": ("Levels of damage", results.DAMAGE),
    "HEIGHT_CHANGE": ("Change in height", results.HEIGHT_CHANGE),
}
_OF_A_REGISTER = kinds.kinds_in(kinds.REGISTER_CHANGE)[2:]
_FIGURES = {
    "OBJECT_COUNT": ("Number of changed objects", "objects"),
    "POLYGON_COUNT": ("Number of changed polygons", "polygons"),
    "CHANGED_AREA": ("Changed area in square metres", "changed_area_m2"),
    "PLANTED_RECALL": ("Share of the planted changes that were found", "planted_recall"),
    "NEW_COUNT": ("Number of new buildings", "new"),
    "DEMOLISHED_COUNT": ("Number of demolished buildings", "demolished"),
    **{
        f"{kind.value.upper()}_COUNT": (f"Number of {kind.name.lower()}s", kind.value)
        for kind in _OF_A_REGISTER
    },
    "NO_DAMAGE_COUNT": ("Number of buildings without damage", "damage", "no-damage"),
    "MINOR_COUNT": ("Number of buildings with minor damage", "damage", "minor-damage"),
    "MAJOR_COUNT": ("Number of buildings with major damage", "damage", "major-damage"),
    "DESTROYED_COUNT": ("Number of destroyed buildings", "damage", "destroyed"),
    "DAMAGED_COUNT": ("Number of damaged buildings of unknown level", "damage", "damaged"),
}
_OF_DAMAGE = ("NO_DAMAGE_COUNT", "MINOR_COUNT", "MAJOR_COUNT", "DESTROYED_COUNT", "DAMAGED_COUNT")
_ONLY_OF = {
    "PLANTED_RECALL": LAND_COVER,
    **dict.fromkeys(("GRADED", "DAMAGE", *_OF_DAMAGE), DAMAGE),
    **dict.fromkeys(("HEIGHT_CHANGE", "NEW_COUNT", "DEMOLISHED_COUNT"), BUILDINGS),
    **{f"{kind.value.upper()}_COUNT": BUILDINGS for kind in _OF_A_REGISTER},
}
_UPDATED = {
    update_job.UPDATED: "Updated map",
    update_job.REVISED: "Revised old map",
    update_job.CHANGES: "Applied changes",
}


@dataclass(frozen=True)
class Output:
    """`value` takes the job and its last event. What a result lacks is None."""

    name: str
    kind: type[QgsProcessingOutputDefinition]
    title: str
    value: Callable[[Any, Finished], Any]


def figure(name: str, title: str, *keys: str) -> Output:
    """A number, by its keys in the nested figures."""

    def value(_job: Any, finished: Finished) -> Any:
        return reduce(lambda found, key: (found or {}).get(key), keys, cast(Any, finished.figures))

    return Output(name, QgsProcessingOutputNumber, title, value)


def of_result(method: str | None = None) -> list[Output]:
    """Without `method`, those of any."""
    outputs = [
        *(
            Output(name, QgsProcessingOutputVectorLayer, title, partial(_table, table))
            for name, (title, table) in _TABLES.items()
        ),
        *(
            Output(name, QgsProcessingOutputRasterLayer, title, partial(_raster, file))
            for name, (title, file) in _RASTERS.items()
        ),
        *(figure(name, *found) for name, found in _FIGURES.items()),
    ]
    return [o for o in outputs if method is None or _ONLY_OF.get(o.name, method) == method]


def of_evaluation() -> list[Output]:
    outputs = [Output("OUTPUT", QgsProcessingOutputFile, "All figures", _evaluation)]
    for level in LEVELS:
        for measure in ("precision", "recall", "f1", "omission"):
            title = f"{measure.capitalize()} of {level}s"
            outputs.append(figure(f"{level}_{measure}".upper(), title, level, measure))
    for part in ("overall", "localisation", "damage"):
        title = f"{part.capitalize()} F1 of a damage assessment, as in xView2"
        outputs.append(figure(f"{part}_f1".upper(), title, "xview2", part))
    return outputs


def of_update() -> list[Output]:
    return [
        Output(table.upper(), QgsProcessingOutputVectorLayer, title, partial(_updated, table))
        for table, title in _UPDATED.items()
    ]


def of_status() -> list[Output]:
    return [
        *(figure(s.upper().replace(" ", "_"), f"Sheets: {s}", "states", s) for s in STATES),
        figure("CANDIDATES", "Number of candidates", "candidates"),
        figure("OPEN", "Number of open candidates", "open"),
    ]


def _folder(job: Any) -> Path:
    return Path(job.folder if isinstance(job, FolderJob) else job.out)


def _table(table: str, job: Any, _finished: Finished) -> str | None:
    run = results.read_run(_folder(job))
    written = {results.LAYER_OF.get(level) for level in run.settings.level}
    written |= {results.BUILDINGS} if run.method.grades else set()
    return f"{_folder(job) / results.CHANGES}|layername={table}" if table in written else None


def _raster(file: str, job: Any, _finished: Finished) -> str | None:
    path = _folder(job) / file
    return str(path) if path.exists() else None


def _evaluation(job: Any, _finished: Finished) -> str:
    return str(_folder(job) / results.EVALUATION)


def _updated(table: str, _job: Any, finished: Finished) -> str | None:
    layers = update_job.update_layers(finished.output, finished.figures)
    return next((layer.source for layer in layers if layer.table == table), None)
