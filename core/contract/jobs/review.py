"""The jobs of the review, and the ranking that one of them hands to the dock."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, ClassVar

from .. import results
from ..options import REQUIRED, Kind, amend, like, option
from ..results import CACHE
from ..run_record import STORED_INPUTS, STORED_SETTINGS
from .damage import DamageDetectJob
from .folders import FolderJob, RefineJob

RANKING = "ranking.json"
RANKING_FORMAT = 1


@dataclass(frozen=True)
class ReviewJob(FolderJob):
    """Say how far the review is; accept the surest objects, or merge verdicts from elsewhere.

    People give their verdicts in QGIS. Accepting by score is for unattended use, and replaces what
    it accepted before.
    """

    command: ClassVar[str] = "review"
    heading: ClassVar[str] = "Accept the surest changes"
    explanation: ClassVar[str] = (
        "Accepts changed objects by their score, for updating a map unattended, and says how far "
        "the review is. To judge changes one by one, use Raster ▸ Cartodiff ▸ Review Changes."
    )

    accept_above: float | None = option(
        None,
        Kind.SHARE,
        "Accept above this score",
        "Objects with a higher score are accepted, unless they are flagged or judged already. With "
        "fixed boundaries, polygons of which most has changed are accepted instead.",
    )
    merge: str | None = option(
        None,
        Kind.FOLDER,
        "Merge verdicts from",
        "Another copy of the result folder, or one log file, whose verdicts are taken in.",
    )
    adopt: bool = option(
        False,
        Kind.SWITCH,
        "Adopt earlier verdicts",
        "Let the verdicts that were given before the map or the images changed count again.",
    )


@dataclass(frozen=True)
class RankJob(FolderJob):
    """Order the candidates by what the verdicts so far have taught.

    The review dock runs this by itself. Run it beforehand to have a large scene's imagery read.
    """

    command: ClassVar[str] = "rank"

    seconds: float | None = option(
        None,
        Kind.NUMBER,
        "Seconds",
        "Read imagery for about this long; the next run goes on from there.",
    )
    fetch: bool = like(RefineJob, "fetch", False)


@dataclass(frozen=True)
class LearnJob(FolderJob):
    """Let a land-cover model learn from people's verdicts, and score the rest again.

    The new model is kept only if it is better on verdicts that were held out. Verdicts stay.
    """

    command: ClassVar[str] = "learn"
    heading: ClassVar[str] = "Learn from verdicts"
    explanation: ClassVar[str] = (
        "Lets a land-cover model learn from the accepted, corrected and rejected changes of a "
        "result or a project. If it is then better on verdicts that were held out, it is kept, "
        "and all that nobody has reviewed is scored again. Verdicts stay."
    )

    folder: str = amend(
        REQUIRED, label="Result or project", help="The folder of a detection or of a project."
    )
    forget: bool = option(
        False,
        Kind.SWITCH,
        "Forget the verdicts",
        "Take back all that the model has learnt from verdicts, and restore its own scores.",
    )
    fetch: bool = like(RefineJob, "fetch", False)


_ANYWHERE = (-math.inf, math.inf)


@dataclass(frozen=True)
class ProposeJob(FolderJob):
    """Propose an outline and a class for a missed change at a point. Nothing is written.

    The review dock runs this for a click. The figures give the outline as WKB, in hexadecimal.
    """

    command: ClassVar[str] = "propose"

    x: float = option(REQUIRED, Kind.NUMBER, "X", "East, in the map's CRS.", limits=_ANYWHERE)
    y: float = option(REQUIRED, Kind.NUMBER, "Y", "North, in the map's CRS.", limits=_ANYWHERE)
    to_class: str | None = option(
        None, Kind.TEXT, "New class", "What is there now.", otherwise="told from the imagery"
    )
    fetch: bool = like(RefineJob, "fetch", False)


def job_to_learn(folder: Path) -> DamageDetectJob:
    """The job that made a damage result. Run again, it learns from the grades given since."""
    run = results.read_run(folder)
    settings = run.settings
    known = {**STORED_SETTINGS.write(settings), **STORED_INPUTS.write(run.inputs)}
    known["out"] = str(folder)
    known["profile"] = str(folder / results.PROFILE) if settings.profile else None
    known["min_width"] = f"{settings.min_width_m}m" if settings.min_width_m else None
    given = {
        f.name: known[f.name] for f in fields(DamageDetectJob) if known.get(f.name) is not None
    }
    options: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in given.items()}
    return DamageDetectJob(**options)


def edition(folder: Path) -> str:
    """What changes whenever a result's candidates do. It is empty while they are being replaced."""
    changes = folder / results.CHANGES
    try:
        run = (folder / results.RUN).stat()
        # QGIS may touch a GeoPackage that it merely opens, so its time says nothing.
        size = changes.stat().st_size if changes.exists() else 0
    except OSError:
        return ""
    return f"{run.st_mtime_ns:x}-{run.st_size:x}-{size:x}"


def write_ranking(path: Path, of_edition: str, fids_by_level: dict[str, list[int]]) -> None:
    record = {"format": RANKING_FORMAT, "edition": of_edition, "fids": fids_by_level}
    path.write_text(json.dumps(record, separators=(",", ":")), encoding="utf-8")


def read_ranking(folder: Path, of_edition: str) -> dict[str, list[int]]:
    """For each level, its candidates' ids, likeliest first. Empty if none fits this edition."""
    try:
        record = json.loads((folder / CACHE / RANKING).read_bytes())
        fits = (record["format"], record["edition"]) == (RANKING_FORMAT, of_edition)
        return dict(record["fids"]) if fits else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}
