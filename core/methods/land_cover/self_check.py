"""Checking a run on its own scene: does it find planted changes, and has it learnt the map?"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from ...accuracy.measures import confusion
from ...arrays import NO_CLASS, Bools, Ints
from ...comparison.comparison import Comparison, Scene, Scores
from ...comparison.pooling import CandidatePixels, pool
from ...contract import results
from ...contract.jobs.base import DEFAULT_THRESHOLD
from ...contract.jobs.land_cover import DetectJob
from ...contract.planted import CoveringObject, Plant, PlantedCheck, write_check
from ...inference.model import Model
from ...outputs.rasters import SCORE_STEPS, as_percent, read_classes, read_tile
from ...pipeline.run import Plan
from ...reporting import Advance, Reporter, part_of
from ...results.objects import main_transitions
from ...results.thresholds import Rules, compile_rules
from ...tiling.grid import TILE_PX, Grid, Tile
from ...tiling.runner import first_results, run_tiles
from .dataset import training_px
from .learnt import class_agreement, held_out_agreement, judge, sampled_agreement
from .plant_places import QuietWindow, cell_px_for, window_of
from .planting import PastedGround, PlantedView, Planter, Trial

CHECKING = "Looking for planted changes"

# Of the pixels that the run puts through the network. The rest of a tenth is for the planting.
_BUDGET_SHARE = 0.07
_FEWEST_TRIALS, _MOST_TRIALS = 2, 30
_WINDOW_SIDES_OF_MMU, _SMALLEST_WINDOW_PX, _LARGEST_WINDOW_PX = 20, 64, 1536
_FEWEST_SAMPLED, _MOST_SAMPLED, _MOST_SEARCHED = 12, 64, 4000
# An object finds a plant if it covers this share of it.
_COVER = 0.25

_TOO_COSTLY = "No changes were planted to check this run, as that would take over a tenth of it."
_NO_ROOM = "No changes were planted to check this run, as no two classes have room for one."


def check_run(
    job: DetectJob,
    plan: Plan,
    scene: Scene,
    comparing: Callable[[Scene], Comparison],
    work: Path,
    reporter: Reporter,
) -> None:
    """Write the check into the folder `work`, which has the scores. It runs on this computer."""
    grid, classes = plan.extent.grid, len(plan.legend)
    mmu_px = plan.thresholds.mmu.in_pixels(grid.pixel_area)
    side_px = round(_WINDOW_SIDES_OF_MMU * math.sqrt(mmu_px) / _SMALLEST_WINDOW_PX)
    side_px = min(max(side_px, 1) * _SMALLEST_WINDOW_PX, _LARGEST_WINDOW_PX)
    rules = compile_rules(plan.thresholds, plan.legend, grid)
    wanted = ~scene.alike & ~rules.ignored[1:].reshape(classes, classes)
    count = affordable_trials(job, plan, scene, side_px)
    with reporter.stage(CHECKING) as advance:
        sampled = min(max(3 * count, _FEWEST_SAMPLED), _MOST_SAMPLED)
        windows, matrix = sample_quiet_windows(
            plan, work, side_px, cell_px_for(mmu_px), sampled, job.seed
        )
        trials = list(Planter(windows, wanted, mmu_px, job.seed).trials(count))
        plants = run_trials(plan, scene, comparing, trials, rules, part_of(advance, 0.1, 1))
    mapped = tuple(np.flatnonzero(matrix.sum(axis=1)).tolist())
    shares = held_out_agreement(job, scene) or class_agreement(matrix, scene.alike)
    judged = partial(judge, plants=plants, mmu_m2=mmu_px * grid.pixel_area, given=bool(job.model))
    not_learnt = judged(shares)
    if not_learnt and job.model and scene.before:
        # Its disagreement with the map may be the very change.
        earlier = sampled_agreement(scene, [window.tile for window in windows], classes)
        not_learnt = judged(earlier) and not_learnt
    skipped = "" if plants else _NO_ROOM if count else _TOO_COSTLY
    write_check(work, PlantedCheck(tuple(plants), mapped, skipped, not_learnt))


def affordable_trials(job: DetectJob, plan: Plan, scene: Scene, side_px: int) -> int:
    """How many windows may be compared again. It is counted in pixels, and so repeatable."""
    model, whole = scene.model, plan.extent.grid.whole
    run_px = 0 if job.model else training_px(job, model.card.training.steps or 0)
    # Of the earlier image, a run reads only what is in doubt. Among plants, that is most of it.
    run_px += _network_px(model, whole) * plan.extent.grid.land_px // math.prod(whole.shape)
    window = Tile(0, 0, min(side_px, whole.height), min(side_px, whole.width))
    count = int(_BUDGET_SHARE * run_px / _network_px(model, window) / (2 if scene.before else 1))
    return min(count, _MOST_TRIALS) if count >= _FEWEST_TRIALS else 0


def _network_px(model: Model, tile: Tile) -> int:
    return math.prod(model.frame(tile).zoomed(model.card.zoom).shape) * model.passes


def sample_quiet_windows(
    plan: Plan, work: Path, side_px: int, cell_px: int, count: int, seed: int
) -> tuple[list[QuietWindow], Ints]:
    """Random windows with observed ground, and there the confusion of the map with the model.

    What the run takes for a change or an error of the map can be neither source nor target.
    """
    extent, legend = plan.extent, plan.legend
    errors = (work / results.MAP_ERROR_SCORE).exists()

    def look(tile: Tile) -> tuple[QuietWindow, Ints] | None:
        percent = read_tile(work / results.SCORE, tile)
        if (unseen := percent == results.NOT_OBSERVED).all():
            return None
        if errors:
            percent = np.maximum(percent, read_tile(work / results.MAP_ERROR_SCORE, tile))
        mapped, seen = (
            read_classes(work / name, tile, legend)
            for name in (results.MAP_RASTER, results.CLASSIFICATION)
        )
        mapped[unseen] = NO_CLASS
        matrix = confusion(mapped[::cell_px, ::cell_px], seen[::cell_px, ::cell_px], len(legend))
        mapped[percent >= DEFAULT_THRESHOLD * SCORE_STEPS] = NO_CLASS
        return window_of(extent.on_working_grid(tile), mapped, seen, cell_px), matrix

    found = first_results(look, _shuffled_tiles(extent.grid, side_px, seed), count)
    nothing = np.zeros((len(legend), len(legend)), np.int64)
    return [window for window, _ in found], sum((matrix for _, matrix in found), nothing)


def _shuffled_tiles(grid: Grid, side_px: int, seed: int) -> list[Tile]:
    height, width = (min(side, side_px) for side in grid.shape)
    return [
        Tile(min(tile.row, grid.height - height), min(tile.col, grid.width - width), height, width)
        for tile in grid.random_squares(side_px, _MOST_SEARCHED, np.random.default_rng(seed))
    ]


def run_trials(
    plan: Plan,
    scene: Scene,
    comparing: Callable[[Scene], Comparison],
    trials: Sequence[Trial],
    rules: Rules,
    advance: Advance,
) -> list[Plant]:
    """Compare each window with its patches in the later image."""

    def work(trial: Trial) -> list[Plant]:
        planted = replace(scene, after=PlantedView.of(scene.after, trial.patches))
        if (scores := comparing(planted)(trial.tile)) is None:
            return []
        codes = scores.mapped.astype(np.int64) * len(plan.legend) + scores.new + 1
        codes *= scores.observed
        percent = _percent(scores, codes)
        return [_measure(plan, rules, trial.tile, percent, codes, own) for own in trial.patches]

    return [plant for _, plants in run_tiles(work, trials, advance) for plant in plants]


def _percent(scores: Scores, codes: Ints) -> Ints:
    """The scores as a result would store them, and 0 where nothing was observed."""
    change, whole = scores.change, Tile(0, 0, *codes.shape)
    if not isinstance(change, CandidatePixels):
        return as_percent(change * scores.observed, np.array(True))
    packed, score = change.packed, np.zeros(codes.shape, np.float32)
    pooled = pool(
        lambda tile: (packed[tile.inside(whole)], codes[tile.inside(whole)]),
        whole,
        by_size=change.by_size,
    )
    for tile in whole.split(TILE_PX):
        score[tile.inside(whole)] = pooled.at(tile)
    return as_percent(score, np.array(True))


def _measure(
    plan: Plan, rules: Rules, tile: Tile, percent: Ints, codes: Ints, patch: PastedGround
) -> Plant:
    grid, part = plan.extent.grid, patch.target.overlap(tile)
    assert part is not None
    inside, near = (patch.opacity > 0.5)[part.inside(patch.target)], part.inside(tile)
    detections = []
    for level, found in _objects(percent[near], inside):
        ones = np.ones(np.count_nonzero(found), np.int64)
        (code,) = main_transitions(ones - 1, codes[near][found], ones, 1, rules).tolist()
        sizes = round(len(ones) * grid.pixel_area, 4), round(_width_px(found) * grid.resolution, 2)
        later = plan.legend.transition_of(code)[1]
        later = None if later == patch.earlier else later
        detections.append(CoveringObject(level / SCORE_STEPS, *sizes, later))
    area_m2, width_m = patch.size_px * grid.pixel_area, _width_px(inside) * grid.resolution
    return Plant(
        patch.earlier, patch.later, round(area_m2, 4), round(width_m, 2), tuple(detections)
    )


def _objects(percent: Ints, inside: Bools) -> Iterator[tuple[int, Bools]]:
    """For each threshold from the top, the object that covers enough of a plant, if it grew."""
    size_px, least_px = 0, _COVER * np.count_nonzero(inside)
    for level in np.unique(percent[percent > 0])[::-1].tolist():
        parts, _ = ndimage.label(percent >= level)
        covered = np.bincount(parts[inside], minlength=2)[1:]
        found = parts == covered.argmax() + 1
        if covered.max() >= least_px and np.count_nonzero(found) > size_px:
            size_px = int(np.count_nonzero(found))
            yield level, found


def _width_px(mask: Bools) -> float:
    return float(2 * ndimage.distance_transform_edt(np.pad(mask, 1)).max() - 1)
