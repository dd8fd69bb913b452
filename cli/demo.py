"""The demo: a land-cover detection on a generated town, scored against its known changes."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..core.contract.errors import NoWeightsError
from ..core.contract.events import Finished
from ..core.contract.jobs.folders import EvaluateJob
from ..core.contract.jobs.land_cover import DetectJob
from ..core.contract.jobs.tools import DemoJob
from ..core.contract.planted import headed
from ..core.demo import folder as demo
from ..core.demo.scene import write_scene
from ..core.methods.commands import evaluate
from ..core.methods.land_cover.detect import detect
from ..core.reporting import Reporter
from ..core.training.schedule import TRAINING
from ..core.training.train import Dataset, Trainer

_DRAWING = "Drawing the town"
# With a time limit, training ends after this many steps at the latest.
_MOST_STEPS = 700


def run(job: DemoJob, trainer: Trainer, reporter: Reporter) -> Finished:
    folder = Path(job.out).absolute()
    result = folder / demo.RESULT
    demo.claim(folder)
    reporter.expect({_DRAWING: 8, TRAINING: 60 * (job.minutes or 1) + 20})
    with reporter.stage(_DRAWING):
        scene = write_scene(folder)
    detection = DetectJob(
        map=str(scene.map),
        before=str(scene.before),
        after=str(scene.after),
        out=str(result),
        steps=_MOST_STEPS if job.minutes else None,
        minutes=job.minutes,
    )
    found = detect(detection, partial(_train_anyway, trainer), reporter)
    figures = evaluate(EvaluateJob(str(result), str(scene.current)), reporter).figures

    objects = figures["object"]
    hits = round(objects["recall"] * objects["true"])
    false_alarms = round((1 - objects["precision"]) * objects["reported"])
    notes = [f"{hits} of {objects['true']} true changes found", f"False alarms: {false_alarms}"]
    demo.write_preview(folder / demo.PREVIEW, scene, result, notes=["Against the truth", *notes])
    demo.write_demo_project(folder / demo.PROJECT, scene, result)
    summary = (
        f"Found {hits} of the town's {objects['true']} true changes; false alarms: {false_alarms}. "
        f"See {demo.PREVIEW}, or open {demo.PROJECT} in QGIS."
    )
    return Finished(headed(summary, found.figures), str(folder), {**found.figures, **figures})


def _train_anyway(
    trainer: Trainer, dataset: Dataset[Any, Any], path: Path, reporter: Reporter
) -> None:
    """The demo needs no network, and the town is simple enough to be learnt from scratch."""
    try:
        trainer(dataset, path, reporter)
    except NoWeightsError as error:
        reporter.warn(f"{error.cause} So the demo trains from scratch.")
        trainer(replace(dataset, job=replace(dataset.job, from_scratch=True)), path, reporter)
