"""The folder that holds the copies of what the engine cannot open by itself.

A copy is named after its content, and is never rewritten. So a job that is started again finds the
very same files and can resume, and a job that fails leaves the inputs of an earlier result alone.
"""

from __future__ import annotations

import hashlib
import re
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from ...core.contract.errors import Cancelled
from ...core.contract.events import Listener, Progress

_DIGITS = 12
_DRAFT = ".draft-"


@dataclass(frozen=True)
class Shelf:
    folder: Path
    listener: Listener
    is_cancelled: Callable[[], bool]

    def advance(self, stage: str, fraction: float, seconds_left: float | None = None) -> None:
        """Raises Cancelled."""
        if self.is_cancelled():
            raise Cancelled
        self.listener(Progress(stage, fraction, fraction, seconds_left))

    @contextmanager
    def draft(self, suffix: str) -> Iterator[Path]:
        """A path whose file is gone afterwards, unless it was moved."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=_DRAFT, dir=self.folder) as work:
            yield Path(work, f"draft{suffix}")

    def path(self, name: str, digest: str, suffix: str = "") -> Path:
        # The engine's messages name files, so a copy is also named after its layer.
        stem = re.sub(r"\W+", "_", name)[:30]
        return self.folder / f"{stem}-{digest[:_DIGITS]}{suffix}"

    def keep(self, draft: Path, name: str, digest: str | None = None) -> Path:
        """Without `digest`, the draft is small, and its bytes are its content."""
        path = self.path(name, digest or digest_of(draft.read_bytes()), draft.suffix)
        return path if path.exists() else draft.replace(path)


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def remove_unused(folder: Path, used: Collection[Path]) -> None:
    """Imagery stays, as it may not be possible to download it again."""
    for draft in folder.glob(f"{_DRAFT}*"):
        shutil.rmtree(draft, ignore_errors=True)
    for path in folder.glob("*"):
        if path not in used and re.fullmatch(rf"\w*-[0-9a-f]{{{_DIGITS}}}\.(gpkg|json)", path.name):
            with suppress(OSError):
                path.unlink()
