"""The commands that take a finished result. Each does what the result's method hands over."""

from __future__ import annotations

from ..accuracy import evaluate as evaluating
from ..contract.events import Finished
from ..contract.jobs.folders import EvaluateJob, RefineJob
from ..contract.jobs.report import ReportJob
from ..contract.jobs.review import RankJob, ReviewJob
from ..contract.jobs.update import UpdateJob
from ..pipeline import finishing
from ..pipeline.method import Method
from ..report import writing as reporting
from ..reporting import Reporter
from ..results.result import open_result
from ..review import progress
from ..update import update as updating
from .buildings.method import METHOD as BUILDINGS
from .damage.method import METHOD as DAMAGE
from .land_cover.method import METHOD as LAND_COVER
from .segments.method import METHOD as SEGMENTS

BY_NAME = {method.spec.name: method for method in (LAND_COVER, SEGMENTS, BUILDINGS, DAMAGE)}


def method_of(folder: str) -> Method:
    return BY_NAME[open_result(folder).method.name]


def refine(job: RefineJob, reporter: Reporter) -> Finished:
    return finishing.refine(job, method_of(job.folder), reporter)


def review(job: ReviewJob, reporter: Reporter) -> Finished:
    finished, add = progress.review(job, reporter), method_of(job.folder).after_review
    return add(open_result(job.folder), finished) if add else finished


def rank(job: RankJob, reporter: Reporter) -> Finished:
    return method_of(job.folder).rank(job, reporter)


def update(job: UpdateJob, reporter: Reporter) -> Finished:
    result = open_result(job.folder)
    return updating.update(job, result, BY_NAME[result.method.name].update, reporter)


def evaluate(job: EvaluateJob, reporter: Reporter) -> Finished:
    return evaluating.evaluate(job, method_of(job.folder).measure, reporter)


def report(job: ReportJob, reporter: Reporter) -> Finished:
    return reporting.report(job, method_of(job.folder).report, reporter)
