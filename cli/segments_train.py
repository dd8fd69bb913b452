"""Learn which segments have changed."""

from __future__ import annotations

from ..core.contract.events import Finished
from ..core.contract.segment_jobs import SegmentsTrainJob
from ..core.reporting import Reporter

JOB = SegmentsTrainJob
OPTIONS = {
    "out": ("FILE", "The model file (.onnx) to write."),
    "segmenter": ("", "How to cut the imagery into segments."),
    "segment_on": ("", "Which imagery to cut."),
    "objects": ("LAYER", "Your own polygons, in place of segments."),
    "changes": ("MASK", "Polygons, or a raster that is not 0, where the ground has changed."),
    "before_buildings": ("LAYER", "The footprints at the earlier date."),
    "after_buildings": ("LAYER", "The footprints at the later date."),
}


def run(job: SegmentsTrainJob, reporter: Reporter) -> Finished:
    from ..core.segments.train import train

    return train(job, reporter)
