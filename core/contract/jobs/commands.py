"""The table of commands. A new one is a job, a function that does it, and a row here."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from ..bundles import BundleJob
from ..options import Job, flag
from .buildings import BuildingsDetectJob, BuildingsTrainJob
from .damage import DamageDetectJob, DamageTrainJob
from .folders import CountJob, EvaluateJob, RefineJob
from .land_cover import CheckJob, ClassifyJob, DetectJob, TrainJob
from .projects import NextJob, ProjectCreateJob, ProjectRunJob, ProjectStatusJob
from .report import AcceptedJob, ReportJob, SampleJob
from .review import LearnJob, ProposeJob, RankJob, ReviewJob
from .segments import SegmentsDetectJob, SegmentsTrainJob
from .tools import DemoJob, DoctorJob, ExportJob
from .update import ApplyJob, PlanJob, UpdateJob


@dataclass(frozen=True)
class Command:
    """`function` takes the job and a reporter. It is named, so that listing it imports nothing.

    With `task`, a module of `models/tasks`, it takes that module's trainer between the two. If the
    job's folder is a project's, `on_project` is called instead.
    """

    job: type[Job]
    function: str
    task: str = ""
    on_project: str = ""


# By the headings under which `--help` lists them.
SECTIONS = {
    "Land cover": (
        Command(DemoJob, "cli.demo.run", "land_cover"),
        Command(CheckJob, "core.methods.land_cover.check.check"),
        Command(DetectJob, "core.methods.land_cover.detect.detect", "land_cover"),
        Command(RefineJob, "core.methods.commands.refine"),
    ),
    "Review, update and report": (
        Command(
            ReviewJob, "core.methods.commands.review", on_project="core.projects.commands.review"
        ),
        Command(LearnJob, "core.projects.learning.learn"),
        Command(
            UpdateJob, "core.methods.commands.update", on_project="core.projects.commands.update"
        ),
        Command(ApplyJob, "core.update.apply.apply", on_project="core.projects.commands.apply"),
        Command(AcceptedJob, "core.report.accepted.accepted"),
        Command(
            ReportJob, "core.methods.commands.report", on_project="core.projects.report.report"
        ),
        Command(SampleJob, "core.accuracy.sampling.sample"),
        Command(EvaluateJob, "core.methods.commands.evaluate"),
    ),
    "Large areas and later years": (
        Command(ProjectCreateJob, "core.projects.create.create", "land_cover"),
        Command(ProjectRunJob, "core.projects.run.run"),
        Command(ProjectStatusJob, "core.projects.status.status"),
        Command(NextJob, "core.projects.cycle.next_cycle", "land_cover"),
    ),
    "Models": (
        Command(TrainJob, "core.methods.land_cover.train.train", "land_cover"),
        Command(ClassifyJob, "core.methods.land_cover.classify.classify"),
        Command(ExportJob, "core.inference.exporting.export"),
    ),
    "Other methods": (
        Command(DamageDetectJob, "core.methods.damage.detect.detect"),
        Command(DamageTrainJob, "core.methods.damage.train.train", "damage"),
        Command(SegmentsDetectJob, "core.methods.segments.detect.detect", "segments"),
        Command(SegmentsTrainJob, "core.methods.segments.train.train", "segments"),
        Command(BuildingsDetectJob, "core.methods.buildings.detect.detect"),
        Command(BuildingsTrainJob, "core.methods.buildings.train.train", "buildings"),
    ),
    "Installation": (
        Command(DoctorJob, "cli.doctor.run"),
        Command(BundleJob, "cli.bundle.run"),
    ),
    "Called by the QGIS plugin": (
        Command(CountJob, "core.pipeline.counting.count"),
        Command(RankJob, "core.methods.commands.rank"),
        Command(ProposeJob, "core.review.proposal.propose"),
        Command(PlanJob, "core.update.apply.plan"),
    ),
}
_TABLE = [command for section in SECTIONS.values() for command in section]
COMMANDS = {command.job.command: command for command in _TABLE}
# Each method's jobs that detect and train.
DETECTIONS: dict[str, Any] = {
    c.job.method: c.job for c in _TABLE if c.job.command.endswith("detect")
}
TRAININGS: dict[str, Any] = {c.job.method: c.job for c in _TABLE if c.job.command.endswith("train")}

# The help for the first word of each command that has two.
GROUPS = {
    "project": "Work through a large area in sheets.",
    "damage": "Grade the damage to buildings after a disaster.",
    "segments": "Find change between two images, without a map.",
    "buildings": "Find new and demolished buildings with surface models.",
}

# A flag that stands as a word, perhaps with a choice. Commands and names in quotes are passed over.
_FLAG = re.compile(r"`[^`]*`|(?<!\w)'[^']*'|(?<![^\s(])(--[a-z-]+)( \w+\))?(?=[.,:;)]*(?:\s|$))")


def with_labels(text: str, job: type[Job]) -> str:
    """A message of a job as QGIS shows it: each option by its label instead of its flag."""
    # A remedy may name another command's option. The job's own come last, and so prevail.
    kinds = (*(command.job for command in reversed(_TABLE)), job)
    labels = {flag(name): o.label for kind in kinds for name, o in kind.options().items()}

    def shown(found: re.Match[str]) -> str:
        if found[1] not in labels:
            return found[0]
        return f"“{labels[found[1]]}”" + (f":{found[2]}" if found[2] else "")

    return _FLAG.sub(shown, text)
