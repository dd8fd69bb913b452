"""The layer that `apply` edits on the command line: finding it, and its transaction."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from rasterio.crs import CRS

from ..contract import results
from ..contract.errors import UserError
from ..contract.jobs.update import ApplyJob
from ..contract.options import flag
from ..contract.project import project_of
from ..contract.relocation import has_left_its_map
from ..contract.sources import split_source
from ..inputs.projection import crs_name
from ..inputs.vector_files import LAYER_MARK, find_layer
from ..outputs.geopackage import FeatureTable, connect
from ..results.result import Result
from .layers import refusal

_IN_QGIS = (
    "Apply the changes in QGIS, which can edit it; or write a new map with `cartodiff update`."
)


def require_polygons(result: Result) -> None:
    if not result.method.has_map or not result.has(results.MAP_COPY):
        raise UserError(
            f"The result in {result.folder} was not made from a land-cover map of polygons, so "
            "there is no layer to edit.",
            "Write its changes to a new file with `cartodiff update`.",
        )


def find_target(job: ApplyJob, result: Result) -> tuple[Path, str]:
    require_polygons(result)
    inputs = result.run.inputs
    source = job.to or inputs.map_source
    file, choice = split_source(source)
    if Path(file).suffix.lower() != ".gpkg":
        raise UserError(f"The map {source} is not a GeoPackage.", _IN_QGIS)
    path = Path(file).resolve()
    if not job.to and not path.is_file():
        raise UserError(f"The run's map {path} is not there.", f"Name its place with {flag('to')}.")
    if not job.to and has_left_its_map(result.run, result.folder):
        raise UserError(
            f"The result has been copied or moved since it was made of {path}, so another copy of "
            "that map may be meant.",
            f"Name the one to edit with {flag('to')}.",
        )
    home = project_of(result.folder) or result.folder
    if path.is_relative_to(home) and (not job.to or path.name in results.FILES):
        cause = f"{path} lies in the result's folder, and so counts as its own copy of the map."
        raise UserError(cause, f"Name the map to edit with {flag('to')}, or apply in QGIS.")
    try:
        if path.with_name(path.name + "-journal").exists():
            # A writer was killed, and only one that may write can put the file right.
            with connect(path, write=True) as database:
                database.execute("SELECT 1 FROM sqlite_master")
        own = (inputs.map or "").partition(LAYER_MARK)[2]
        if not choice and path.is_file() and own in pyogrio.list_layers(path)[:, 0]:
            source += LAYER_MARK + own
        layer = find_layer(source, "map")
        text = pyogrio.read_info(layer.dataset, layer=layer.name)["crs"]
    except (DataSourceError, DataLayerError, sqlite3.Error) as error:
        cause = f"The map {path} cannot be read; it may be damaged, or locked by another program."
        raise UserError(cause, "Check that it opens in QGIS.", str(error)) from error
    if not text or CRS.from_user_input(text) != result.crs:
        raise UserError(
            f"The map {path} is not in {crs_name(result.crs)}, as the run's map was.",
            "Choose a copy of that map, or detect again with this one.",
        )
    return path, layer.name


@contextmanager
def transaction(path: Path, name: str, *, write: bool) -> Iterator[FeatureTable]:
    """What the block does not commit is rolled back."""
    try:
        with connect(path, write=True) as database:
            database.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            layer = FeatureTable.of(database, name)
            if layer is None:
                raise UserError(f"The layer '{name}' of {path} is a view, or has no ids.", _IN_QGIS)
            yield layer
    except sqlite3.IntegrityError as error:
        raise refusal(error) from error
    except sqlite3.Error as error:
        remedies = {
            sqlite3.SQLITE_BUSY: "Another program is writing to it. Try again when it is done.",
            sqlite3.SQLITE_READONLY: "Make the file and its folder writable.",
            sqlite3.SQLITE_FULL: "Free some space on its disk.",
        }
        remedy = remedies.get(getattr(error, "sqlite_errorcode", 0) & 0xFF, _IN_QGIS)
        raise UserError(f"Nothing was written to {path} ({error}).", remedy) from error
