"""Find the segments that have changed between two images."""

from __future__ import annotations

from ..core.contract.events import Finished
from ..core.contract.segment_jobs import SegmentsDetectJob
from ..core.reporting import Reporter

JOB = SegmentsDetectJob
OPTIONS = {
    "out": ("DIR", "The result folder."),
    "segmenter": ("", "How to cut the imagery into segments."),
    "segment_on": ("", "Which imagery to cut."),
    "objects": ("LAYER", "Your own polygons, in place of segments."),
}


def run(job: SegmentsDetectJob, reporter: Reporter) -> Finished:
    from ..core.segments.detect import detect

    return detect(job, reporter)
