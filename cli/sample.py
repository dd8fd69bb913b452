"""Draw a blind random sample, to measure what was missed.

Label its points in the review dock. Once there is a sample, this prints the estimates so far; the
report has them in full. No sample and no label is ever overwritten.
"""

from __future__ import annotations

from ..core.contract.events import Finished
from ..core.contract.report_jobs import SampleJob
from ..core.reporting import Reporter

JOB = SampleJob
OPTIONS = {
    "points": ("N", "How many points to draw. Four times as many halve the intervals."),
    "new": ("", "Draw a further sample. It adds to earlier ones of the same changes."),
}


def run(job: SampleJob, reporter: Reporter) -> Finished:
    from ..core.accuracy.sampling import sample

    return sample(job, reporter)
