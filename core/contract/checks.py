"""A second person's blind check of a random share of the verdicts, and how far the two agree.

A check alters no verdict. Its log, in `verdicts/checks`, has a file of JSON lines for each checker.
A line holds both answers, so a verdict that is put right afterwards still counts as it was given.
"""

from __future__ import annotations

import hashlib
import math
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from .formats import DAMAGED, TEXT, Key, nullable, record, several
from .json_lines import append_line, as_line, read_lines
from .results import VERDICTS_FOLDER, read_run
from .verdicts import (
    ACCEPTING,
    CANNOT_TELL,
    GRADED,
    Signed,
    Verdict,
    fingerprint,
    leading,
    now,
    unpack,
)
from .verdicts_log import log_path, logs_in

CHECKS = "checks"
CHECK_FORMAT = 1
DEFAULT_PERCENT = 10


@dataclass(frozen=True)
class Opinion:
    """`name` is the verdict or, of a grade, the level. `classes` are those that it accepts."""

    reviewer: str
    name: str
    classes: tuple[str, ...] = ()

    @classmethod
    def of(cls, reviewer: str, verdicts: list[Verdict]) -> Opinion:
        """A change that was split has a verdict for each part."""
        first = verdicts[0]
        if first.verdict == GRADED:
            return cls(reviewer, first.to_class)
        parts = [part.to_class for part in first.parts or () if part.on]
        classes = parts or [each.to_class for each in verdicts if each.verdict in ACCEPTING]
        return cls(reviewer, first.verdict, tuple(dict.fromkeys(filter(None, classes))))


@dataclass(frozen=True)
class Check:
    """Without a `second` answer, it takes back the checker's last one on that place."""

    place: str
    first: Opinion
    second: Opinion | None
    subject: str | None = None
    time: str = field(default_factory=now)

    @property
    def agrees(self) -> bool | None:
        """None if either could not tell. The second person names one class, which may be any."""
        first, second = self.first, self.second
        if second is None or CANNOT_TELL in (first.name, second.name):
            return None
        return first.name == second.name and set(second.classes) <= set(first.classes)


@dataclass(frozen=True)
class Case:
    """A verdict that is to be checked."""

    place: str
    first: Opinion
    signed: Signed


_OPINION = record(
    Opinion,
    reviewer=Key("reviewer", TEXT),
    name=Key("answer", TEXT),
    classes=Key("classes", several(TEXT)),
)
_CHECK = record(
    Check,
    {"format": CHECK_FORMAT},
    place=Key("place", TEXT),
    first=Key("first", _OPINION),
    second=Key("second", nullable(_OPINION)),
    subject=Key("subject", TEXT, optional=True),
    time=Key("time", TEXT),
)


def cases_for(checker: str, in_force: Iterable[Signed]) -> list[Case]:
    """The places that other people have judged and the checker has not, in a random order.

    The order follows from the verdicts' random ids. It is the same on every computer, and any
    first part of it is a random sample.
    """
    by_place: dict[str, list[Signed]] = {}
    for signed in in_force:
        if not signed.step.automatic:
            place = f"{signed.verdict.level}/{fingerprint(unpack(signed.verdict.shape))}"
            by_place.setdefault(place, []).append(signed)
    cases = []
    for place, rivals in by_place.items():
        lead = leading(rivals)
        own = [each.verdict for each in rivals if each.step.id == lead.step.id]
        if lead.verdict.verdict != CANNOT_TELL and all(e.step.reviewer != checker for e in rivals):
            cases.append(Case(place, Opinion.of(lead.step.reviewer, own), lead))
    return sorted(cases, key=lambda case: hashlib.sha256(case.signed.id.encode()).digest())


def still_to_check(cases: list[Case], checks: Iterable[Check], percent: int) -> list[Case]:
    """As many as the share lacks, rounded up. What anyone has checked counts."""
    checked = {check.place for check in checks}
    unchecked = [case for case in cases if case.place not in checked]
    lacking = math.ceil(len(cases) * percent / 100) - (len(cases) - len(unchecked))
    return unchecked[: max(lacking, 0)]


def log_check(folder: Path, checker: str, check: Check) -> None:
    """It is on the disk when this returns."""
    path = folder / VERDICTS_FOLDER / CHECKS / log_path(folder, checker).name
    append_line(path, as_line(_CHECK.write(check)), "check")


def read_checks(folder: Path, subject: str | None = None) -> list[Check]:
    """Those that stand, each checker's oldest first. By default, for the folder's run."""
    paths = logs_in(folder / VERDICTS_FOLDER / CHECKS)
    subject = subject or (read_run(folder).subject if paths else None)
    standing: dict[tuple[Path, str], Check] = {}
    for path in paths:
        for check in _read_log(path):
            if check.subject in (None, subject):
                standing.pop((path, check.place), None)
                if check.second is not None:
                    standing[path, check.place] = check
    return list(standing.values())


def _read_log(path: Path) -> list[Check]:
    """The verdict of a line that cannot be read is offered again."""
    checks = []
    for stored in read_lines(path, CHECK_FORMAT):
        with suppress(*DAMAGED):
            checks.append(_CHECK.read(stored))
    return checks


@dataclass(frozen=True)
class Agreement:
    """`pairs` counts the first and the second answers. Where one could not tell is `unsure`."""

    pairs: Counter[tuple[str, str]]
    agreed: int
    unsure: int

    @classmethod
    def of(cls, checks: Iterable[Check]) -> Agreement:
        given = list(checks)
        sure = [check for check in given if check.agrees is not None]
        pairs = Counter((check.first.name, check.second.name) for check in sure if check.second)
        return cls(pairs, sum(bool(check.agrees) for check in sure), len(given) - len(sure))

    @property
    def checked(self) -> int:
        return sum(self.pairs.values())

    @property
    def other_class(self) -> int:
        """How often the verdict was the same, but not the new class."""
        return sum(n for (first, second), n in self.pairs.items() if first == second) - self.agreed

    @property
    def share(self) -> float | None:
        return self.agreed / self.checked if self.checked else None

    @property
    def interval(self) -> tuple[float, float]:
        """Wilson's 95% interval of the share."""
        n, z2 = self.checked, 1.96**2
        spread = math.sqrt(z2 * (self.agreed * (n - self.agreed) / max(n, 1) + z2 / 4))
        low, high = ((self.agreed + z2 / 2 + sign * spread) / (n + z2) for sign in (-1, 1))
        return round(abs(low), 6), round(high, 6)

    @property
    def kappa(self) -> float | None:
        """Cohen's, of the verdicts without their classes. None if all answers are the same."""
        firsts, seconds = (Counter(pair[at] for pair in self.pairs.elements()) for at in (0, 1))
        n, by_chance = self.checked, sum(firsts[name] * seconds[name] for name in firsts)
        same = self.agreed + self.other_class
        return (n * same - by_chance) / (n * n - by_chance) if by_chance < n * n else None
