"""The files of a result folder, and the layers that show them."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from . import formats, verdicts
from .errors import UserError
from .files import write_whole
from .kinds import REGISTER_CHANGE
from .options import flag
from .received import check_own_files
from .relocation import relocated
from .run_record import RESULT_FORMAT, STORED_RUN, RunRecord

RUN = "run.json"
SURVEY = "survey.json"
PLANTED = "planted.json"
MODEL = "model.onnx"
MAP_COPY = "old_map.gpkg"
MAP_RASTER = "old_map.tif"
MAP_RASTER_COPY = "old_map_original.tif"
CLASSIFICATION = "classification.tif"
SCORE = "score.tif"
MAP_ERROR_SCORE = "map_error_score.tif"
CANDIDATES = "candidates.tif"
# Those two as the network gave them, if a model's head has scored the result.
NETWORK_SCORE, NETWORK_CANDIDATES = "network_score.tif", "network_candidates.tif"
DAMAGE = "damage.tif"
# What grades are learnt from, and the buildings with people's grades and the model's for the rest.
EMBEDDINGS, LEVELS_IN_FORCE = "embeddings.npz", "damage.gpkg"
HEIGHT_CHANGE = "height_change.tif"
PROFILE = "profile.ini"
CHANGE = "change.tif"
TRANSITIONS = "transitions.tif"
CHANGES = "changes.gpkg"
# The pixels of each object and map error, in layers and with ids like those of CHANGES.
PIXELS = "change_pixels.gpkg"
EVALUATION = "evaluation.json"
ERRORS = "errors.gpkg"
ERROR_RASTER = "errors.tif"
VERDICTS_FOLDER = "verdicts"
# In place of RUN, in a project's folder.
PROJECT = "project.json"
# Of a project's sheet: what lies on its lines, and its scores with those of its margin.
SHEET, MARGIN_SCORE = "sheet.json", "score_with_margin.tif"

# All in this folder of a result can be made again.
CACHE = ".review-cache"

REPORT = "report.html"
# Every table that a report may have, and so every file that a new report outdates.
TABLES = (
    *("matrix", "transitions", "classes", "kinds", "levels", "areas"),
    *("changes", "agreement", "planted", "estimates", "sample", "sheets"),
)
REPORT_FILES = (REPORT, *(f"report-{table}.csv" for table in TABLES))

# A job writes into WORK. While PUBLISHING is in there, its files are moving into place.
WORK, PUBLISHING = ".cartodiff-work", ".publishing"

# What depends on a threshold, and so is outdated by a new one; then all that a run may write.
THRESHOLDED_FILES = (
    PROFILE,
    CHANGE,
    TRANSITIONS,
    CHANGES,
    PIXELS,
    EVALUATION,
    ERRORS,
    ERROR_RASTER,
    *REPORT_FILES,
)
FILES = (
    *(RUN, SURVEY, PLANTED, MODEL, MAP_COPY, MAP_RASTER, MAP_RASTER_COPY),
    *(CLASSIFICATION, SCORE, MAP_ERROR_SCORE, CANDIDATES, DAMAGE, HEIGHT_CHANGE),
    *(SHEET, MARGIN_SCORE),
    *(NETWORK_SCORE, NETWORK_CANDIDATES),
    *(EMBEDDINGS, LEVELS_IN_FORCE),
    *THRESHOLDED_FILES,
)

# What later steps read. A run records which of these it wrote.
NEEDED = (
    *(MAP_COPY, MAP_RASTER, CLASSIFICATION, SCORE, MAP_ERROR_SCORE, CANDIDATES),
    *(DAMAGE, HEIGHT_CHANGE, SHEET, MARGIN_SCORE),
)

# The layers of CHANGES, and the one of MAP_COPY.
OBJECTS, POLYGONS, MAP_ERRORS, BUILDINGS = "objects", "polygons", "map_errors", "buildings"
# With the polygon level: the changes in each of POLYGONS, and a table of every observed polygon.
POLYGON_PARTS, POLYGON_FIGURES = "polygon_parts", "polygon_figures"
MAP_LAYER = "old_map"
# The layer that holds the candidates of each level of the review.
LAYER_OF = {
    verdicts.OBJECT: OBJECTS,
    verdicts.POLYGON: POLYGONS,
    verdicts.MAP_ERROR: MAP_ERRORS,
    verdicts.BUILDING: BUILDINGS,
}

UNCHANGED, CHANGED, NOT_OBSERVED = 0, 1, 255


@dataclass(frozen=True)
class ResultLayer:
    """A styled layer. `table` is its name inside a GeoPackage, and None for a raster."""

    title: str
    path: Path
    table: str | None = None
    visible: bool = False

    @property
    def source(self) -> str:
        """The source as QGIS's providers take it."""
        return f"{self.path}|layername={self.table}" if self.table else str(self.path)


def read_run(folder: Path) -> RunRecord:
    """The record of a finished run."""
    try:
        stored = json.loads((folder / RUN).read_bytes())
        formats.check_version(stored["result_format"], RESULT_FORMAT, f"The result {folder}")
        check_own_files(folder, FILES)
        run = relocated(STORED_RUN.read(stored), folder)
        return replace(run, files=tuple(name for name in run.files if name in FILES))
    except OSError as error:
        if (folder / WORK / PUBLISHING).exists():
            cause = f"A job stopped while it moved its result into {folder}."
            raise UserError(cause, "Run it again; nothing is lost.") from error
        cause = f"{folder} holds no Cartodiff result ({RUN} is missing)."
        if not isinstance(error, (FileNotFoundError, NotADirectoryError)):
            cause = f"{folder / RUN} cannot be read ({error.strerror})."
        elif (folder / PROJECT).is_file():
            remedy = "Choose one of the folders in its folder 'sheets'."
            raise UserError(f"{folder} holds a project, and no single result.", remedy) from error
        elif has_remains(folder):
            cause = f"The result in {folder} is incomplete ({RUN} is missing)."
        raise UserError(cause, way_back(folder)) from error
    except formats.DAMAGED as error:
        cause = f"{folder / RUN} is damaged or not from Cartodiff."
        raise UserError(cause, way_back(folder), repr(error)) from error


def has_remains(folder: Path) -> bool:
    """Whether a folder held a result, whatever has become of its record."""
    with suppress(OSError):
        logs = (folder / VERDICTS_FOLDER).glob("*.jsonl")
        return any(logs) or all((folder / name).is_file() for name in (SCORE, CANDIDATES))
    return False


def way_back(folder: Path) -> str:
    """The remedy for a result that cannot be opened."""
    if (folder / SHEET).exists():
        return f"Run its project for this sheet, with {flag('again')}. The verdicts stay."
    if not has_remains(folder):
        return "Choose the output folder of a finished detection."
    quicker = f" With its {MODEL} as the model, nothing is trained." * (folder / MODEL).is_file()
    return (
        "Run the detection again into this folder, with the same map and images. That keeps the "
        f"folder '{VERDICTS_FOLDER}', and the verdicts count again.{quicker}"
    )


def write_run(folder: Path, run: RunRecord) -> None:
    write_json(folder / RUN, STORED_RUN.write(run))


def write_json(path: Path, document: dict[str, Any]) -> None:
    write_whole(path, json.dumps(document, indent=2, ensure_ascii=False) + "\n")


def result_layers(folder: Path) -> list[ResultLayer]:
    """The layers of a finished run, from the top of the layer tree to the bottom."""
    run = read_run(folder)
    method, first = run.method, run.settings.main_level
    if method.grades:
        # Its objects and polygons only repeat the damaged buildings.
        name = LEVELS_IN_FORCE if (folder / LEVELS_IN_FORCE).exists() else CHANGES
        buildings = ResultLayer("Buildings", folder / name, BUILDINGS, visible=True)
        pixels = ResultLayer("Damage by pixel", folder / DAMAGE)
        return [buildings, pixels] if run.model else [buildings]
    title = "Differences from the register" if run.legend == REGISTER_CHANGE else None
    by_level = {
        "object": ResultLayer(
            title or method.objects_title, folder / CHANGES, OBJECTS, first == "object"
        ),
        "polygon": ResultLayer("Changed polygons", folder / CHANGES, POLYGONS, first == "polygon"),
        "pixel": ResultLayer("Changed pixels", folder / TRANSITIONS, None, first == "pixel"),
    }
    map_errors = ResultLayer("Errors in the old map", folder / CHANGES, MAP_ERRORS)
    heights = ResultLayer("Change in height (m)", folder / HEIGHT_CHANGE)
    # Without a map, the classes say no more than the changed pixels do.
    classes = ResultLayer("New classification", folder / CLASSIFICATION)
    parts = ResultLayer("Changes in the polygons", folder / CHANGES, POLYGON_PARTS, visible=True)
    return [
        *([parts] if first == "polygon" and "polygon_parts" in run.figures else []),
        *(layer for level, layer in by_level.items() if level in run.settings.level),
        *([map_errors] if (folder / MAP_ERROR_SCORE).exists() else []),
        *([heights] if heights.path.exists() else []),
        ResultLayer("Change score", folder / SCORE),
        *([classes] if method.has_map else []),
    ]


def evaluation_layers(folder: Path) -> list[ResultLayer]:
    """The layers of hits, false alarms and misses that `evaluate` has written, top first."""
    only_pixels = not (folder / ERRORS).exists()
    layers = [
        ResultLayer("Evaluation: objects", folder / ERRORS, OBJECTS, visible=True),
        ResultLayer("Evaluation: polygons", folder / ERRORS, POLYGONS),
        ResultLayer("Evaluation: pixels", folder / ERROR_RASTER, visible=only_pixels),
    ]
    return [layer for layer in layers if layer.path.exists()]


def input_name(source: str) -> str | None:
    """If a source is the plugin's copy of a layer, what it has kept of the layer's name."""
    found = re.search(r"[/\\]inputs[/\\](\w*)-[0-9a-f]{8,}(?:[./\\]|$)", source)
    return found[1] if found else None
