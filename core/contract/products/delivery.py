"""The files of a delivery, in a folder or an archive, by the names under which GDAL opens them."""

from __future__ import annotations

import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import TypeVar

from ..errors import UserError
from ..received import is_local
from .providers import METADATA, OFFSET_FILES, mask_named, sensor_of

RASTERS = (".tif", ".tiff", ".jp2", ".j2k", ".png", ".jpg", ".jpeg", ".img", ".ecw", ".sid")
CONTAINERS = (".nc", ".nc4")
ARCHIVES = (".zip", ".tar", ".tar.gz", ".tgz")

T = TypeVar("T")

MAX_FILES = 500_000
_MOST_METADATA_BYTES = 1_000_000
_BROKEN = (zipfile.BadZipFile, tarfile.TarError, EOFError, zlib.error, OSError, RuntimeError)


@dataclass(frozen=True)
class Delivery:
    """`rasters` are sorted, with forward slashes. `metadata` has texts by their folder."""

    rasters: tuple[str, ...]
    metadata: dict[str, str]


def may_be_product(path: Path) -> bool:
    """By its name alone: a folder, an archive, a raster or a product's metadata."""
    endings = ARCHIVES + CONTAINERS + RASTERS
    named = path.name.lower().endswith(endings) or METADATA.fullmatch(path.name)
    with suppress(OSError, ValueError):
        return path.is_dir() or bool(named and path.is_file())
    return False


def home_of(source: str) -> str:
    """What is read of an image: for a product's metadata, the folder."""
    return str(Path(source).parent) if METADATA.fullmatch(Path(source).name) else source


def list_delivery(path: Path) -> Delivery:
    """Of a raster, it and the masks beside it. Of metadata, those that it describes."""
    described = None if path.is_dir() else METADATA.fullmatch(path.name)
    if path.is_dir() or described:
        start = (described[1] or described[2] or "") if described else ""
        folder = path.parent if described else path
        files = [file for file in _limited(_below(folder), folder) if file.name.startswith(start)]
    elif path.suffix.lower() in RASTERS:
        _, _, beside = next(os.walk(path.parent), ("", [], []))
        # Nobody has named these files, so none of them may lead to a network.
        masks = (path.with_name(name) for name in beside if mask_named(name) and name != path.name)
        files = [path, *(mask for mask in masks if is_local(str(mask), path.parent))]
    else:
        files = [path]
    rasters = [file.as_posix() for file in files if file.suffix.lower() in RASTERS]
    metadata = {}
    for file in files:
        if file.name in OFFSET_FILES and file.is_file():
            with file.open("rb") as stream:
                metadata[file.parent.as_posix()] = _text(stream.read(_MOST_METADATA_BYTES))
    # Beside loose images, only what is named like a product is looked into.
    packed = [file for file in files if file.name.lower().endswith(ARCHIVES + CONTAINERS)]
    packed = [file for file in packed if not rasters or sensor_of([file.name], [])]
    rasters += [file.as_posix() for file in packed if file.suffix.lower() in CONTAINERS]
    for archive in (file for file in packed if file.name.lower().endswith(ARCHIVES)):
        try:
            members = list(_limited(_members(archive), archive))
        except _BROKEN as error:
            raise UserError(
                f"The archive {archive} is damaged or incomplete.", "Download it again.", str(error)
            ) from error
        rasters += [name for name, _ in members if name.lower().endswith(RASTERS)]
        metadata.update({name.rpartition("/")[0]: text for name, text in members if text})
    return Delivery(tuple(sorted(rasters)), metadata)


def _below(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        yield from (Path(parent, name) for name in names if not name.startswith("."))


def _members(archive: Path) -> Iterator[tuple[str, str]]:
    """Each file's name, and its text if it is metadata."""
    if archive.suffix.lower() == ".zip":
        with zipfile.ZipFile(archive) as zipped:
            for name in filter(_is_shown, zipped.namelist()):
                content = b""
                if PurePosixPath(name).name in OFFSET_FILES:
                    with zipped.open(name) as stream:
                        content = stream.read(_MOST_METADATA_BYTES)
                yield f"/vsizip/{archive.as_posix()}/{PurePosixPath(name)}", _text(content)
        return
    with tarfile.open(archive) as packed:
        for member in packed:
            if member.isfile() and _is_shown(member.name):
                inner = PurePosixPath(member.name)
                own = packed.extractfile(member) if inner.name in OFFSET_FILES else None
                content = own.read(_MOST_METADATA_BYTES) if own else b""
                yield f"/vsitar/{archive.as_posix()}/{inner}", _text(content)


def _is_shown(member: str) -> bool:
    """Neither hidden, nor outside the archive."""
    return not re.search(r"^/|(^|[/\\])\.(?![/\\])", member)


def _limited(files: Iterator[T], place: Path) -> Iterator[T]:
    yield from islice(files, MAX_FILES)
    if next(files, None) is not None:
        raise UserError(
            f"{place} holds more than {MAX_FILES:,} files.", "Choose the folder of the imagery."
        )


def _text(content: bytes) -> str:
    return content.decode("utf-8", "replace")
