"""`classify`: from a model and an image to a raster of classes."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np

from ...alignment.align import ALIGNING, align_images, alignment_seconds
from ...alignment.views import View
from ...arrays import NO_CLASS, Array
from ...contract.events import Finished
from ...contract.jobs.land_cover import ClassifyJob
from ...inference.logits import likeliest
from ...inference.model import Model, open_checked_model
from ...inference.rescaling import rescaled_layer
from ...inference.tuning import sample_windows, tuned
from ...inputs.imagery import open_image
from ...inputs.working_grid import working_grid
from ...outputs.rasters import class_writer
from ...outputs.resuming import job_key, resumable, resume_folder_of
from ...outputs.staging import refuse_to_overwrite, staged_file
from ...pipeline.opening import Extent, extent_of, for_model, model_notices
from ...pipeline.run import running_on
from ...reporting import Reporter, part_of
from ...tiling.grid import Tile
from ...tiling.runner import on_cluster, run_tiles
from ...tiling.tile_store import TileStore

CLASSIFYING = "Classifying"
SECONDS_PER_MEGAPIXEL = 0.25


def classify(job: ClassifyJob, reporter: Reporter) -> Finished:
    out = Path(job.out).absolute()
    refuse_to_overwrite([out], [job.image, job.model, job.area])
    model = open_checked_model(job.model, device=job.device)
    image = for_model(open_image(job.image, bands=job.bands, keep_clouds=job.keep_clouds), model)
    extent = extent_of(working_grid([image], resolution_m=model.card.resolution_m), job.area)
    legend = model.card.legend
    reporter.tell((*image.notices, *model_notices(model, [image])))
    seconds = extent.megapixels * model.card.zoom**2 * SECONDS_PER_MEGAPIXEL
    reporter.expect({ALIGNING: alignment_seconds(extent.working, 1) / 3, CLASSIFYING: seconds})

    counts, kept = np.zeros(len(legend) + 1, np.int64), resume_folder_of(out)
    with on_cluster(job.scheduler, reporter), staged_file(out, clears=kept) as path:
        with reporter.stage(ALIGNING) as advance:
            (view,) = align_images([image], extent.working, advance)
        model = tuned(
            model,
            partial(sample_windows, rescaled_layer(view, model.card.zoom)),
            job.precision,
            kept,
            reporter,
        )
        key = {**job_key(job), "form": model.precision}
        store = TileStore(resumable(kept / "classification", key, reporter))
        with running_on(model, reporter), reporter.stage(CLASSIFYING) as advance:
            work = partial(_classify_tile, model, view, extent)
            store.fill(work, extent.tiles(), part_of(advance, 0, 0.95))
            with class_writer(path, extent.grid, legend) as write:
                for tile, stored in run_tiles(store.read, extent.tiles()):
                    write(tile, stored["classes"])
                    counts += np.bincount(stored["classes"].ravel() + 1, minlength=len(counts))
    areas = zip(legend.classes, (counts[1:] * extent.grid.pixel_area).tolist(), strict=True)
    figures = {"device": model.device, "area_m2": {c.value: area for c, area in areas}}
    return Finished(f"Classified {counts[1:].sum() / 1e6:,.1f} megapixels.", str(out), figures)


def _classify_tile(model: Model, view: View, extent: Extent, tile: Tile) -> dict[str, Array]:
    classes, wanted = np.full(tile.shape, NO_CLASS, np.int16), extent.wanted(tile)
    if wanted.any():
        place = extent.on_working_grid(tile)
        frame = model.frame(place)
        pixels, part = view.read(frame), place.inside(frame)
        if (wanted := wanted & pixels.valid[part]).any():
            logits = model.read(pixels.values, view, pixels.valid).logits
            np.copyto(classes, likeliest(logits, model.stride, part), where=wanted)
    return {"classes": classes}
