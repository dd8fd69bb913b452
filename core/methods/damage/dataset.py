"""All that the damage trainer needs, prepared without torch."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import shapely

from ...arrays import NO_CLASS, Array, Floats, Ints
from ...contract.damage_levels import LEGEND, LEVELS, UNGRADED
from ...contract.errors import UserError
from ...contract.jobs.damage import DamageJob
from ...inference.model import Model
from ...reporting import Advance
from ...tiling.grid import Tile
from ...tiling.runner import run_tiles
from ...training.blocks import Block, LabelledImage, read_blocks
from ...training.crops import CropSampler, vary_dates
from ...training.schedule import Budget, Recipe
from ...training.train import Dataset, Preset

Crop = tuple[Floats, Ints]

_MEMORY_BYTES = 800_000_000
_FEWEST_STEPS, _STEPS_PER_GRADE, _MOST_STEPS = 200, 3, 3000
_PAPERS_STEPS = 60_000
# A leaning roof lies elsewhere in the later image, however well the ground is aligned.
_LEAN_PX = 2
# So many crops show the scene as it is. The others are chosen by level.
_ANYWHERE_IN_EIGHT = 2
# Or one burnt-out suburb would stand for all that is destroyed, and one mall for major damage.
_SPREAD = 0.5

# A balanced one also gives the levels a loss of their own, which open ground does not dilute.
PRESETS = {
    "fast": Preset(
        Recipe(128, 8, 3e-3, 0.05),
        width=48,
        stages=3,
        both_dates=True,
        frozen=True,
        balanced=True,
    ),
    "paper": Preset(Recipe(512, 16, 0.03, 1e-4, "poly", 0.9), width=256, stages=4),
}


@dataclass(frozen=True)
class CropsByLevel:
    sampler: CropSampler

    def crops(self, rng: np.random.Generator, count: int) -> list[Crop]:
        draw = partial(self.sampler.draw, rng, vary=_varied)
        return [draw(by_class=n % 8 >= _ANYWHERE_IN_EIGHT) for n in range(count)]


@dataclass(frozen=True)
class UniformCrops:
    """The paper's samples: from anywhere on the labelled ground, and only flipped and turned.

    Each is read when it is drawn, near one of the `squares`, so that no scene is too large.
    """

    labelled: LabelledImage
    squares: list[Tile]
    size_px: int

    def crops(self, rng: np.random.Generator, count: int) -> list[Crop]:
        size, chosen = self.size_px, rng.integers(len(self.squares), size=count)
        corners = np.array([(self.squares[n].row, self.squares[n].col) for n in chosen])
        corners += rng.integers(-size // 2, size // 2, corners.shape)
        last = np.subtract(self.labelled.view.grid.shape, size).clip(0)
        frames = [Tile(row, col, size, size) for row, col in corners.clip(0, last).tolist()]
        crops = []
        for _, (values, labels) in run_tiles(partial(_read, self.labelled), frames):
            turn = partial(np.rot90, k=int(rng.integers(4)), axes=(-2, -1))
            flip = rng.choice([1, -1])
            crops.append((turn(values)[..., ::flip], turn(labels)[..., ::flip]))
        return crops


@dataclass(frozen=True)
class DamageSamples:
    """`counts` are the graded buildings of each level."""

    counts: tuple[int, ...]
    source: CropsByLevel | UniformCrops

    def crops(self, dataset: DamageDataset, step: int) -> list[Crop]:
        """They depend on the step alone, so a resumed training draws the same."""
        rng = np.random.default_rng([dataset.job.seed, step])
        return self.source.crops(rng, dataset.preset.recipe.batch)


DamageDataset = Dataset[DamageSamples, list[Block]]


def budget_of(job: DamageJob, graded: int) -> Budget:
    if job.recipe == "paper":
        return replace(Budget.of(job, steps=_PAPERS_STEPS), stops_early=False)
    return Budget.of(job, steps=min(_FEWEST_STEPS + _STEPS_PER_GRADE * graded, _MOST_STEPS))


def prepare_dataset(
    job: DamageJob,
    labelled: LabelledImage,
    graded: Array,
    levels: Ints,
    earlier: Model | None,
    advance: Advance,
) -> DamageDataset:
    """`graded` are the shapes, on the images' grid, of the buildings that have these `levels`."""
    preset, counts = PRESETS[job.recipe], tuple(int((levels == level).sum()) for level in LEVELS)
    source: CropsByLevel | UniformCrops
    size_px, rng = preset.recipe.crop_px, np.random.default_rng(job.seed)
    if preset.balanced:
        sizes = {"classes": len(LEGEND), "crop_px": size_px, "memory_bytes": _MEMORY_BYTES}
        points = shapely.bounds(shapely.point_on_surface(graded)).tolist()
        boxes = map(labelled.view.grid.covering, points)
        places = [Tile(box.row, box.col, 1, 1) for box in boxes]
        blocks, validation = read_blocks(labelled, advance, places, rng=rng, **sizes)
        _check_seen(any(np.isin(block.labels[block.own], LEVELS).any() for block in blocks))
        # Among the ungraded buildings of a review, the graded ones would seldom be drawn.
        graded_px, ungraded_px = (
            sum(np.isin(b.labels, own).sum() for b in blocks) for own in (LEVELS, UNGRADED)
        )
        focus = [np.isin(b.labels, LEVELS) for b in blocks] if ungraded_px > graded_px else []
        source = CropsByLevel(
            CropSampler(blocks, classes=len(LEGEND), crop_px=size_px, focus=focus, spread=_SPREAD)
        )
    else:
        squares = _labelled_squares(labelled, size_px, advance)
        source, validation = UniformCrops(labelled, squares, size_px), []
    samples = DamageSamples(counts, source)
    bands, resolution_m = labelled.view.band_count // 2, labelled.view.grid.resolution
    wanting = earlier.card.unlearnt if earlier else LEVELS
    unlearnt = tuple(n for n, own in zip(LEVELS, counts, strict=True) if n in wanting and not own)
    plan = job, preset, budget_of(job, sum(counts))
    return Dataset(*plan, LEGEND, bands, resolution_m, samples, validation, unlearnt, earlier)


def _labelled_squares(labelled: LabelledImage, size_px: int, advance: Advance) -> list[Tile]:
    def present(square: Tile) -> Ints:
        labels = _read(labelled, square)[1]
        return np.flatnonzero(np.bincount(labels[labels != NO_CLASS]))

    found = dict(run_tiles(present, labelled.view.grid.tiles(size_px), advance))
    _check_seen(any(np.isin(own, LEVELS).any() for own in found.values()))
    return [square for square, own in found.items() if len(own)]


def _check_seen(any_graded: bool) -> None:
    if not any_graded:
        raise UserError(
            "No graded building lies where both images have data.",
            "Check the cloud mask and the images' nodata values, or grade other buildings.",
        )


def _read(labelled: LabelledImage, frame: Tile) -> Crop:
    pixels = labelled.view.read(frame)
    labels = np.where(pixels.valid, labelled.labels.read(frame), NO_CLASS).astype(np.int16)
    return np.clip(pixels.values, -100, 100), labels


def _varied(crop: Floats, rng: np.random.Generator) -> Floats:
    bands, side = len(crop) // 2, crop.shape[1]
    values = vary_dates(np.ascontiguousarray(crop), rng, bands=bands)
    row, col = rng.integers(0, 2 * _LEAN_PX + 1, 2)
    later = np.pad(values[bands:], ((0, 0), *[(_LEAN_PX, _LEAN_PX)] * 2), "edge")
    values[bands:] = later[:, row : row + side, col : col + side]
    return values
