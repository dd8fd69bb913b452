"""The verdict log: in a result's `verdicts` folder, one file of JSON lines for each reviewer.

A line is one entry, so a crash loses at most the step that was being written, and all of it.
"""

from __future__ import annotations

import hashlib
import json
import re
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from .errors import UserError
from .formats import (
    DAMAGED,
    FLAG,
    NUMBER,
    TEXT,
    WHOLE,
    Key,
    check_version,
    nullable,
    record,
    several,
)
from .json_lines import TORN, append_line, as_line, unreadable_log
from .options import flag
from .results import VERDICTS_FOLDER, read_run
from .units import counted
from .verdicts import (
    GRADED,
    LEVELS,
    VERDICTS,
    Entry,
    Ledger,
    PolygonPart,
    Signed,
    Step,
    Turn,
    Verdict,
    unpack,
)

LOG_FORMAT = 1
FOLDER = VERDICTS_FOLDER
SUFFIX = ".jsonl"

# A power cut may leave zeros or other files' bytes instead, and then more than a line may be lost.
_START_OF_ENTRY = re.compile(rb"\{[ -~]*")

_PART = record(
    PolygonPart, shape=Key("shape", TEXT), to_class=Key("to_class", TEXT), on=Key("on", FLAG)
)
_VERDICT = record(
    Verdict,
    verdict=Key("verdict", TEXT),
    level=Key("level", TEXT),
    shape=Key("shape", TEXT),
    from_class=Key("from_class", TEXT),
    to_class=Key("to_class", TEXT),
    outline=Key("outline", nullable(TEXT)),
    map_fid=Key("map_fid", nullable(WHOLE)),
    whole=Key("whole", FLAG),
    score=Key("score", nullable(NUMBER)),
    note=Key("note", TEXT),
    parts=Key("parts", several(_PART), optional=True),
)
_STEP = record(
    Step,
    {"format": LOG_FORMAT, "entry": "step"},
    reviewer=Key("reviewer", TEXT),
    crs=Key("crs", TEXT),
    model=Key("model", TEXT),
    verdicts=Key("verdicts", several(_VERDICT)),
    replaces=Key("replaces", several(TEXT)),
    automatic=Key("automatic", FLAG),
    time=Key("time", TEXT),
    id=Key("id", TEXT),
    subject=Key("subject", TEXT, optional=True),
)
_TURN = record(
    Turn,
    {"format": LOG_FORMAT, "entry": "turn"},
    reviewer=Key("reviewer", TEXT),
    step=Key("step", TEXT),
    count=Key("count", WHOLE),
    time=Key("time", TEXT),
)


@dataclass(frozen=True)
class Log:
    """Entries in the order of their files, and a sentence for each file with damaged lines.

    `aside` are the ids of the steps that are not about `subject`. Without a subject, all count.
    """

    entries: list[Entry]
    warnings: list[str]
    subject: str | None = None
    aside: frozenset[str] = frozenset()

    def counts(self, entry: Entry) -> bool:
        if not (self.subject and isinstance(entry, Step)):
            return True
        return entry.subject == self.subject or not (entry.subject or entry.id in self.aside)


def log_path(result: Path, reviewer: str) -> Path:
    """The checksum keeps apart names that a file system would take for the same."""
    plain = re.sub(r"[^a-z0-9]+", "-", reviewer.casefold())[:40].strip("-") or "reviewer"
    checksum = zlib.crc32(reviewer.encode("utf-8", "replace")) & 0xFFFFFF
    return result / FOLDER / f"{plain}-{checksum:06x}{SUFFIX}"


def log_files(result: Path) -> list[Path]:
    return logs_in(result / FOLDER)


def logs_in(folder: Path) -> list[Path]:
    found = folder.glob(f"*{SUFFIX}")
    return sorted(path for path in found if path.is_file() and not path.name.startswith("."))


def append(result: Path, entry: Entry) -> None:
    """Add an entry to its reviewer's log. It is on the disk when this returns."""
    append_line(log_path(result, entry.reviewer), _encode(entry), "verdict")


def read_logs(result: Path, subject: str | None = None) -> Log:
    """What counts for a subject: by default, that of the folder's run."""
    subject = subject or _subject_in(result)
    entries, warnings = _read_all(log_files(result))
    steps = [entry for entry in entries if isinstance(entry, Step)]
    own = {step.id for step in steps if step.subject == subject or not subject}
    aside = frozenset(step.id for step in steps if step.subject and step.id not in own)
    log = Log(entries, warnings, subject, aside)
    return replace(log, entries=list(filter(log.counts, entries)))


def read_log(path: Path) -> Log:
    """All of one file. A line that a crash cut short was never confirmed, and is no damage."""
    entries, damaged, number = [], [], 0
    try:
        with path.open("rb") as file:
            for number, line in enumerate(file, 1):
                text = line.strip()
                try:
                    entries.append(_decode(text.removesuffix(TORN), path))
                except (*DAMAGED, zlib.error):
                    cut = not line.endswith(b"\n") or text.endswith(TORN)
                    if text and not (cut and _START_OF_ENTRY.fullmatch(text)):
                        damaged.append(number)
    except OSError as error:
        raise unreadable_log(path, error) from error
    if not number:
        return Log([], [f"The verdict log {path} is empty, so its verdicts may be lost."])
    if not damaged:
        return Log(entries, [])
    where = f"Line {damaged[0]}" + (f" and {len(damaged) - 1:,} more" if damaged[1:] else "")
    return Log(
        entries,
        [f"{where} of the verdict log {path} cannot be read and went unused: it is damaged."],
    )


def count_grades(result: Path) -> int:
    """How many shapes people have given a level of damage, or marked as no building."""
    in_force = Ledger(read_logs(result).entries).in_force.values()
    given = (each.verdict for each in in_force if not each.step.automatic)
    return len({verdict.shape for verdict in given if verdict.verdict == GRADED})


def merge_logs(result: Path, source: Path, warn: Callable[[str], None] = lambda text: None) -> int:
    """Copy what is new in a log file, or in a folder's logs. Returns how many verdicts count."""
    files = (log_files(source) or logs_in(source)) if source.is_dir() else [source]
    entries, warnings = _read_all(files)
    if not entries:
        remedy = f"Choose a reviewed result, or a {SUFFIX} file from its folder '{FOLDER}'."
        raise UserError(" ".join([f"{source} holds no verdicts.", *warnings]), remedy)
    warnings += [f"The verdict log {path} ends in a cut line." for path in files if _is_cut(path)]
    before, theirs = read_logs(result), _subject_in(files[0].parent.parent)
    if before.subject and theirs not in (None, before.subject):
        named = {entry.id for entry in entries if isinstance(entry, Step) and entry.subject}
        entries = [
            replace(e, subject=theirs) if isinstance(e, Step) and e.id not in named else e
            for e in entries
        ]
    _add(result, entries)
    after, known = read_logs(result), Ledger(before.entries).steps
    steps = Ledger(entries).steps.values()
    if other := sum(len(step.verdicts) for step in steps if step.id in after.aside):
        warnings.append(_about_other_inputs(other))
    for text in warnings:
        warn(text)
    return sum(len(s.verdicts) for s in steps if s.id not in known and s.id not in after.aside)


def take_over(result: Path, entries: Iterable[Entry], subject: str) -> None:
    """Log that these steps are about this subject, if the logs do not say so yet."""
    _add(result, [replace(entry, subject=subject) for entry in entries if isinstance(entry, Step)])


def set_aside(result: Path, subject: str | None = None) -> list[Signed]:
    """People's verdicts that are about other inputs, and would else be in force."""
    aside = read_logs(result, subject).aside
    in_force = Ledger(_read_all(log_files(result))[0] if aside else ()).in_force.values()
    return [each for each in in_force if each.step.id in aside and not each.step.automatic]


def describe_set_aside(result: Path, subject: str | None = None) -> str:
    count = len(set_aside(result, subject))
    return _about_other_inputs(count) if count else ""


def adopt(result: Path) -> int:
    """Let people's verdicts on the last other inputs count for the folder's run. Says how many."""
    log, waiting = read_logs(result), set_aside(result)
    if not (log.subject and waiting):
        return 0
    entries = _read_all(log_files(result))[0]
    steps = [e for e in entries if isinstance(e, Step) and e.id in log.aside and not e.automatic]
    last = max((step for step in steps if step.subject), key=lambda step: step.time).subject
    take_over(result, [step for step in steps if step.subject == last], log.subject)
    return len(waiting) - len(set_aside(result))


def _about_other_inputs(count: int) -> str:
    return (
        f"Kept but not counted, as they are about another map or other images: "
        f"{counted(count, 'verdict')}. If they still hold, review with {flag('adopt')}."
    )


def _subject_in(result: Path) -> str | None:
    with suppress(UserError):
        return read_run(result).subject
    return None


def _read_all(files: Iterable[Path]) -> tuple[list[Entry], list[str]]:
    logs = [read_log(path) for path in files]
    return [e for log in logs for e in log.entries], [w for log in logs for w in log.warnings]


def _is_cut(path: Path) -> bool:
    last = path.read_bytes().rpartition(b"\n")[2]
    try:
        json.loads(last)
    except ValueError:
        return bool(_START_OF_ENTRY.fullmatch(last))
    return False


def _add(result: Path, entries: Iterable[Entry]) -> None:
    """Those that the logs lack go into a file of their own."""
    known = set(_read_all(log_files(result))[0])
    if fresh := [entry for entry in dict.fromkeys(entries) if entry not in known]:
        lines = b"\n".join(map(_encode, fresh))
        name = f"merged-{hashlib.sha256(lines).hexdigest()[:10]}{SUFFIX}"
        append_line(result / FOLDER / name, lines, "verdict")


def _encode(entry: Entry) -> bytes:
    return as_line(_STEP.write(entry) if isinstance(entry, Step) else _TURN.write(entry))


def _decode(line: bytes, path: Path) -> Entry:
    stored = json.loads(line)
    check_version(stored["format"], LOG_FORMAT, f"The verdict log {path}")
    if stored["entry"] == "turn":
        return _TURN.read(stored)
    step = _STEP.read(stored)
    for verdict in step.verdicts:
        if verdict.verdict not in VERDICTS or verdict.level not in LEVELS:
            raise ValueError("unknown verdict or level")
        parts = (part.shape for part in verdict.parts or ())
        for packed in {verdict.shape, verdict.outline or verdict.shape, *parts}:
            unpack(packed)  # Its checksum shows damage.
    return step
