"""All that the damage trainer needs, prepared without torch."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import shapely

from ...arrays import NO_CLASS, Array, Floats, Ints
from ...contract.damage_jobs import LEGEND, LEVELS, DamageJob
from ...contract.errors import UserError
from ...inference.model import Model
from ...reporting import Advance, part_of
from ...tiling.grid import Tile
from ...tiling.runner import run_tiles
from ...training.blocks import Block, LabelledImage, read_blocks
from ...training.crops import CropSampler, vary_dates
from ...training.schedule import Budget, Recipe
from ...training.train import Dataset, Preset

# With fewer graded buildings, none can be spared for validation, and none may be left unsampled.
_FEW_GRADES = 500

_MEMORY_BYTES = 800_000_000
# The most take two cores about ten minutes.
_FEWEST_STEPS, _STEPS_PER_GRADE, _MOST_STEPS = 200, 3, 3000
_PAPERS_STEPS = 60_000
# A leaning roof lies elsewhere in the later image, however well the ground is aligned.
_LEAN_PX = 2
_AROUND_GRADE_PX = 192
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
class GradedCrops:
    """`counts` are the graded buildings of each level.

    If they are few, `around_grades` holds the surroundings of each, with one sampler for a level.
    """

    counts: tuple[int, ...]
    scene: CropSampler
    around_grades: tuple[CropSampler, ...]

    @property
    def has_few_grades(self) -> bool:
        return bool(self.around_grades)

    def crops(self, dataset: DamageDataset, step: int) -> list[tuple[Floats, Ints]]:
        """They depend on the step alone, so a resumed training draws the same."""
        rng = np.random.default_rng([dataset.job.seed, step])
        vary = partial(_varied, bands=dataset.bands)

        def draw(chosen: bool) -> tuple[Floats, Ints]:
            if self.has_few_grades and (chosen or not self.scene.pixels.any()):
                # A rare level comes more often than its share, but not so often that it is learnt
                # by heart before the others are learnt at all.
                odds = np.sqrt([len(own.pixels) for own in self.around_grades])
                level = rng.choice(len(odds), p=odds / odds.sum())
                return self.around_grades[level].draw(rng, by_class=False, vary=vary)
            return self.scene.draw(rng, by_class=chosen, vary=vary)

        return [draw(n % 8 >= _ANYWHERE_IN_EIGHT) for n in range(dataset.preset.recipe.batch)]


@dataclass(frozen=True)
class UniformCrops:
    """The paper's samples: from anywhere on the labelled ground, and only flipped and turned.

    Each is read when it is drawn, near one of the `squares`, so that no scene is too large.
    """

    counts: tuple[int, ...]
    labelled: LabelledImage
    squares: list[Tile]
    has_few_grades = False

    def crops(self, dataset: DamageDataset, step: int) -> list[tuple[Floats, Ints]]:
        rng, recipe = np.random.default_rng([dataset.job.seed, step]), dataset.preset.recipe
        size, chosen = recipe.crop_px, rng.integers(len(self.squares), size=recipe.batch)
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


DamageDataset = Dataset[GradedCrops | UniformCrops, list[Block]]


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
    crops: GradedCrops | UniformCrops
    if preset.balanced:
        crops, validation = _by_level(job, labelled, graded, levels, counts, advance)
    else:
        squares = _labelled_squares(labelled, preset.recipe.crop_px, advance)
        crops, validation = UniformCrops(counts, labelled, squares), []
    bands, resolution_m = labelled.view.band_count // 2, labelled.view.grid.resolution
    wanting = earlier.card.unlearnt if earlier else LEVELS
    unlearnt = tuple(n for n, own in zip(LEVELS, counts, strict=True) if n in wanting and not own)
    plan = job, preset, budget_of(job, sum(counts))
    return Dataset(*plan, LEGEND, bands, resolution_m, crops, validation, unlearnt, earlier)


def _labelled_squares(labelled: LabelledImage, size_px: int, advance: Advance) -> list[Tile]:
    def present(square: Tile) -> Ints:
        labels = _read(labelled, square)[1]
        return np.flatnonzero(np.bincount(labels[labels != NO_CLASS]))

    found = dict(run_tiles(present, labelled.view.grid.tiles(size_px), advance))
    _check_seen(any(np.isin(own, LEVELS).any() for own in found.values()))
    return [square for square, own in found.items() if len(own)]


def _by_level(
    job: DamageJob,
    labelled: LabelledImage,
    graded: Array,
    levels: Ints,
    counts: tuple[int, ...],
    advance: Advance,
) -> tuple[GradedCrops, list[Block]]:
    """The samples, and the blocks that are held out of them."""
    sizes = {"classes": len(LEGEND), "crop_px": PRESETS[job.recipe].recipe.crop_px}
    rng, few = np.random.default_rng(job.seed), len(graded) < _FEW_GRADES
    room = _MEMORY_BYTES // 4 if few else _MEMORY_BYTES
    blocks, validation = read_blocks(
        labelled, part_of(advance, 0, 0.8), memory_bytes=room, rng=rng, **sizes
    )
    scene = CropSampler(blocks, focus=(), spread=_SPREAD, **sizes)
    by_level: dict[int, list[Block]] = {}
    if few:
        side_px, validation = max(_AROUND_GRADE_PX, sizes["crop_px"]), []
        places = [labelled.view.grid.covering(box) for box in shapely.bounds(graded).tolist()]
        around = run_tiles(partial(_around, labelled, side_px), places, part_of(advance, 0.8, 1))
        for (_, block), level in zip(around, levels.tolist(), strict=True):
            if (block.labels[block.own] != NO_CLASS).any():
                by_level.setdefault(level, []).append(block)
    _check_seen(bool(by_level if few else scene.pixels[:, LEVELS].any()))
    samplers = tuple(CropSampler(own, focus=(), **sizes) for own in by_level.values())
    return GradedCrops(counts, scene, samplers), validation


def _check_seen(any_graded: bool) -> None:
    if not any_graded:
        raise UserError(
            "No graded building lies where both images have data.",
            "Check the cloud mask and the images' nodata values, or grade other buildings.",
        )


def _read(labelled: LabelledImage, frame: Tile) -> tuple[Floats, Ints]:
    pixels = labelled.view.read(frame)
    labels = np.where(pixels.valid, labelled.labels.read(frame), NO_CLASS).astype(np.int16)
    return np.clip(pixels.values, -100, 100), labels


def _around(labelled: LabelledImage, side_px: int, box: Tile) -> Block:
    """It stands for the middle of one building, so that a large one does not take all crops."""
    middle = Tile(box.row + box.height // 2, box.col + box.width // 2, 0, 0)
    frame = middle.grown(side_px // 2)
    values, labels = _read(labelled, frame)
    own = box.overlap(middle.grown(_AROUND_GRADE_PX // 8)) or middle
    return Block(values.astype(np.float16), labels, own.inside(frame))


def _varied(crop: Floats, rng: np.random.Generator, *, bands: int) -> Floats:
    values = vary_dates(np.ascontiguousarray(crop), rng, bands=bands)
    (row, col), side = rng.integers(0, 2 * _LEAN_PX + 1, 2), crop.shape[1]
    later = np.pad(values[bands:], ((0, 0), *[(_LEAN_PX, _LEAN_PX)] * 2), "edge")
    values[bands:] = later[:, row : row + side, col : col + side]
    return values
