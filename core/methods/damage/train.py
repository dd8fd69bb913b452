"""`damage train`: from graded buildings to a model file."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import shapely

from ...alignment.align import ALIGNING, alignment_seconds
from ...alignment.views import MapView, Stack
from ...arrays import Ints
from ...contract.damage_levels import LEGEND, LEVELS
from ...contract.errors import UserError
from ...contract.events import Finished
from ...contract.jobs.damage import DamageTrainJob
from ...contract.methods import DAMAGE
from ...contract.options import flag
from ...inference.model import Model
from ...inputs.maps import VectorMap
from ...inputs.vectors import PlacedShapes
from ...pipeline.opening import open_pair
from ...pipeline.training import run_training
from ...reporting import Reporter
from ...training.blocks import LabelledImage
from ...training.schedule import SAMPLING, TRAINING
from ...training.train import Trainer, learn
from . import xbd
from .dataset import DamageDataset, budget_of, prepare_dataset
from .footprints import align_on_footprints, inputs_of, open_graded, open_reviewed

_SECONDS_PER_STEP = 0.5
_SOURCES = f"{flag('buildings')} with a damage field, a review ({flag('grades')}) or {flag('xbd')}"


def train(job: DamageTrainJob, trainer: Trainer, reporter: Reporter) -> Finished:
    given = [source for source in (job.buildings, job.grades, job.xbd) if source]
    if len(given) != 1:
        cause = "Several sources of" if given else "No"
        raise UserError(f"{cause} graded buildings were given.", f"Choose one: {_SOURCES}.")
    if job.xbd:
        with TemporaryDirectory(prefix="cartodiff-xbd-") as scratch:
            laid = xbd.lay_out(job.xbd, Path(scratch))
            if laid.left_out:
                reporter.say(
                    f"Not learning from the parts for scoring: {', '.join(laid.left_out)}."
                )
            reading = replace(job, before=laid.before, after=laid.after, cloud_mask=None)
            labels = open_graded(laid.buildings, xbd.FIELD)
            return _train(replace(job, before="", after=""), reading, labels, trainer, reporter)
    if job.grades:
        job = inputs_of(Path(job.grades), job)
        labels = open_reviewed(Path(str(job.grades)), reporter.warn)
    elif not (job.before and job.after):
        raise UserError(
            "Graded footprints need the images that they were graded on.",
            f"Give both {flag('before')} and {flag('after')}.",
        )
    else:
        labels = open_graded(given[0], job.damage_field, job.encoding)
    return _train(job, job, labels, trainer, reporter)


def _train(
    job: DamageTrainJob,
    reading: DamageTrainJob,
    labels: VectorMap,
    trainer: Trainer,
    reporter: Reporter,
) -> Finished:
    """`reading` names the images. For xBD they are temporary, and must not decide what resumes."""
    pair = open_pair(reading, DAMAGE, model=job.start_from, polygons=labels)
    grid, shapes = pair.grid, PlacedShapes.of(labels.layer.features, pair.grid.crs).shapes
    graded = np.isin(labels.positions, LEVELS)
    graded &= shapely.intersects(shapes, shapely.box(*grid.bounds))
    shapes, levels = shapes[graded], labels.positions[graded]
    _check_levels(levels, fewest=1 if pair.model else 2)

    def dataset() -> DamageDataset:
        # xBD's outlines were drawn on its earlier pictures.
        views = align_on_footprints(job, pair, None if job.xbd else labels, reporter)
        counts = (f"{LEGEND.classes[n].name.lower()} {(levels == n).sum():,}" for n in LEVELS)
        reporter.say(f"Graded buildings to learn from: {', '.join(counts)}.")
        labelled = LabelledImage(Stack(tuple(views)), MapView(labels.reader(grid.crs), grid))
        with reporter.stage(SAMPLING) as advance:
            return prepare_dataset(job, labelled, shapes, levels, pair.model, advance)

    def fit(kept: Path) -> Model:
        reporter.tell(pair.notices)
        training_s = 3 + budget_of(job, len(levels)).expected_s(_SECONDS_PER_STEP)
        sampling_s = 1 + min(grid.height * grid.width / 5e6, 20)
        aligning_s = alignment_seconds(grid, 2)
        reporter.expect({ALIGNING: aligning_s, SAMPLING: sampling_s, TRAINING: training_s})
        digest = hashlib.sha256(b"".join([levels.tobytes(), *shapely.to_wkb(shapes)])).hexdigest()
        key = {"grades": digest}
        return learn(job, dataset, trainer, kept, reporter, image=pair.after, key=key)

    return run_training(job, fit)


def _check_levels(levels: Ints, *, fewest: int) -> None:
    found = [LEGEND.classes[level].name.lower() for level in np.unique(levels)]
    if len(found) < fewest:
        raise UserError(
            f"All grades are '{found[0]}', so a model has nothing to tell apart."
            if found
            else "No building on the images has a level of damage.",
            "Grade some buildings of each level that occurs; ten or more of each are best.",
        )
