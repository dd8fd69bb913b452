"""Who has a result, when a team shares its folder and no server.

Each taking and each giving back is a new numbered file in the folder `claims`, and the highest
number counts. A file is created only if it does not exist, which the file server decides, so of
two people who take a result at once, one is told. No clock decides anything, and nothing expires.
"""

from __future__ import annotations

import json
import os
import platform
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from .errors import UserError
from .formats import DAMAGED, TEXT, Key, record
from .verdicts import now

CLAIMS = "claims"
CLAIM_FORMAT = 1
# Has a result whose claim is being written just now, or cannot be read.
SOMEONE = "someone"

_NAME = re.compile(r"([0-9]{6})\.json")


@dataclass(frozen=True)
class Claim:
    """Without a `reviewer`, nobody has the result. `time` is by that computer's clock."""

    reviewer: str = ""
    computer: str = ""
    time: str = ""
    number: int = 0

    def is_of(self, reviewer: str) -> bool:
        """The same name on another computer may be another person, such as `admin`."""
        return (self.reviewer, self.computer) == (reviewer, platform.node())

    def bars(self, reviewer: str) -> bool:
        return bool(self.reviewer) and not self.is_of(reviewer)


_CLAIM = record(
    Claim,
    {"format": CLAIM_FORMAT},
    reviewer=Key("reviewer", TEXT),
    computer=Key("computer", TEXT),
    time=Key("time", TEXT),
)


class TakenError(UserError):
    def __init__(self, folder: Path, claim: Claim) -> None:
        super().__init__(f"{claim.reviewer} has {folder.name}.", "Take it over, or choose another.")
        self.claim = claim


def holder(folder: Path) -> str:
    return last_claim(folder).reviewer


def last_claim(folder: Path) -> Claim:
    """A computer may list a shared folder from its cache, so later claims are sought by name."""
    number = 0
    with suppress(OSError):
        found = (_NAME.fullmatch(path.name) for path in (folder / CLAIMS).iterdir())
        number = max((int(name[1]) for name in found if name), default=0)
        while _path(folder, number + 1).exists():
            number += 1
    return _read(folder, number) if number else Claim()


def take(folder: Path, reviewer: str, over: Claim | None = None) -> None:
    """Raises TakenError if someone else has the result, unless by the claim `over`."""
    last = last_claim(folder)
    while not last.is_of(reviewer):
        if last.bars(reviewer) and last != over:
            raise TakenError(folder, last)
        last = _follow(folder, last, reviewer)


def give_back(folder: Path, reviewer: str) -> None:
    """Does nothing unless this reviewer has the result."""
    if (last := last_claim(folder)).is_of(reviewer):
        _follow(folder, last, "")


def _follow(folder: Path, last: Claim, reviewer: str) -> Claim:
    """The claim after `last`: this reviewer's, or that of someone who was quicker."""
    claim = Claim(reviewer, platform.node(), now(), last.number + 1)
    path = _path(folder, claim.number)
    try:
        path.parent.mkdir(exist_ok=True)
        with suppress(FileExistsError), path.open("x", encoding="ascii") as file:
            file.write(json.dumps(_CLAIM.write(claim)))
            file.flush()
            os.fsync(file.fileno())
            return claim
    except OSError as error:
        raise UserError(
            f"Who has {folder.name} cannot be written to {path.parent} ({error.strerror}).",
            "Free some space, or ask for the right to write to that folder.",
        ) from error
    return _read(folder, claim.number)


def _read(folder: Path, number: int) -> Claim:
    try:
        return replace(_CLAIM.read(json.loads(_path(folder, number).read_bytes())), number=number)
    except (OSError, *DAMAGED):
        return Claim(SOMEONE, number=number)


def _path(folder: Path, number: int) -> Path:
    return folder / CLAIMS / f"{number:06}.json"
