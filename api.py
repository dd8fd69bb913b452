"""The public Python API. No other module of the package is public.

from cartodiff.api import DetectJob, run

finished = run(DetectJob(map="map.gpkg", before="2019.tif", after="2024.tif", out="result"))
print(finished.figures["objects"])
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import replace

from .cli.commands import run_job
from .core.contract.errors import Cancelled, UserError
from .core.contract.events import Finished, Learning, Listener, Notice, Progress
from .core.contract.jobs.buildings import BuildingsDetectJob, BuildingsTrainJob
from .core.contract.jobs.damage import DamageDetectJob, DamageTrainJob
from .core.contract.jobs.folders import EvaluateJob, RefineJob
from .core.contract.jobs.land_cover import CheckJob, ClassifyJob, DetectJob, TrainJob
from .core.contract.jobs.projects import NextJob, ProjectCreateJob, ProjectRunJob, ProjectStatusJob
from .core.contract.jobs.report import ReportJob, SampleJob
from .core.contract.jobs.review import LearnJob, ReviewJob
from .core.contract.jobs.segments import SegmentsDetectJob, SegmentsTrainJob
from .core.contract.jobs.tools import ExportJob
from .core.contract.jobs.update import ApplyJob, UpdateJob
from .core.contract.options import Job, Kind

__all__ = [
    "ApplyJob",
    "BuildingsDetectJob",
    "BuildingsTrainJob",
    "Cancelled",
    "CheckJob",
    "ClassifyJob",
    "DamageDetectJob",
    "DamageTrainJob",
    "DetectJob",
    "EvaluateJob",
    "ExportJob",
    "Finished",
    "LearnJob",
    "Learning",
    "NextJob",
    "Notice",
    "Progress",
    "ProjectCreateJob",
    "ProjectRunJob",
    "ProjectStatusJob",
    "RefineJob",
    "ReportJob",
    "ReviewJob",
    "SampleJob",
    "SegmentsDetectJob",
    "SegmentsTrainJob",
    "TrainJob",
    "UpdateJob",
    "UserError",
    "run",
]


def run(job: Job, *, listener: Listener | None = None) -> Finished:
    """Do a job in this process. A job's fields are its command's options; paths may be `Path`s.

    Raises UserError for what the caller can put right. `listener` hears Progress, Notice and
    Learning events, and may raise Cancelled to stop the job, which leaves earlier results whole.
    """
    given = {name: _as_declared(getattr(job, name), o.kind) for name, o in job.options().items()}
    return run_job(replace(job, **given), listener)


def _as_declared(value: object, kind: Kind) -> object:
    """Takes what is natural in Python: a `Path`, a list, one name or number, or metres."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is not None and kind in (Kind.CHOICES, Kind.NAMES):
        names = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
        return tuple(map(str, names))
    if isinstance(value, int | float) and kind in (Kind.LENGTH, Kind.AREA):
        return str(value)
    return tuple(value) if isinstance(value, list) else value
