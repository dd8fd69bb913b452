"""Say how far the review is; accept the surest objects, or merge verdicts from elsewhere.

People give their verdicts in QGIS. --accept-above is for unattended use: it accepts objects, but
none that is flagged or that a person has judged, and it replaces what it accepted before.
"""

from __future__ import annotations

from ..core.contract.events import Finished
from ..core.contract.review_jobs import ReviewJob
from ..core.reporting import Reporter

JOB = ReviewJob
OPTIONS = {
    "accept_above": ("SCORE", "Accept the objects whose score is above this, from 0 to 1."),
    "merge": ("PATH", "Take in the verdicts of another copy of the result, or of one log file."),
}


def run(job: ReviewJob, reporter: Reporter) -> Finished:
    from ..core.review.progress import review

    return review(job, reporter)
