"""Files that colleagues may open, and that other programs may hold for a while."""

from __future__ import annotations

import os
import re
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

# On Windows, a virus scanner or the indexer holds each new file, mostly for under a second.
HELD_WAIT_S = 8.0
_PAUSE_S = 0.1


def retrying(action: Callable[[], T], wait_s: float | None = None) -> T:
    """Do something to a file, again and again while another program holds it."""
    for _ in range(round((HELD_WAIT_S if wait_s is None else wait_s) / _PAUSE_S)):
        try:
            return action()
        except PermissionError:
            time.sleep(_PAUSE_S)
    return action()


def move(source: Path, target: Path) -> Path:
    return retrying(lambda: source.replace(target))


def write_whole(path: Path, text: str, *, sync: bool = True) -> None:
    """Readers see the old content or the new, never a part. With `sync`, so does a restart."""
    draft = path.with_name(f".{secrets.token_hex(4)}.draft")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            if sync:
                file.flush()
                os.fsync(file.fileno())
        move(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def sqlite_uri(path: Path, *, write: bool = False) -> str:
    """The address under which SQLite opens a database that exists."""
    # SQLite takes a Windows share as file:////server/share, not as a URI with a host.
    uri = re.sub("^file://(?!/)", "file:////", path.absolute().as_uri())
    # Even a reader leaves files beside a database in WAL mode, as QGIS saves them. "immutable"
    # avoids that, but would overlook a log that is already there.
    in_use = any(path.with_name(path.name + end).exists() for end in ("-wal", "-journal"))
    return f"{uri}?mode={'rw' if write else 'ro' if in_use else 'ro&immutable=1'}"


def is_held(path: Path) -> bool:
    """Whether a program keeps the file open so that it cannot be replaced, as spreadsheets do."""
    try:
        retrying(lambda: path.exists() and path.replace(path), HELD_WAIT_S / 4)
    except PermissionError:
        return True
    return False


def remove_folder(folder: Path) -> None:
    """As much of it as can be removed."""
    with suppress(OSError):
        retrying(lambda: shutil.rmtree(folder))
    shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def scratch_folder(parent: Path, prefix: str = ".cartodiff-") -> Iterator[Path]:
    """A temporary folder with the permissions of its parent.

    Those of `tempfile` are their owner's alone, and on Windows a file that leaves one stays so.
    """
    folder = parent / f"{prefix}{secrets.token_hex(4)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        remove_folder(folder)


def cache_folder() -> Path:
    """For the ImageNet weights, and for what was measured on this computer."""
    usual = {"win32": "AppData/Local", "darwin": "Library/Caches"}.get(sys.platform, ".cache")
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / usual) / "cartodiff"
