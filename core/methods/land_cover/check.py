"""`check`: all that `detect` does before its long work, and an account of it."""

from __future__ import annotations

import math
import shutil
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from affine import Affine

from ...alignment.lattice import spread_windows
from ...arrays import NO_CLASS, Floats, Ints
from ...contract.events import Finished, Notice
from ...contract.jobs.land_cover import CheckJob
from ...contract.redaction import without_secrets
from ...inference.runtime import usable_device
from ...inputs.imagery import Image
from ...inputs.limits import some_of
from ...inputs.maps import VectorMap
from ...inputs.projection import crs_name, project_bounds
from ...inputs.working_grid import resolution_of
from ...outputs.staging import check_result_folder
from ...pipeline.run import outlining_seconds
from ...reporting import Advance, Reporter, part_of
from ...results.thresholds import Thresholds, chosen_mmu, compile_rules
from ...tiling.grid import Grid, Tile
from ...tiling.runner import run_tiles
from ...training.blocks import FEWEST_PIXELS
from .check_text import account_of
from .detect import expected_seconds_by_stage
from .paper import as_published
from .sources import Sources, open_sources

EXACT_UP_TO_PX = 25_000_000
_WINDOWS_ACROSS, _WINDOW_PX = 12, 128

CHECKING = "Checking the inputs"

# Compressed rasters and outlines take up to this; a model with its checkpoints takes the rest.
_BYTES_PER_PIXEL, _BYTES_PER_VERTEX, _MODEL_BYTES = 0.8, 50, 60_000_000
_LITTLE_OBSERVED = 0.5


@dataclass(frozen=True)
class ClassAreas:
    """Of the area of interest. `observed_share` is of its mapped part, and from a sample."""

    area_m2: float
    class_areas_m2: Floats
    observed_share: float


def measure_classes(sources: Sources, advance: Advance) -> ClassAreas:
    """A large scene's classes are counted on a coarser grid."""
    grid, mask = sources.extent.grid, sources.extent.mask
    read_map = sources.land_map.reader(grid.crs)
    step = math.ceil(math.sqrt(grid.land_px / EXACT_UP_TO_PX))
    rows, cols = (math.ceil(side / step) for side in grid.shape)
    scale = Affine.scale(grid.width / cols, grid.height / rows)
    coarse = Grid(grid.crs, grid.transform @ scale, rows, cols, land=grid.land)

    def count(tile: Tile) -> Ints:
        classes = read_map(coarse.at(tile))
        wanted = classes[mask.read(coarse.at(tile))] if mask else classes.ravel()
        return np.bincount(wanted + 1, minlength=len(sources.legend) + 1)

    def count_seen(tile: Tile) -> tuple[int, int]:
        place = grid.at(tile)
        wanted = read_map(place) != NO_CLASS
        if mask:
            wanted &= mask.read(place)
        seen = wanted & ~sources.clouds.read(place) if sources.clouds else wanted
        for image in sources.images if wanted.any() else ():
            seen = seen & image.read(place).valid
        return int(wanted.sum()), int(seen.sum())

    counted = run_tiles(count, coarse.tiles(), part_of(advance, 0, 0.5))
    areas_m2 = np.sum([counts for _, counts in counted], axis=0) * coarse.pixel_area
    windows = spread_windows(grid, across=_WINDOWS_ACROSS, size_px=_WINDOW_PX)
    counts = run_tiles(count_seen, windows, part_of(advance, 0.5, 1))
    mapped, seen = np.sum([found for _, found in counts], axis=0).tolist()
    return ClassAreas(float(areas_m2.sum()), areas_m2[1:], seen / mapped if mapped else 1.0)


def check(job: CheckJob, reporter: Reporter) -> Finished:
    if job.out:
        check_result_folder(Path(job.out).absolute())
    job = as_published(job)
    sources = open_sources(job)
    thresholds = Thresholds(mmu=sources.mmu).altered_by(job)
    if thresholds.profile:
        thresholds.profile.check(sources.legend)
    compile_rules(thresholds, sources.legend, sources.grid)
    with reporter.stage(CHECKING) as advance:
        areas = measure_classes(sources, advance)

    grid, matching = sources.extent.grid, sources.matching
    mmu_px = thresholds.mmu.in_pixels(grid.pixel_area)
    mapped = float(areas.class_areas_m2.sum()) / max(areas.area_m2, 1e-9)
    dates = zip(("before", "after")[-len(sources.images) :], sources.images, strict=True)
    figures: dict[str, Any] = {
        "grid": {
            "crs": crs_name(grid.crs),
            "resolution_m": grid.resolution,
            "width": grid.width,
            "height": grid.height,
            "megapixels": sources.extent.megapixels,
            "area_m2": areas.area_m2,
            "mmu_px": mmu_px,
            "mmu_m2": mmu_px * grid.pixel_area,
            "mmu_automatic": chosen_mmu(job.mmu, job.profile) is None,
        },
        "images": {date: _describe_image(image) for date, image in dates},
        "classes": _describe_classes(sources, areas),
        "model_classes": [
            {"name": name, "map_classes": list(values)}
            for name, values in (matching.by_name if matching else ())
        ],
        "overlap": {
            "map": _share_of_map(sources),
            "mapped": mapped,
            "observed": mapped * areas.observed_share,
        },
        "unmapped": "unknown" if sources.legend.background is None else "background",
        "class_field": sources.land_map.class_field,
        "flaws": asdict(sources.geometry_errors) if sources.geometry_errors else {},
        "device": sources.model.device if sources.model else usable_device(job.device),
        "seconds": sum(expected_seconds_by_stage(job, sources, thresholds).values())
        + outlining_seconds(sources.extent),
        "disk_bytes": _disk_bytes(sources),
    }
    notices = (*sources.notices, *_doubts(job, figures, areas))
    reporter.tell(notices)
    figures["notices"] = list(dict.fromkeys([*(n.text for n in notices), *reporter.warnings]))
    return Finished(account_of(figures), "", figures)


def _describe_image(image: Image) -> dict[str, Any]:
    return {
        "path": without_secrets(image.path),
        "sheets": len(image.sheets),
        "file_bands": image.layout.count,
        "bands": list(image.bands),
        "band_kinds": list(image.kinds) if image.layout.described and not image.grey else [],
        "product": image.product,
        "cloud_mask": image.cloud_mask,
        "data_type": image.layout.data_type,
        "resolution_m": resolution_of(image),
        "crs": crs_name(image.grid.crs),
    }


def _describe_classes(sources: Sources, areas: ClassAreas) -> list[dict[str, Any]]:
    """The map's own classes. Those that only a model has are among its `model_classes`."""
    matching, legend = sources.matching, sources.legend
    records = []
    for position in matching.moves.tolist() if matching else range(len(legend)):
        land_class, area_m2 = legend.classes[position], float(areas.class_areas_m2[position])
        if matching:
            card = matching.model.card
            checked = position < len(card.legend) and position not in card.unlearnt
        else:
            checked = area_m2 >= FEWEST_PIXELS * sources.grid.pixel_area
        stand_ins = matching.by_name if matching else ()
        records.append(
            {
                **asdict(land_class),
                "area_m2": area_m2,
                "background": position == legend.background,
                "checked": checked,
                "model_classes": [name for name, values in stand_ins if land_class.value in values],
            }
        )
    return records


def _share_of_map(sources: Sources) -> float:
    land_map, grid = sources.land_map, sources.extent.grid
    whole = shapely.box(*land_map.own_bounds)
    worked_on = project_bounds(grid.bounds, grid.crs, land_map.crs)
    return float(whole.intersection(shapely.box(*worked_on)).area / whole.area) if worked_on else 0


def _disk_bytes(sources: Sources) -> int:
    land_map, grid = sources.land_map, sources.extent.grid
    if isinstance(land_map, VectorMap):
        vertices = int(shapely.get_num_coordinates(land_map.layer.features.shapes).sum())
        map_bytes: float = vertices * _BYTES_PER_VERTEX
    else:
        map_bytes = land_map.grid.height * land_map.grid.width * _BYTES_PER_PIXEL / 8
    model_bytes = 0 if sources.model else _MODEL_BYTES
    return round(grid.land_px * _BYTES_PER_PIXEL + map_bytes + model_bytes + 1e6)


def _doubts(job: CheckJob, figures: dict[str, Any], areas: ClassAreas) -> list[Notice]:
    texts = []
    if unchecked := [c["name"] for c in figures["classes"] if c["area_m2"] and not c["checked"]]:
        why = "The model does not know" if job.model else "The map has too little to learn of"
        texts.append(f"{why} these classes, so they will not be checked: {some_of(unchecked)}.")
    if not job.model and sum(c["checked"] for c in figures["classes"]) < 2:
        texts.append("The map has fewer than two classes to learn from here, so a run would fail.")
    if areas.observed_share < _LITTLE_OBSERVED:
        texts.append(f"The imagery shows only {areas.observed_share:.0%} of the mapped land.")
    if job.out:
        folder = Path(job.out).absolute()
        free = shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free
        if free < figures["disk_bytes"]:
            texts.append(f"The disk that holds {folder} has only {free / 1e6:,.0f} MB free.")
    return [Notice(text, warning=True) for text in texts]
