"""Fetching files whose checksums are known, with retries and resuming, through any HTTP client."""

from __future__ import annotations

import hashlib
import os
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, urlsplit

from .errors import UserError
from .files import move

MIRROR = "CARTODIFF_MIRROR"
# Before each further try. Whenever more of a file has arrived, they start anew.
PAUSES_S = (1, 2, 4, 8, 15)

_TRIES_WITHOUT_ANSWER = 3
_TRIES_FOR_A_CHECKSUM = 2
_WHOLE, _PART, _PAST_THE_END = 200, 206, 416
_PASSING = (408, 425, 429, 500, 502, 503, 504)
_TICK_S = 0.1

# Sends a GET with these headers, follows redirects, and yields the status with each piece of the
# body. While it waits it may yield (0, b""). It raises ConnectionError if the transfer fails.
Get = Callable[[str, dict[str, str]], Generator[tuple[int, bytes], None, None]]
# Hears the share that has arrived. It is called often, and cancels by raising.
OnProgress = Callable[[float], None]


@dataclass(frozen=True)
class PinnedFile:
    name: str
    url: str
    sha256: str
    size_bytes: int

    @property
    def address(self) -> str:
        mirror = os.environ.get(MIRROR, "").strip().rstrip("/")
        return f"{mirror}/{quote(self.name)}" if mirror else self.url

    def is_in(self, folder: Path) -> bool:
        return self.matches(folder / self.name)

    def matches(self, path: Path) -> bool:
        if not path.is_file() or path.stat().st_size != self.size_bytes:
            return False
        digest = hashlib.sha256()
        with path.open("rb") as file:
            while chunk := file.read(1 << 20):
                digest.update(chunk)
        return digest.hexdigest() == self.sha256


class DownloadError(UserError):
    """What has arrived is kept, so that another try goes on from there."""

    def __init__(self, cause: str, remedy: str = "Check the connection, and try again.") -> None:
        super().__init__(cause, remedy)


def fetch(files: Sequence[PinnedFile], folder: Path, get: Get, on_progress: OnProgress) -> None:
    """Bring those into the folder that it lacks. Only one process may do that at a time."""
    folder.mkdir(parents=True, exist_ok=True)
    total, done = sum(file.size_bytes for file in files), 0

    def arrived(size_bytes: int) -> None:
        on_progress((done + size_bytes) / total)

    for file in files:
        if not file.is_in(folder):
            _fetch_one(file, folder, get, arrived)
        done += file.size_bytes
        arrived(0)


def _fetch_one(file: PinnedFile, folder: Path, get: Get, arrived: Callable[[int], None]) -> None:
    part = folder / f"{file.name}.part"
    part.touch()
    most, failures, altered = part.stat().st_size, 0, 0
    while True:
        status, reason = _transfer(file, part, get, arrived)
        size = part.stat().st_size
        if file.matches(part):
            move(part, folder / file.name)
            return
        if size >= file.size_bytes or status == _PAST_THE_END:
            part.write_bytes(b"")
            size, most, altered = 0, 0, altered + 1
            reason = "it does not have the expected checksum; a proxy may have replaced it"
        failures, most = (0 if size > most else failures + 1), max(size, most)
        refused = status not in (0, _WHOLE, _PART, _PAST_THE_END, *_PASSING)
        tries = len(PAUSES_S) + 1 if status or size else _TRIES_WITHOUT_ANSWER
        if refused or failures >= tries or altered >= _TRIES_FOR_A_CHECKSUM:
            raise DownloadError(f"{file.name} did not arrive from {_host(file)}: {reason}.")
        for _ in range(round(PAUSES_S[max(failures - 1, 0)] / _TICK_S)):
            arrived(size)
            time.sleep(_TICK_S)


def _transfer(
    file: PinnedFile, part: Path, get: Get, arrived: Callable[[int], None]
) -> tuple[int, str]:
    """One request for the rest. Returns its status, or 0, and why the file may be incomplete."""
    status, size = 0, part.stat().st_size
    if size >= file.size_bytes:
        return _WHOLE, ""
    headers = {"Accept-Encoding": "identity", **({"Range": f"bytes={size}-"} if size else {})}
    with part.open("ab") as target, closing(get(file.address, headers)) as pieces:
        try:
            for answer, piece in pieces:
                if answer not in (0, _WHOLE, _PART):
                    return answer, f"the answer was HTTP {answer}"
                if answer == _WHOLE and not status:
                    size = target.truncate(0)
                status = status or answer
                size += target.write(piece)
                if size > file.size_bytes:
                    break
                arrived(size)
        except ConnectionError as error:
            return status, str(error).rstrip(".")
    return status, "it ended too soon; a proxy may have replaced it"


def _host(file: PinnedFile) -> str:
    """Without the password that a mirror's address may hold."""
    try:
        return urlsplit(file.address).hostname or file.address
    except ValueError:
        return "an address that is not valid"
