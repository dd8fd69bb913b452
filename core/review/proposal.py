"""`propose`: an outline and a class for a click on a change that the run has missed."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import shapely
from affine import Affine
from rasterio import features
from scipy import ndimage

from ..arrays import NO_CLASS, Bools
from ..contract import kinds, results
from ..contract.errors import UserError
from ..contract.events import Finished
from ..contract.forms import SQUARED, Form
from ..contract.jobs.review import ProposeJob
from ..contract.options import flag
from ..contract.units import describe_area
from ..inputs.projection import project_shapes
from ..outlines.chips import Chip
from ..outlines.drawing import draw
from ..outlines.flooding import flooded
from ..outlines.points import largest_part
from ..outputs.rasters import NO_HEIGHT
from ..reporting import Reporter
from ..results.forms import forms_of
from ..results.outlining import Chips, candidate_of, in_pixels
from ..results.result import Result, open_result
from ..results.thresholds import Thresholds
from ..tiling.grid import Tile
from ..tiling.open_files import keeping_open

# How far from the click the network's patch is followed.
_FARTHEST_PX = 384
# The image is flooded on this many cells to either side, of which a usual change is about 32 wide.
_FLOOD_CELLS, _USUAL_CELLS = 56, 32
# A missed change that is no building is usually this many MMUs.
_USUAL_MMUS = 3


def propose(job: ProposeJob, reporter: Reporter) -> Finished:
    job.check()
    result = open_result(job.folder)
    grid, legend, thresholds = result.grid, result.legend, Thresholds.stored_in(result.folder)
    click = project_shapes(np.array([shapely.Point(job.x, job.y)]), result.crs, grid.crs)
    click, chips = in_pixels(click, grid)[0], Chips(result, _refuse)
    inside = click is not None and click.within(shapely.box(0, 0, grid.width, grid.height))
    at = Tile(int(click.y), int(click.x), 1, 1) if inside else None
    if not at or not (chips.views and chips.views[0].read(at).valid.all()):
        raise UserError("The run has no imagery at this point.", "Click within its imagery.")
    later = None if job.to_class is None else legend.find(job.to_class)
    if job.to_class is not None and later is None:
        known = ", ".join(own.value for own in legend.classes[:30])
        raise UserError(f"{flag('to_class')} is '{job.to_class}'.", f"Choose from {known}.")

    forms, mmu_px = forms_of(result, thresholds.profile), thresholds.mmu.in_pixels(grid.pixel_area)
    with keeping_open():
        earlier, later = _classes(result, chips, at, later, mmu_px)
        pair = [Form() if own == NO_CLASS else forms[own] for own in (earlier, later)]
        change = candidate_of(click, pair[0], pair[1], grid, mmu_px)
        patch = _classified(result, at, earlier, later, mmu_px)
        if patch is None:
            usual_px = change.typical_px if change.kind == SQUARED else _USUAL_MMUS * mmu_px
            patch = _flooded(chips, at, mmu_px, usual_px, gone=change.gone)
        drawn = draw([replace(change, pixels=patch)], chips, lambda done: None)
    nearest = min((own.shape for own in drawn), key=click.distance)
    shapes = grid.placed(np.array([largest_part(nearest)]))
    old, new = ("" if own == NO_CLASS else legend.classes[own].value for own in (earlier, later))
    figures = {
        "wkb": project_shapes(shapes, grid.crs, result.crs)[0].wkb.hex(),
        "from_class": old,
        "to_class": "" if result.method.grades and job.to_class is None else new,
        "area_m2": round(shapes[0].area, 2),
    }
    summary = f"{kinds.change_name(legend, old, new)}, {describe_area(shapes[0].area)}."
    return Finished(summary, str(result.folder), figures)


def _refuse(cause: str) -> None:
    raise UserError(cause, "Put the images back where they were, or draw the outline yourself.")


def _classes(
    result: Result, chips: Chips, at: Tile, later: int | None, mmu_px: float
) -> tuple[int, int]:
    """What was there and what is. Unless it is given, that is the likeliest other class."""
    legend = result.legend
    if not result.method.has_map:
        found = kinds.kinds_in(legend)
        if later is None and result.has(results.HEIGHT_CHANGE) and kinds.DEMOLISHED in found:
            steps = result.read(results.HEIGHT_CHANGE, at.grown(3))
            found = [kinds.DEMOLISHED] if steps[steps != NO_HEIGHT].sum() < 0 else found
        kind = found[0] if later is None else legend.classes[later]
        was = kinds.earlier_of(kind) if kind in kinds.kinds_in(legend) else kinds.BUILDING
        earlier = legend.classes.index(was) if was in legend.classes else NO_CLASS
        return earlier, legend.classes.index(kind)
    earlier = int(result.read_classes(results.MAP_RASTER, at)[0, 0])
    if later is not None:
        return earlier, later
    radius_px = max(1, round(math.sqrt(mmu_px) / 5))
    seen = result.read_classes(results.CLASSIFICATION, at.grown(radius_px))
    others = seen[(seen != earlier) & (seen != NO_CLASS)]
    if len(others) > seen.size / 4:
        return earlier, int(np.bincount(others).argmax())
    if len(legend) == 2 and earlier != NO_CLASS:
        return earlier, 1 - earlier
    return earlier, _nearest_in_colour(chips(at.grown(_FARTHEST_PX)), earlier, radius_px)


def _nearest_in_colour(chip: Chip, earlier: int, radius_px: int) -> int:
    """Of the other classes that the map has in a chip, the one that is most like its centre."""
    near = slice(_FARTHEST_PX - radius_px, _FARTHEST_PX + radius_px + 1)
    here = chip.images[0][:, near, near].reshape(len(chip.images[0]), -1)
    image, ground, costs = chip.images[0][:, ::3, ::3], chip.ground[::3, ::3], {}
    for own in set(np.unique(ground[ground >= 0]).tolist()) - {earlier}:
        if (colours := image[:, ground == own]).shape[1] > 2 * len(image):
            spread = np.atleast_2d(np.cov(colours)) + np.eye(len(image)) / 500
            off = here - colours.mean(axis=1, keepdims=True)
            distance = np.median((off * np.linalg.solve(spread, off)).sum(axis=0))
            costs[own] = distance + np.linalg.slogdet(spread)[1]
    return min(costs, key=costs.__getitem__, default=NO_CLASS)


def _classified(
    result: Result, at: Tile, earlier: int, later: int, mmu_px: float
) -> shapely.Polygon | None:
    """The patch that the network gave the new class, though too unsurely to report it."""
    if not result.method.has_map or later == NO_CLASS:
        return None
    tile = at.grown(_FARTHEST_PX)
    mask = result.read_classes(results.CLASSIFICATION, tile) == later
    mask &= result.read_classes(results.MAP_RASTER, tile) == earlier
    patch = _patch_at(mask & _unreported(result, at, tile), tile, at, 1)
    return patch if patch and patch.area >= mmu_px else None


def _flooded(
    chips: Chips, at: Tile, mmu_px: float, usual_px: float, *, gone: bool
) -> shapely.Polygon:
    zoom = min(max(1, round(math.sqrt(usual_px) / _USUAL_CELLS)), _FARTHEST_PX // _FLOOD_CELLS)
    side = 2 * _FLOOD_CELLS + 1
    first = _FLOOD_CELLS * zoom + zoom // 2
    tile = Tile(at.row - first, at.col - first, side * zoom, side * zoom)
    chip, middles = chips(tile), np.s_[zoom // 2 :: zoom, zoom // 2 :: zoom]
    image = chip.images[-1 if gone else 0].reshape(-1, side, zoom, side, zoom).mean(axis=(2, 4))
    free = (chip.ground == chip.ground[first, first]) & _unreported(chips.result, at, tile)
    mask = flooded(image, free[middles], max(mmu_px / zoom**2, 4), usual_px / zoom**2)
    return _patch_at(mask, tile, at, zoom)


def _unreported(result: Result, at: Tile, tile: Tile) -> Bools:
    """A proposal keeps off the changed pixels, unless the click is on one."""
    unchanged: Bools = result.read(results.CHANGE, tile) != results.CHANGED
    return unchanged | ~unchanged[at.inside(tile)]


def _patch_at(mask: Bools, tile: Tile, at: Tile, zoom: int) -> shapely.Polygon | None:
    """The patch of a tile's mask that holds a pixel, without the threads that lead out of it."""
    place = (at.row - tile.row) // zoom, (at.col - tile.col) // zoom
    for own in (ndimage.binary_opening(mask, np.ones((3, 3))), mask):
        labels = ndimage.label(own)[0]
        if labels[place]:
            patch, corner = labels == labels[place], Affine(zoom, 0, tile.col, 0, zoom, tile.row)
            ((shape, _),) = features.shapes(patch.view(np.uint8), patch, transform=corner)
            return shapely.geometry.shape(shape)
    return None
