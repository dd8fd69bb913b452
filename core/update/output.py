"""The file that `update` writes: knowing an earlier one, and replacing it without loss."""

from __future__ import annotations

import hashlib
import marshal
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import pyogrio
from pyogrio.errors import DataSourceError

from ..contract import results
from ..contract.errors import UserError
from ..contract.jobs.update import CHANGES, DEFECTS, REVISED, SURVEY, UPDATED
from ..contract.run_record import LINEAGE_FIELD, STORED_INPUTS
from ..inputs.maps import LandMap, VectorMap
from ..outputs.geopackage import connect, quoted
from ..outputs.staging import refuse_to_overwrite, staged_file
from ..reporting import Reporter
from ..results.result import Result
from .layers import DIGEST_TAG, FORMAT_TAG, NO_DIGEST, PARENT_ID

MOVE_IT = "Choose another name, or move that file."


@contextmanager
def staged_update(out: Path, reporter: Reporter) -> Iterator[Path]:
    """An earlier update is replaced. If someone has edited it since, a copy of it is kept."""
    with staged_file(out) as path:
        yield path
        digest = _digest(path)
        with connect(path, write=True) as database:
            statement = "UPDATE gpkg_metadata SET metadata = replace(metadata, ?, ?)"
            database.execute(statement, [NO_DIGEST, digest])
        if out.is_file() and out.stat().st_size and _tags(out).get(DIGEST_TAG) != _digest(out):
            names = (out.with_name(f"{out.stem}-kept-{n}{out.suffix}") for n in count(1))
            kept = next(name for name in names if not name.exists())
            shutil.copyfile(out, path.with_name(kept.name))
            for own, other in zip(_beside(out), _beside(path.with_name(kept.name)), strict=True):
                if own.exists():
                    shutil.copyfile(own, other)
            reporter.warn(f"{out.name} may have been edited, so it is kept as {kept.name}.")


def check_output(out: Path, result: Result) -> None:
    """Only the output of an earlier update is ever replaced."""
    if out.suffix.lower() != ".gpkg":
        raise UserError(f"The output {out} is not a GeoPackage.", "Let its name end in .gpkg.")
    named = STORED_INPUTS.write(result.run.inputs).values()
    inputs = [each for each in named if isinstance(each, str)]
    own = [str(each.folder / name) for each in (result, *result.sheets) for name in results.FILES]
    refuse_to_overwrite([out, *_beside(out)], [*inputs, *own])
    if out.is_file() and out.stat().st_size and FORMAT_TAG not in _tags(out):
        raise UserError(f"{out} exists, and holds something other than an earlier update.", MOVE_IT)


def lineage_of(land_map: LandMap) -> dict[str, str]:
    """For a run's inputs. An earlier update's field of parents is used again, and none is added."""
    layer = land_map.layer if isinstance(land_map, VectorMap) else None
    if not (layer and layer.name in (UPDATED, REVISED) and FORMAT_TAG in _tags(Path(layer.path))):
        return {}
    names = [name for name in layer.features.columns if name.lstrip("_") == PARENT_ID]
    return {LINEAGE_FIELD: names[-1]} if names else {}


def raster_beside(path: Path, name: str) -> Path:
    return path.with_name(f"{path.stem}_{name}.tif")


def _beside(path: Path) -> list[Path]:
    """The two rasters, and the log of a GeoPackage that is open elsewhere."""
    rasters = [raster_beside(path, name) for name in (UPDATED, REVISED)]
    return [*rasters, path.with_name(path.name + "-wal")]


def _tags(path: Path) -> dict[str, str]:
    """The metadata of an update's changes. Empty for any other file."""
    try:
        layers = {str(name) for name, shapes in pyogrio.list_layers(path) if shapes}
    except DataSourceError:
        return {}
    if CHANGES not in layers or not layers <= {UPDATED, REVISED, CHANGES, DEFECTS, SURVEY}:
        return {}
    return pyogrio.read_info(path, layer=CHANGES)["layer_metadata"] or {}


def _digest(path: Path) -> str:
    """Of the rows and the rasters. Merely opening a GeoPackage may alter its bytes."""
    digest = hashlib.sha256()
    with connect(path) as database:
        tables = database.execute(
            "SELECT name, sql FROM sqlite_master WHERE type = 'table' AND name NOT GLOB 'gpkg_*' "
            "AND name NOT GLOB 'rtree_*' AND name NOT GLOB 'sqlite_*' ORDER BY name"
        )
        for name, definition in tables.fetchall():
            digest.update(definition.encode())
            rows = database.execute(f"SELECT * FROM {quoted(name)}")
            while some := rows.fetchmany(1000):
                digest.update(marshal.dumps(some, 2))
    for raster in filter(Path.exists, _beside(path)[:2]):
        with raster.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
