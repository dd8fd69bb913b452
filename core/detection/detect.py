"""`detect`: from an outdated map and new imagery to a result folder."""

from __future__ import annotations

from pathlib import Path

from ..contract import results
from ..contract.events import Finished
from ..contract.jobs import DetectJob
from ..learning.course import Trainer, expected_seconds
from ..levels.cut import Cut
from ..levels.rules import compile_rules
from ..levels.writing import OUTLINING, finish_result
from ..outputs.map_copy import copy_map
from ..outputs.resuming import RESUME
from ..outputs.staging import check_result_folder, refuse_to_overwrite, staged_folder
from ..reporting import Reporter
from ..result import Result
from ..survey.survey import SURVEYING, survey_seconds
from .classify import SECONDS_PER_MEGAPIXEL
from .land_cover import COMPARING, score_land_cover
from .sources import Sources, open_sources, tell


def detect(job: DetectJob, trainer: Trainer, reporter: Reporter) -> Finished:
    folder = Path(job.out).absolute()
    check_result_folder(folder)
    cut = Cut(split=job.compare != "plain").altered_by(job)
    sources = open_sources(job)
    if cut.profile:
        cut.profile.check(sources.legend)
        compile_rules(cut, sources.legend, sources.grid)
    # A run may use the model or the profile that an earlier one left in this folder.
    reused = sources.model and sources.model.path == (folder / results.MODEL).resolve()
    outdated = [name for name in results.FILES if not (reused and name == results.MODEL)]
    inputs = [job.map, job.before, job.after, job.updated_map, job.area, job.cloud_mask]
    refuse_to_overwrite([folder / name for name in outdated], inputs)

    tell(sources.notices, reporter)
    reporter.expect(expected_seconds_by_stage(job, sources))
    with staged_folder(folder, outdates=outdated, clears=RESUME) as work:
        copy_map(sources.land_map, work, within=sources.extent.grid)
        run = score_land_cover(job, sources, cut, trainer, work, reporter)
        run["files"] = [name for name in results.NEEDED if (work / name).exists()]
        result = Result(work, run, sources.extent.grid, sources.land_map.crs, sources.legend)
        return finish_result(result, cut, work, reporter)


def expected_seconds_by_stage(job: DetectJob, sources: Sources) -> dict[str, float]:
    dates, megapixels = len(sources.images), sources.extent.megapixels
    return {
        SURVEYING: survey_seconds(sources.grid, dates),
        **({} if sources.model else expected_seconds(job, sources.grid)),
        COMPARING: 1 + dates * megapixels * SECONDS_PER_MEGAPIXEL,
        OUTLINING: 1 + megapixels / 15,
    }
