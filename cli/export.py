"""Write a model for the Deepness plugin.

Deepness applies one fixed standardisation, so the model is fitted to the brightness of an image.
"""

from __future__ import annotations

from ..core.contract.events import Finished
from ..core.contract.jobs import ExportJob
from ..core.reporting import Reporter

JOB = ExportJob
OPTIONS = {
    "image": ("IMAGE", "An image like those that Deepness will be given."),
    "out": ("FILE", "The model for Deepness (.onnx)."),
}


def run(job: ExportJob, reporter: Reporter) -> Finished:
    from ..core.inference.exporting import export

    return export(job, reporter)
