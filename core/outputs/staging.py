"""Work is written out of sight, and moved into place only when all of it is there."""

from __future__ import annotations

import errno
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from filelock import FileLock, Timeout

from ..contract import results
from ..contract.errors import NewerFormatError, UserError
from ..contract.files import is_held, move, remove_folder, retrying, scratch_folder
from ..contract.results import REPORT_FILES
from ..contract.sources import split_source

_ASIDE, _OUTDATED, _FILES = ".replaced", ".outdated", "files"
_LOCK_WAIT_S = 0.5
_PROBE_BYTES = 1 << 20
_LOCK = ".cartodiff-lock"
_SIDECARS = (".aux.xml", "-wal", "-shm")


def check_result_folder(folder: Path) -> None:
    """Refuse a folder in which a run would replace files that no run wrote."""
    if folder.is_file():
        raise UserError(f"The output folder {folder} is a file.", "Choose a folder.")
    _refuse_exclamation_mark(folder)
    recover(folder)
    if (folder / results.RUN).exists():
        try:
            results.read_run(folder)
        except UserError as error:
            if isinstance(error, NewerFormatError) or not results.has_remains(folder):
                raise
    elif not results.has_remains(folder):
        for name in results.FILES:
            if (folder / name).exists():
                raise UserError(
                    f"The output folder {folder} already has a {name} that is not a result of "
                    "Cartodiff.",
                    "Choose another folder, or move that file.",
                )


def refuse_to_overwrite(outputs: Iterable[Path], inputs: Iterable[str | None]) -> None:
    targets = {path.resolve() for path in outputs}
    for source in filter(None, inputs):
        if Path(split_source(source)[0]).resolve() in targets:
            raise UserError(
                f"The input {source} would be overwritten by the result.",
                "Choose another place for the output.",
            )


@contextmanager
def staged_folder(
    folder: Path,
    *,
    outdates: Iterable[str] = (),
    clears: str = "",
    warn: Callable[[str], None] = lambda text: None,
) -> Iterator[Path]:
    """Yield a work folder whose files replace those in `folder` if the block succeeds.

    Files named in `outdates` are removed then, unless the block wrote them anew, and so is the
    subfolder `clears`. A file of the report that another program holds stays, with a warning.
    """
    outdates = tuple(outdates)
    if any(name.endswith(".gpkg") for name in outdates):
        _refuse_exclamation_mark(folder)
    work = folder / results.WORK
    with _writing_to(folder), _locked(folder):
        _finish_publishing(work, folder)
        remove_folder(work)
        work.mkdir()
        try:
            with _telling_a_full_disk(work):
                yield work
            _publish(work, folder, _around_held_reports(work, folder, outdates, warn))
        finally:
            remove_folder(work)
        if clears:
            shutil.rmtree(folder / clears, ignore_errors=True)


def recover(folder: Path) -> None:
    """Complete a result whose job was killed while it moved its files into place."""
    if (folder / results.WORK / results.PUBLISHING).exists():
        with _writing_to(folder), _locked(folder):
            _finish_publishing(folder / results.WORK, folder)


def ensure_room(folder: Path) -> None:
    """Raise the system's own error if nothing more can be written here.

    GDAL only logs a failed write when it closes a file, and SQLite has its own words for one.
    """
    with tempfile.TemporaryFile(dir=folder) as probe:
        probe.write(os.urandom(_PROBE_BYTES))


@contextmanager
def staged_file(path: Path, *, clears: Path | None = None) -> Iterator[Path]:
    """Yield a path whose file, with its sidecars, replaces `path` if the block succeeds.

    The folder `clears` is removed then.
    """
    if path.is_dir():
        raise UserError(f"The output {path} is a folder.", "Name a file.")
    if path.suffix.lower() == ".gpkg":
        _refuse_exclamation_mark(path)
    with _writing_to(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        _clean_up(path.parent)
        with scratch_folder(path.parent, results.WORK) as scratch, _locked(scratch):
            (work := scratch / _FILES).mkdir()
            with _telling_a_full_disk(work):
                yield work / path.name
            _publish(work, path.parent, (), last=path.name)
        if clears:
            shutil.rmtree(clears, ignore_errors=True)


def _refuse_exclamation_mark(path: Path) -> None:
    """Outside Windows, pyogrio takes it for the end of an archive's name."""
    if os.name != "nt" and "!" in str(path.absolute()):
        raise UserError(
            f"A GeoPackage cannot be written to {path.absolute()}, as that path has a '!'.",
            "Rename the folder or file, or choose another place.",
        )


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / _LOCK, timeout=_LOCK_WAIT_S):
            yield
    except Timeout as error:
        raise UserError(
            f"Another job is writing to {folder}.", "Wait for it, or choose another folder."
        ) from error


def _clean_up(folder: Path) -> None:
    """Remove what jobs left that were killed while they wrote a file."""
    for work in list(folder.glob(f"{results.WORK}?*/{_FILES}")):
        with suppress(Timeout, OSError):
            with FileLock(work.parent / _LOCK, timeout=0):
                _finish_publishing(work, folder)
            shutil.rmtree(work.parent)


def _around_held_reports(
    work: Path, folder: Path, outdates: Iterable[str], warn: Callable[[str], None]
) -> set[str]:
    """Rename the new report's files whose places are held. Returns what is outdated then."""
    outdated = set(outdates)
    for name in sorted(outdated.intersection(REPORT_FILES)):
        places = name, f"{Path(name).stem}.new{Path(name).suffix}"
        free = [place for place in places if not is_held(folder / place)]
        outdated = outdated.difference(places).union(free)
        if name in free:
            continue
        remedy = "Close it, and write the report again."
        if free and (work / name).exists():
            move(work / name, work / free[0])
            remedy = f"The new one is {free[0]}."
        (work / name).unlink(missing_ok=True)
        warn(f"{name} is open in another program, so it is out of date. {remedy}")
    return outdated


def _publish(work: Path, folder: Path, outdates: Iterable[str], *, last: str = "") -> None:
    """The file `last` takes the place of its predecessor in one step."""
    fresh = sorted(work.iterdir(), key=lambda path: path.name == results.RUN)
    names = {*outdates, *(path.name for path in fresh)}
    names |= {name + ending for name in names for ending in _SIDECARS}
    names |= {str(Path(name).with_suffix(".qml")) for name in names if name.endswith(".tif")}
    for path in filter(Path.is_file, fresh):
        with retrying(partial(path.open, "r+b")) as file:
            os.fsync(file.fileno())
    # Old files step aside first, so that if one is locked, all of them can be put back. If the
    # process is killed instead, the next job finds this list and finishes the move.
    aside = work / _ASIDE
    aside.mkdir()
    (aside / _OUTDATED).write_text(json.dumps(sorted(names - {p.name for p in fresh})), "utf-8")
    move(aside / _OUTDATED, work / results.PUBLISHING)
    arrived: list[Path] = []
    try:
        for name in sorted(names - {last}, key=lambda name: name != results.RUN):
            if (folder / name).exists():
                move(folder / name, aside / name)
        for path in fresh:
            if path.name != last:
                arrived.append(move(path, folder / path.name))
        if last:
            move(work / last, folder / last)
    except BaseException:
        retrying((work / results.PUBLISHING).unlink)
        for path in arrived:
            retrying(path.unlink)
        for path in aside.iterdir():
            move(path, folder / path.name)
        raise


def _finish_publishing(work: Path, folder: Path) -> None:
    marker = work / results.PUBLISHING
    if marker.exists():
        for name in json.loads(marker.read_bytes()):
            (folder / Path(name).name).unlink(missing_ok=True)
        for path in sorted(work.iterdir(), key=lambda path: path.name == results.RUN):
            if path not in (marker, work / _ASIDE):
                move(path, folder / path.name)
        shutil.rmtree(work)


@contextmanager
def _telling_a_full_disk(work: Path) -> Iterator[None]:
    try:
        yield
    except Exception:
        ensure_room(work)
        raise


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise UserError(
                f"The disk that holds {folder} is full.", "Free some space, or write elsewhere."
            ) from error
        if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EEXIST):
            raise UserError(
                f"Cannot write to {folder} ({error.strerror}{_file_of(error)}).",
                "Close its files in other programs, or choose a folder that you may write to.",
                str(error),
            ) from error
        raise


def _file_of(error: OSError) -> str:
    return f": {Path(error.filename).name}" if isinstance(error.filename, str | Path) else ""
