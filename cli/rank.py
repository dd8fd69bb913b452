"""Order the candidates by what the verdicts so far have taught.

The review dock runs this by itself. Run it beforehand to have a large scene's imagery read already.
"""

from __future__ import annotations

from ..core.contract.events import Finished
from ..core.contract.review_jobs import RankJob
from ..core.reporting import Reporter

JOB = RankJob
OPTIONS = {"seconds": ("N", "Read imagery for about this long; the next run goes on from there.")}


def run(job: RankJob, reporter: Reporter) -> Finished:
    from ..core.review.ranking import rank

    return rank(job, reporter)
