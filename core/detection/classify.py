"""`classify`: from a model and an image to a raster of classes."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..arrays import NO_CLASS, Ints
from ..contract.events import Finished
from ..contract.jobs import ClassifyJob
from ..grid import Tile
from ..inference.logits import likeliest
from ..inference.model import Model, check_bands, open_model
from ..inputs.imagery import open_image
from ..inputs.working_grid import working_grid
from ..outputs.rasters import class_writer
from ..outputs.staging import refuse_to_overwrite, staged_file
from ..reporting import Reporter
from ..runner import run_tiles
from ..survey.survey import SURVEYING, survey_images, survey_seconds
from .sources import extent_of

CLASSIFYING = "Classifying"
SECONDS_PER_MEGAPIXEL = 0.4


def classify(job: ClassifyJob, reporter: Reporter) -> Finished:
    out = Path(job.out).absolute()
    refuse_to_overwrite([out], [job.image, job.model, job.area])
    model, image = open_model(job.model, device=job.device), open_image(job.image)
    check_bands(model, [image])
    grid = working_grid([image], resolution_m=model.card.resolution_m)
    extent, legend = extent_of(grid, job.area), model.card.legend
    seconds = extent.megapixels * SECONDS_PER_MEGAPIXEL
    reporter.expect({SURVEYING: survey_seconds(grid, 1) / 3, CLASSIFYING: seconds})

    def work(tile: Tile) -> Ints:
        place = extent.on_working_grid(tile)
        frame = model.frame(place)
        pixels, part = view.read(frame), place.inside(frame)
        wanted = extent.wanted(tile) & pixels.valid[part]
        if not wanted.any():
            return np.full(tile.shape, NO_CLASS, np.int16)
        classes = likeliest(model.read(pixels.values).logits, model.card.stride, part)
        return np.where(wanted, classes, NO_CLASS)

    counts = np.zeros(len(legend) + 1, np.int64)
    with staged_file(out) as path:
        with reporter.stage(SURVEYING) as advance:
            (view,) = survey_images([image], grid, advance)
        say_device(model, reporter)
        with reporter.stage(CLASSIFYING) as advance, class_writer(path, extent.grid, legend) as put:
            for tile, classes in run_tiles(work, extent.tiles(), advance):
                put(tile, classes)
                counts += np.bincount(classes.ravel() + 1, minlength=len(counts))
    areas = zip(legend.classes, (counts[1:] * grid.pixel_area).tolist(), strict=True)
    figures = {"device": model.device, "area_m2": {c.value: area for c, area in areas}}
    return Finished(f"Classified {counts[1:].sum() / 1e6:,.1f} megapixels.", str(out), figures)


def say_device(model: Model, reporter: Reporter) -> None:
    reporter.say(f"Running the model on the {'GPU (CUDA)' if model.device == 'cuda' else 'CPU'}.")
