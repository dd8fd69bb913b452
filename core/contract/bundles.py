"""The offline bundle: a zip of one build's files and the ImageNet weights."""

from __future__ import annotations

import json
import shutil
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from . import VERSION
from .builds import BUILDS, Build, describe_size
from .downloads import Get, OnProgress, PinnedFile, fetch
from .errors import UserError
from .events import Finished
from .files import move, remove_folder
from .options import Job, Kind, Topic, option
from .weights import all_weights

BUNDLING = "Downloading the engine and the ImageNet weights"

_MANIFEST = "bundle.json"
_FORMAT = 1
_ANEW = f"Make a new one with Cartodiff {VERSION}."


@dataclass(frozen=True)
class BundleJob(Job):
    """Download the engine and the ImageNet weights into one file, for a computer that is offline.

    In QGIS on that computer, choose the file in Set Up the Engine.
    """

    command: ClassVar[str] = "bundle"

    platform: str = option(
        "", Kind.CHOICE, "Platform", "The computer that it is for.", choices=tuple(BUILDS)
    )
    out: str = option("", Kind.NEW_FILE, "Bundle", "The zip to write.", topic=Topic.OUTPUT)


def write_bundle(job: BundleJob, get: Get, on_progress: OnProgress) -> Finished:
    """The files wait in a folder beside the bundle, so that an interrupted job goes on."""
    build, path = BUILDS[job.platform], Path(job.out).absolute()
    files, folder = [*build.files, *all_weights()], path.with_name(f"{path.name}.parts")
    if path.exists():
        try:
            _manifest(path)
        except UserError:
            raise UserError(f"{path} is there, and is no bundle.", "Name another file.") from None
    manifest = {"format": _FORMAT, "cartodiff": VERSION, "platform": build.name}
    try:
        fetch(files, folder, get, on_progress)
        with zipfile.ZipFile(draft := folder / "draft.zip", "w") as archive:
            archive.writestr(_MANIFEST, json.dumps(manifest))
            for file in files:
                archive.write(folder / file.name, file.name)
                on_progress(1.0)
        move(draft, path)
    except OSError as error:
        raise UserError(
            f"{path} cannot be written ({error.strerror}).", "Make room, or choose another place."
        ) from error
    remove_folder(folder)
    size = path.stat().st_size
    summary = f"Wrote the bundle for {build.title}: {describe_size(size)}."
    return Finished(summary, str(path), {"platform": build.name, "bytes": size})


def build_in(bundle: Path) -> Build:
    """The build of a bundle that has all of this version's files."""
    manifest = _manifest(bundle)
    build = BUILDS.get(str(manifest["platform"])) if manifest["format"] == _FORMAT else None
    with _opened(bundle) as archive:
        names = set(archive.namelist())
    if build is None or not names.issuperset(file.name for file in [*build.files, *all_weights()]):
        made_by = manifest["cartodiff"]
        raise UserError(f"The bundle {bundle}, of Cartodiff {made_by}, holds other files.", _ANEW)
    return build


def unpack(
    bundle: Path, files: Sequence[PinnedFile], folder: Path, on_progress: OnProgress
) -> None:
    """The checksums are the plugin's own, so a bundle need not be trusted."""
    folder.mkdir(parents=True, exist_ok=True)
    for done, file in enumerate(files):
        on_progress(done / len(files))
        if file.is_in(folder):
            continue
        part = folder / f"{file.name}.unpacked"
        with _opened(bundle) as archive, part.open("wb") as target:
            if archive.getinfo(file.name).file_size == file.size_bytes:
                with archive.open(file.name) as source:
                    shutil.copyfileobj(source, target)
        if not file.matches(part):
            part.unlink()
            raise UserError(f"{file.name} in the bundle {bundle} has been altered.", _ANEW)
        move(part, folder / file.name)


def _manifest(bundle: Path) -> dict[str, object]:
    with _opened(bundle) as archive, archive.open(_MANIFEST) as file:
        stored = json.loads(file.read(10_000))
        return {key: stored[key] for key in ("format", "cartodiff", "platform")}


@contextmanager
def _opened(bundle: Path) -> Iterator[zipfile.ZipFile]:
    if not bundle.is_file():
        raise UserError(f"There is no file {bundle}.", "Choose the zip of an offline bundle.")
    try:
        with zipfile.ZipFile(bundle) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        raise UserError(
            f"{bundle} is no offline bundle, or is damaged.",
            "Copy it again, or make a new one.",
            repr(error),
        ) from error
