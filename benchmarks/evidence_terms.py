"""The terms of the evidence all over a case, beside its truth, on a thinned grid."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import rasterio
from cartodiff.core.arrays import Array
from cartodiff.core.contract.results import MODEL
from cartodiff.core.methods.land_cover.compare import calibrate, measure
from cartodiff.core.methods.land_cover.detect import prepare_scene
from cartodiff.core.methods.land_cover.sources import on_grid, open_sources
from cartodiff.core.methods.land_cover.weights import PROBE_SHARE, spectral_share
from cartodiff.core.pipeline.opening import align_dates
from cartodiff.core.reporting import Reporter
from cartodiff.core.results.thresholds import Thresholds
from cartodiff.core.tiling.grid import TILE_PX
from cartodiff.models.tasks.land_cover import train
from cases import Case
from rasterio.vrt import WarpedVRT

NOT_JUDGED = 255


def measure_case(case: Case, seed: int, out: Path) -> dict[str, Array]:
    """With the model that accuracy.py left in `out`, or a new one. The terms stay there too."""
    kept = out / f"{case.name}-seed{seed}"
    if not (path := kept / "terms.npz").exists():
        kept.mkdir(parents=True, exist_ok=True)
        np.savez(path, allow_pickle=False, **_measure(case, seed, kept))
    with np.load(path) as stored:
        return dict(stored)


def _measure(case: Case, seed: int, kept: Path) -> dict[str, Array]:
    job, reporter = replace(case.job(seed), out=str(kept), precision="float32"), Reporter()
    if (model := kept / "default" / MODEL).exists():
        job = replace(job, model=str(model))
    sources, thresholds = open_sources(job), Thresholds().altered_by(job)
    grid, labels = sources.grid, on_grid(sources.land_map, sources.grid)
    views = align_dates(job, sources.images, grid, reporter, clouds=None, align_with=labels)
    scene = prepare_scene(job, sources, thresholds, views, train, reporter, kept)
    calibration = calibrate(scene, len(sources.legend))
    zoom = scene.model.card.zoom
    step = 1 if zoom > 1 else round(2 / zoom)
    thinned = np.s_[step // 2 :: step, step // 2 :: step]

    place = {
        "crs": grid.crs,
        "transform": grid.transform,
        "height": grid.height,
        "width": grid.width,
    }
    with (
        rasterio.open(case.folder / case.facts["truth"]) as source,
        WarpedVRT(source, **place, nodata=NOT_JUDGED) as warped,
    ):
        arrays: dict[str, Array] = {"truth": warped.read(1)[thinned]}
    for tile in grid.whole.split(TILE_PX):
        if (measured := measure(scene, calibration, tile, everywhere=True)) is None:
            continue
        evidence = measured.evidence
        terms = {**evidence.terms, "rival": measured.later.rival}
        terms |= {} if evidence.apart is None else {"apart": evidence.apart}
        layers = {name: evidence.positions.spread(values) for name, values in terms.items()}
        for name, values in {
            **layers,
            "observed": measured.observed,
            "map": measured.mapped,
        }.items():
            own = values[measured.own][thinned]
            whole = arrays.setdefault(name, np.zeros(arrays["truth"].shape, np.float16))
            whole[tile.row // step :, tile.col // step :][: len(own), : own.shape[1]] = own
    arrays["side"] = np.array(calibration.scoring.scale.side_px / step)
    arrays["mmu"] = np.array(thresholds.mmu.in_pixels(grid.pixel_area) / step**2)
    arrays["spectral share"] = np.array(spectral_share(grid.resolution, views[0].band_count))
    arrays[PROBE_SHARE] = np.array(scene.model.card.settings[PROBE_SHARE])
    return arrays
