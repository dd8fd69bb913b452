"""Work is written out of sight, and moved into place only when all of it is there."""

from __future__ import annotations

import errno
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ..contract import results
from ..contract.errors import UserError

_WORK = ".cartodiff-work"
_LOCK = ".cartodiff-lock"
_SIDECARS = (".aux.xml", "-wal", "-shm")


def check_result_folder(folder: Path) -> None:
    """Refuse a folder in which a run would replace files that no run wrote."""
    if folder.is_file():
        raise UserError(f"The output folder {folder} is a file.", "Choose a folder.")
    if (folder / results.RUN).exists():
        results.read_run(folder)
    elif not (folder / _WORK).exists():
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
        if Path(source.partition("|")[0]).resolve() in targets:
            raise UserError(
                f"The input {source} would be overwritten by the result.",
                "Choose another place for the output.",
            )


@contextmanager
def staged_folder(
    folder: Path, *, outdates: Iterable[str] = (), clears: str = ""
) -> Iterator[Path]:
    """Yield a work folder whose files replace those in `folder` if the block succeeds.

    Files named in `outdates` are removed then, unless the block wrote them anew, and so is the
    subfolder `clears`.
    """
    work = folder / _WORK
    with _writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            with FileLock(folder / _LOCK, blocking=False):
                shutil.rmtree(work, ignore_errors=True)
                work.mkdir()
                try:
                    yield work
                    _publish(work, folder, outdates)
                    if clears:
                        shutil.rmtree(folder / clears, ignore_errors=True)
                finally:
                    shutil.rmtree(work, ignore_errors=True)
        except Timeout as error:
            raise UserError(
                f"Another job is writing to {folder}.", "Wait for it, or choose another folder."
            ) from error


@contextmanager
def staged_file(path: Path, *, clears: Path | None = None) -> Iterator[Path]:
    """Yield a path whose file, with its sidecars, replaces `path` if the block succeeds.

    The folder `clears` is removed then.
    """
    if path.is_dir():
        raise UserError(f"The output {path} is a folder.", "Name a file.")
    with _writing_to(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=_WORK, dir=path.parent) as work:
            yield Path(work) / path.name
            _publish(Path(work), path.parent, ())
        if clears:
            shutil.rmtree(clears, ignore_errors=True)


def _publish(work: Path, folder: Path, outdates: Iterable[str]) -> None:
    fresh = sorted(work.iterdir(), key=lambda path: path.name == results.RUN)
    names = {*outdates, *(path.name for path in fresh)}
    names |= {name + ending for name in names for ending in _SIDECARS}
    names |= {str(Path(name).with_suffix(".qml")) for name in names if name.endswith(".tif")}
    # Old files step aside first, so that if one is locked, all of them can be put back.
    aside = work / "replaced"
    aside.mkdir()
    arrived: list[Path] = []
    try:
        for name in sorted(names, key=lambda name: name != results.RUN):
            if (folder / name).exists():
                (folder / name).replace(aside / name)
        for path in fresh:
            arrived.append(path.replace(folder / path.name))
    except BaseException:
        for path in arrived:
            path.unlink()
        for path in aside.iterdir():
            path.replace(folder / path.name)
        raise


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno == errno.ENOSPC:
            raise UserError(
                f"The disk that holds {folder} is full.", "Free some space, or write elsewhere."
            ) from error
        if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EEXIST):
            raise UserError(
                f"Cannot write to {folder} ({error.strerror}).",
                "Close its files in other programs, or choose a folder that you may write to.",
                str(error),
            ) from error
        raise
