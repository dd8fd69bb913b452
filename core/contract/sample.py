"""The blind random sample of a result, and the labels that people give to its points.

A sample is written once, as `sample-N.json`, and never again. Its labels are appended to
`sample-N.labels.jsonl`. Neither refers to anything that `refine` rewrites.

Whoever labels may see the images and the old map, but nothing that was detected. That is why a
point does not know its stratum. The points are shuffled, so stopping early leaves a valid sample.
"""

from __future__ import annotations

import json
import re
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timezone
from functools import partial
from pathlib import Path
from typing import Any

from . import formats
from .errors import UserError
from .formats import FLAG, NUMBER, TEXT, WHOLE, Codec, Key, nullable, record, several
from .json_lines import append_line, as_line, read_lines
from .kinds import DAMAGED, kinds_in
from .legend import STORED_LEGEND, Legend
from .options import flag
from .run_record import RunRecord

SAMPLE_FORMAT = 1

UNCHANGED, CHANGED, MAP_WRONG, UNSURE = "unchanged", "changed", "map_wrong", "unsure"
KINDS = (UNCHANGED, CHANGED, MAP_WRONG, UNSURE)

_NAME = re.compile(r"sample-([1-9][0-9]*)\.json")


@dataclass(frozen=True)
class Point:
    """The centre of a pixel, in the sample's CRS. `old_class` is a value of the sample's legend.

    `number` counts from 1, in the order in which the points are to be labelled. Without a map
    there is no `old_class`, since the method's own would give away what it found.
    """

    number: int
    x: float
    y: float
    old_class: str


@dataclass(frozen=True)
class Detection:
    """All that decides which pixels count as detected. `run` is when the run was made."""

    run: str
    level: str
    threshold: float
    mmu: str
    min_width_m: float
    profile: str | None
    split: bool

    @classmethod
    def of(cls, run: RunRecord) -> Detection:
        own = run.settings
        level = "object" if "object" in own.level else "pixel"
        sizes = own.threshold, own.mmu, own.min_width_m
        return cls(run.created, level, *sizes, own.profile, own.split)


@dataclass(frozen=True)
class Stratum:
    """`kind` is detected, doubtful or quiet. A stratum of one transition has its class values."""

    name: str
    kind: str
    pixels: int
    transition: tuple[str, ...] | None = None


@dataclass(frozen=True)
class SampleDesign:
    drawn: str
    detection: Detection
    strata: tuple[Stratum, ...]
    strata_of_points: tuple[int, ...]
    seed: int


@dataclass(frozen=True)
class Sample:
    """A label is for the square of `size_m` around a point. `view_m` of ground should be shown.

    The CRS is in metres. `design` is for the engine's estimates, and would spoil a blind label.
    """

    path: Path
    crs_wkt: str
    size_m: float
    view_m: float
    legend: Legend
    has_earlier_image: bool
    points: tuple[Point, ...]
    design: SampleDesign = field(repr=False, compare=False)

    @property
    def labels_path(self) -> Path:
        return self.path.with_suffix(".labels.jsonl")


@dataclass(frozen=True)
class Answer:
    """One of KINDS. A change has the value and the colour of its new class, if that is known."""

    kind: str
    title: str
    new_class: str | None = None
    colour: str | None = None


@dataclass(frozen=True)
class Label:
    """An answer that was given for the point with this number. `time` is in ISO 8601, in UTC."""

    point: int
    kind: str
    new_class: str | None
    reviewer: str
    time: str


def _read_points(rows: Any) -> tuple[Point, ...]:
    return tuple(Point(n, float(x), float(y), str(old)) for n, (x, y, old) in enumerate(rows, 1))


_POINTS = Codec(_read_points, lambda points: [[p.x, p.y, p.old_class] for p in points])
_DETECTION = record(
    Detection,
    run=Key("run", TEXT),
    level=Key("level", TEXT),
    threshold=Key("threshold", NUMBER),
    mmu=Key("mmu", TEXT),
    min_width_m=Key("min_width_m", NUMBER),
    profile=Key("profile", nullable(TEXT)),
    split=Key("split", FLAG),
)
_STRATUM = record(
    Stratum,
    name=Key("name", TEXT),
    kind=Key("kind", TEXT),
    pixels=Key("pixels", WHOLE),
    transition=Key("transition", nullable(several(TEXT))),
)
_DESIGN = record(
    SampleDesign,
    drawn=Key("drawn", TEXT),
    detection=Key("cut", _DETECTION),
    strata=Key("strata", several(_STRATUM)),
    strata_of_points=Key("strata_of_points", several(WHOLE)),
    seed=Key("seed", WHOLE),
)
_LABEL = record(
    Label,
    point=Key("point", WHOLE),
    kind=Key("kind", TEXT),
    new_class=Key("new_class", nullable(TEXT)),
    reviewer=Key("reviewer", TEXT),
    time=Key("time", TEXT),
)


def _sample_at(path: Path) -> Codec[Sample]:
    return record(
        partial(Sample, path),
        {"format": SAMPLE_FORMAT},
        crs_wkt=Key("crs", TEXT),
        size_m=Key("size_m", NUMBER),
        view_m=Key("view_m", NUMBER),
        legend=Key("legend", STORED_LEGEND),
        has_earlier_image=Key("has_earlier_image", FLAG),
        points=Key("points", _POINTS),
        design=Key("design", _DESIGN),
    )


def sample_path(folder: Path, number: int) -> Path:
    return folder / f"sample-{number}.json"


def sample_numbers(folder: Path) -> list[int]:
    """The numbers of a folder's samples, oldest first."""
    found = (_NAME.fullmatch(path.name) for path in folder.glob("sample-*.json"))
    return sorted(int(match.group(1)) for match in found if match)


def newest_sample(folder: Path) -> Sample | None:
    numbers = sample_numbers(folder)
    return read_sample(sample_path(folder, numbers[-1])) if numbers else None


def write_sample(sample: Sample) -> None:
    stored = _sample_at(sample.path).write(sample)
    sample.path.write_text(json.dumps(stored) + "\n", encoding="ascii")


def read_sample(path: Path) -> Sample:
    try:
        stored = json.loads(path.read_bytes())
        formats.check_version(stored["format"], SAMPLE_FORMAT, f"The sample {path}")
        sample = _sample_at(path).read(stored)
        if len(sample.points) != len(sample.design.strata_of_points):
            raise ValueError("not every point has a stratum")
        return sample
    except (OSError, *formats.DAMAGED) as error:
        raise UserError(
            f"The sample {path} cannot be read.",
            f"Restore it from a copy, or draw another with `cartodiff sample {flag('new')}`.",
            repr(error),
        ) from error


def answers(sample: Sample, point: Point) -> list[Answer]:
    """What can be said of a point: no change first, then the changes in the legend's order."""
    if kinds := kinds_in(sample.legend):
        harmless = "No damage here" if kinds[0] in DAMAGED else "No change"
        changes = (Answer(CHANGED, kind.name, kind.value, kind.colour) for kind in kinds)
        return [Answer(UNCHANGED, harmless), *changes, Answer(UNSURE, "Cannot tell")]
    classes = sample.legend.classes
    old = next((c.name for c in classes if c.value == point.old_class), point.old_class)
    others = [c for c in classes if c.value != point.old_class]
    return [
        Answer(UNCHANGED, f"No change: still {old}"),
        *(Answer(CHANGED, f"Changed to {c.name}", c.value, c.colour) for c in others),
        Answer(CHANGED, "Changed to something else"),
        # Without the earlier image, nobody can tell an old mistake from a change.
        *([Answer(MAP_WRONG, f"No change, but never {old}")] if sample.has_earlier_image else []),
        Answer(UNSURE, "Cannot tell"),
    ]


def next_point(sample: Sample, labels: Mapping[int, Label]) -> Point | None:
    """The first point without a label. Skipping the hard ones would bias the estimates."""
    return next((point for point in sample.points if point.number not in labels), None)


def read_labels(sample: Sample) -> dict[int, Label]:
    """By a point's number, its newest label that has not been undone."""
    return {label.point: label for label in _standing(sample).values()}


def store_label(sample: Sample, point: Point, answer: Answer, *, reviewer: str) -> Label:
    """The label is on disk when this returns."""
    label = Label(point.number, answer.kind, answer.new_class, reviewer, _now())
    _append(sample, _LABEL.write(label))
    return label


def undo_label(sample: Sample, *, reviewer: str) -> Point | None:
    """Take back this reviewer's newest label, and return its point. An older one counts again."""
    for entry, label in reversed(_standing(sample).items()):
        if label.reviewer == reviewer:
            _append(sample, {"undoes": entry, "reviewer": reviewer, "time": _now()})
            return sample.points[label.point - 1]
    return None


def _standing(sample: Sample) -> dict[str, Label]:
    """The labels that have not been undone, oldest first, by the id of their line."""
    standing: dict[str, Label] = {}
    for entry in read_lines(sample.labels_path, SAMPLE_FORMAT):
        with suppress(*formats.DAMAGED):
            if "undoes" in entry:
                standing.pop(entry["undoes"], None)
            elif entry["kind"] in KINDS and entry["point"] in range(1, len(sample.points) + 1):
                standing[entry["id"]] = _LABEL.read(entry)
    return standing


def _append(sample: Sample, entry: Mapping[str, Any]) -> None:
    line = as_line({"format": SAMPLE_FORMAT, "id": uuid.uuid4().hex, **entry})
    append_line(sample.labels_path, line, "label", make_folder=False)


def _now() -> str:
    return datetime.now(timezone.utc).isoformat(timespec="seconds")
