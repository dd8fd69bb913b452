"""What an interrupted job leaves behind, so that the same job can go on where it stopped."""

from __future__ import annotations

import hashlib
import json
import re
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path

import rasterio
from rasterio.errors import RasterioIOError

from ..contract import VERSION
from ..contract.files import retrying
from ..contract.options import LAYERS, Job, Kind
from ..contract.sources import on_disk, split_source
from ..inputs.digests import raster_digest
from ..inputs.rasters import is_raster
from ..reporting import Reporter

RESUME = ".cartodiff-resume"

_KEY = "key.json"
# A larger file is known by its size and time, since reading all of it could take many minutes.
_HASHED_BYTES = 256_000_000
_VOLATILE = ("-shm", ".qml", ".qix", ".lock")
_FILE_KINDS = (*LAYERS, Kind.REGION, Kind.LEGEND, Kind.MODEL, Kind.FILE, Kind.FOLDER)
# These come into play only after the network, so another value need not cost its work.
_THRESHOLD_OPTIONS = (
    *("out", "level", "mmu", "threshold", "polygon_share", "min_width", "profile", "boundaries"),
)
# A job may go on elsewhere. Its model's precision and the grades are keys of their own.
_OTHER_OPTIONS = ("scheduler", "precision", "grades")


def job_key(job: Job) -> dict[str, object]:
    """What decides a job's slow work: its options, with the content of files for their names."""
    key = {}
    for name, option in job.options().items():
        if name not in _THRESHOLD_OPTIONS + _OTHER_OPTIONS:
            value = getattr(job, name)
            key[name] = fingerprint(value) if option.kind in _FILE_KINDS else value
    return key


def files_named_by(job: Job) -> list[str]:
    """The inputs that a job must not overwrite."""
    names = (name for name, option in job.options().items() if option.kind in _FILE_KINDS)
    return [source for name in names if (source := getattr(job, name))]


def resume_folder_of(file: Path) -> Path:
    """For a job whose result is one file. A result folder has RESUME inside it."""
    return file.with_name(f"{RESUME}-{file.name}")


def resumable(folder: Path, key: Mapping[str, object], reporter: Reporter) -> Path:
    """The folder, with what it holds if the same `key` wrote that, and else empty."""
    text = json.dumps({"cartodiff": VERSION, **key}, sort_keys=True)
    if folder.exists():
        marker = folder / _KEY
        if marker.exists() and marker.read_bytes() == text.encode():
            reporter.say(f"Resuming the {folder.name} of an interrupted job.")
            return folder
        reporter.say(f"Inputs or settings have changed, so the {folder.name} starts anew.")
        retrying(lambda: marker.unlink(missing_ok=True))
        retrying(lambda: shutil.rmtree(folder))
    folder.mkdir(parents=True)
    (folder / _KEY).write_bytes(text.encode())
    return folder


def fingerprint(source: str | None) -> str | None:
    """Differs if any file that a source is read from does, sidecars and a VRT's parts too."""
    if not source:
        return None
    path, layer = split_source(source)
    # One archive or container may hold several sources, which only their names tell apart.
    digest = hashlib.sha256((layer if on_disk(path) else source).encode())
    budget, files = _HASHED_BYTES, set(_files_of(path))
    if None in files and is_raster(path):
        digest.update(raster_digest([path], "input").encode())
    for file in sorted(filter(None, files)):
        status = file.stat()
        if status.st_size > budget:
            digest.update(f"{file.name} {status.st_size} {status.st_mtime_ns}".encode())
        elif status.st_size:
            budget -= status.st_size
            with file.open("rb") as content:
                digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


def _files_of(source: str) -> Iterable[Path | None]:
    """None stands for one that is not on this computer."""
    path = Path(source)
    try:
        with rasterio.open(source) as dataset:
            names = dataset.files or [source]
    except RasterioIOError:
        files = list(path.rglob("*"))
        if path.suffix.lower() in (".shp", ".gpkg", ".tab", ".sqlite") and on_disk(source):
            files += [other for other in path.parent.iterdir() if other.stem == path.stem]
        names = [source, *map(str, files)]
    lasting = (name for name in names if not name.endswith(_VOLATILE))
    return (_stored_in(name) for name in lasting if not (on_disk(name) and Path(name).is_dir()))


def _stored_in(name: str) -> Path | None:
    """The file itself, or the archive that GDAL reads it from."""
    path = Path(re.sub(r"^(/vsi(zip|tar|gzip|7z|rar)/)+|[{}]", "", name))
    places = Path(name), path, *path.parents
    return next((each for each in places if on_disk(str(each)) and each.is_file()), None)
