"""Logs of what people decided: one JSON object a line, appended and never rewritten."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from .errors import UserError
from .formats import DAMAGED, check_version

# Closes a line that a crash left open, which tells it from one that was damaged later.
TORN = b" torn"


def as_line(stored: dict[str, Any]) -> bytes:
    return json.dumps(stored, separators=(",", ":")).encode("ascii")


def append_line(path: Path, line: bytes, what: str, *, make_folder: bool = True) -> None:
    """It is on the disk when this returns. `what` is the line in a message, such as 'verdict'."""
    try:
        if make_folder:
            path.parent.mkdir(exist_ok=True)
        with path.open("a+b") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(size - 1, 0))
            torn = size > 0 and file.read(1) != b"\n"
            file.write((TORN + b"\n" if torn else b"") + line + b"\n")
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise UserError(
            f"The {what} was not saved: {path} cannot be written ({error.strerror}).",
            "Free some space, or copy the result to a folder that you may write to.",
        ) from error
    if size == 0:
        _sync_folders(path.parent, path.parent.parent)


def read_lines(path: Path, version: int) -> list[dict[str, Any]]:
    """Without the lines that a crash cut short. A log that does not exist has none."""
    try:
        lines = path.read_bytes().splitlines() if path.exists() else []
    except OSError as error:
        raise unreadable_log(path, error) from error
    entries = []
    for line in lines:
        with suppress(*DAMAGED):
            stored = json.loads(line.removesuffix(TORN))
            check_version(stored["format"], version, f"The log {path}")
            entries.append(stored)
    return entries


def unreadable_log(path: Path, error: OSError) -> UserError:
    cause = f"The log {path} cannot be read ({error.strerror})."
    return UserError(cause, "Check the file and your right to read it.")


def _sync_folders(*folders: Path) -> None:
    """A new file survives a power cut only once its folder is on the disk, too."""
    with suppress(OSError):  # Windows and some network drives cannot do it.
        for folder in folders:
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
