"""`damage train`: from graded buildings to a model file."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import shapely

from ...alignment.align import ALIGNING, alignment_seconds
from ...alignment.views import MapView, Stack, View
from ...arrays import Array, Ints
from ...contract.damage_jobs import LEGEND, LEVELS, DamageJob, DamageTrainJob
from ...contract.errors import UserError
from ...contract.events import Finished
from ...contract.methods import DAMAGE
from ...contract.options import flag
from ...inference.model import Model
from ...inputs.maps import VectorMap
from ...inputs.vectors import PlacedShapes
from ...pipeline.opening import Pair, align_dates, open_pair
from ...pipeline.training import run_training
from ...reporting import Reporter
from ...training.blocks import LabelledImage
from ...training.schedule import SAMPLING, TRAINING
from ...training.train import Trainer, learn
from . import xbd
from .dataset import DamageDataset, budget_of, prepare_dataset
from .footprints import inputs_of, open_graded, open_reviewed

_SECONDS_PER_STEP = 0.15
_SOURCES = f"{flag('buildings')} with a damage field, a review ({flag('grades')}) or {flag('xbd')}"


@dataclass(frozen=True)
class DamageTraining:
    """The pair's model is the one to start from."""

    job: DamageJob
    pair: Pair
    labels: VectorMap
    trainer: Trainer
    reporter: Reporter

    @cached_property
    def graded(self) -> tuple[Array, Ints]:
        """The graded buildings on the working grid, and their levels."""
        grid, levels = self.pair.grid, self.labels.positions
        shapes = PlacedShapes.of(self.labels.layer.features, grid.crs).shapes
        kept = np.isin(levels, LEVELS) & shapely.intersects(shapes, shapely.box(*grid.bounds))
        return shapes[kept], levels[kept]

    @property
    def seconds(self) -> dict[str, float]:
        grid, budget = self.pair.grid, budget_of(self.job, len(self.graded[1]))
        return {
            SAMPLING: 1 + min(grid.height * grid.width / 5e6, 20),
            TRAINING: 3 + budget.expected_s(_SECONDS_PER_STEP),
        }

    def check(self) -> None:
        found = [LEGEND.classes[level].name.lower() for level in np.unique(self.graded[1])]
        if len(found) < (1 if self.pair.model else 2):
            raise UserError(
                f"All grades are '{found[0]}', so a model has nothing to tell apart."
                if found
                else "No building on the images has a level of damage.",
                "Grade some buildings of each level that occurs; ten or more of each are best.",
            )

    def fit(self, views: list[View], kept: Path) -> Model:
        job, grid, (shapes, levels) = self.job, self.pair.grid, self.graded

        def dataset() -> DamageDataset:
            counts = (f"{LEGEND.classes[n].name.lower()} {(levels == n).sum():,}" for n in LEVELS)
            self.reporter.say(f"Graded buildings to learn from: {', '.join(counts)}.")
            labelled = LabelledImage(
                Stack(tuple(views)), MapView(self.labels.reader(grid.crs), grid)
            )
            with self.reporter.stage(SAMPLING) as advance:
                return prepare_dataset(job, labelled, shapes, levels, self.pair.model, advance)

        digest = hashlib.sha256(b"".join([levels.tobytes(), *shapely.to_wkb(shapes)])).hexdigest()
        key = {"grades": digest, "vote_weights": None}
        return learn(
            job, dataset, self.trainer, kept, self.reporter, image=self.pair.after, key=key
        )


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


def align_on_footprints(
    job: DamageJob, pair: Pair, footprints: VectorMap | None, reporter: Reporter
) -> list[View]:
    """Both dates, moved onto the footprints if there are any."""
    drawn = MapView(footprints.reader(pair.grid.crs), pair.grid) if footprints else None
    return align_dates(
        job,
        pair.images,
        pair.grid,
        reporter,
        clouds=pair.clouds,
        align_with=drawn,
        map_name="the footprints",
    )


def _train(
    job: DamageTrainJob,
    reading: DamageTrainJob,
    labels: VectorMap,
    trainer: Trainer,
    reporter: Reporter,
) -> Finished:
    """`reading` names the images. For xBD they are temporary, and must not decide what resumes."""
    pair = open_pair(reading, DAMAGE, model=job.start_from, polygons=labels)
    training = DamageTraining(job, pair, labels, trainer, reporter)
    training.check()

    def fit(kept: Path) -> Model:
        reporter.tell(pair.notices)
        reporter.expect({ALIGNING: alignment_seconds(pair.grid, 2), **training.seconds})
        # xBD's outlines were drawn on its earlier pictures.
        return training.fit(
            align_on_footprints(job, pair, None if job.xbd else labels, reporter), kept
        )

    return run_training(job, fit)
