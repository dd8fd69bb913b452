"""Without footprints or a model: from a few outlined buildings to the others.

A small classifier reads the frozen features of the earlier image. Nobody has said where there is no
building, so the ground beside each outline and random ground stand in. A second round takes the
first one's word for the random ground, some of which is roofs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely
import shapely.affinity
from scipy import ndimage
from scipy.special import expit
from skimage.segmentation import watershed

from ...alignment.views import Layer
from ...arrays import Array, Bools, Floats, Ints
from ...inputs.vectors import Features, PlacedShapes, polygons_only
from ...pipeline.opening import Extent
from ...reporting import Advance, part_of
from ...review.candidates import overlaps
from ...tiling.grid import Tile
from ...tiling.regions import find_regions, outline
from ...tiling.runner import run_tiles
from ...tiling.tile_store import TileStore
from .buildings import SMALLEST_M2
from .encoder import STRIDES, FrozenEncoder, as_rgb
from .grades import NO_BUILDING, Grades

# Of the encoder.
STAGES = 3

_CELL_PX, _HALO_PX, _FOUND = STRIDES[0], 48, "found"
# So many channels are colours, and count this much more than one of the network's many.
_COLOURS, _COLOUR_WEIGHT, _NETWORK_WEIGHT = 20, 3.0, 0.45
# The third stage sees this far. With less, it would know an outline by the padding around it.
_CONTEXT_PX = 96
_WINDOWS, _WINDOW_PX, _CELLS_A_WINDOW = 48, 128, 250
_MOST_OUTLINES, _CELLS_AN_OUTLINE, _BESIDE_PX = 200, 80, 7
# Against the roofs, what the ground beside them and the random ground count for in each round.
_BESIDE, _RANDOM = 0.5, (1.0, 2.0)
_HIDDEN, _STEPS, _BATCH, _RATE, _DECAY, _DROPOUT = 32, 300, 256, 0.005, 0.03, 0.3
# Against the median outline: the smallest building's area, and the half-width of a neck to cut.
_SMALLEST, _NECK = 0.15, 0.22
# A patch that fills this much of the rectangle around it becomes a rectangle.
_RECTANGULAR = 0.62


@dataclass(frozen=True)
class _Classifier:
    """One hidden layer. The last row of each matrix is its bias."""

    mean: Floats
    deviation: Floats
    hidden: Floats
    output: Floats

    def logits(self, layers: Sequence[Floats]) -> Floats:
        """Of layers of (..., channel), as `_layers` gives them. Each is projected before it is
        enlarged, which comes to the same and is far less work."""
        weights = self.hidden[:-1] / self.deviation[:, None]
        parts = np.split(weights, np.cumsum([own.shape[-1] for own in layers[:-1]], dtype=int))
        inner = sum(_enlarged([own @ part for own, part in zip(layers, parts, strict=True)]))
        inner += self.hidden[-1] - self.mean @ weights
        return np.asarray(np.maximum(inner, 0) @ self.output[:-1] + self.output[-1])


def find_buildings(
    encoder: FrozenEncoder,
    earlier: Layer,
    extent: Extent,
    grades: Grades,
    store: TileStore,
    go: Advance,
) -> Array:
    """Those that nobody has graded. All shapes are in the grid's CRS."""
    grid, outlined = extent.grid, grades.shapes[grades.levels != NO_BUILDING]
    classifier = _train(encoder, earlier, extent, grades, part_of(go, 0, 0.25))
    usual_m2 = float(np.median(shapely.area(outlined)))
    neck_px = _NECK * np.sqrt(usual_m2) / grid.resolution
    work = partial(_find_in_tile, encoder, earlier, extent, classifier, neck_px)
    store.fill(work, extent.tiles(), part_of(go, 0.25, 0.95))
    regions = find_regions(lambda tile: (store.read(tile)[_FOUND], ()), grid)
    kept = regions.pixels * grid.pixel_area >= max(SMALLEST_M2, _SMALLEST * usual_m2)
    patches = outline(regions, np.where(kept, np.cumsum(kept) - 1, -1), grid, part_of(go, 0.95, 1))
    found = polygons_only(np.array([_regular(own, grid.resolution) for own in patches], object))
    rows, others, shared = overlaps(found, grades.shapes)
    smaller = np.minimum(shapely.area(found[rows]), shapely.area(grades.shapes[others]))
    return np.delete(found, rows[shared > smaller / 4])


def _layers(
    encoder: FrozenEncoder, earlier: Layer, extent: Extent, frame: Tile
) -> tuple[list[Floats], Bools]:
    """Colours and each stage as (row, column, channel), and which pixels of the frame have data."""
    pixels = earlier.read(extent.on_working_grid(frame))
    image = as_rgb(pixels.values)
    layers = _colours(image), *(own[0] for own in encoder(image[None]))
    return [own.transpose(1, 2, 0) for own in layers], pixels.valid


def _enlarged(layers: Sequence[Floats]) -> list[Floats]:
    """All to the size of the first, which has a cell at every fourth pixel."""

    def doubled(layer: Floats) -> Floats:
        for axis in (0, 1):
            layer = ndimage.uniform_filter1d(layer.repeat(2, axis), 2, axis, origin=-1)
        return layer if len(layer) == len(layers[0]) else doubled(layer)

    return [own if len(own) == len(layers[0]) else doubled(own) for own in layers]


def _colours(image: Floats) -> Floats:
    """Brightness, two tints and edges: at three scales, against their surroundings, and spread."""
    (red, green, blue), grey = image, image.mean(axis=0)
    planes = [grey, blue - red, green - (red + blue) / 2, np.sqrt(np.hypot(*np.gradient(grey)))]
    cells = ndimage.uniform_filter(np.stack(planes), (1, 2, 2))[:, ::_CELL_PX, ::_CELL_PX]
    near, far, around = (ndimage.gaussian_filter(cells, (0, s, s)) for s in (1, 2.5, 6))
    spread = np.sqrt(ndimage.gaussian_filter((cells - near) ** 2, (0, 1, 1)))
    return np.concatenate([cells, near, far, cells - around, spread])


def _train(
    encoder: FrozenEncoder, earlier: Layer, extent: Extent, grades: Grades, go: Advance
) -> _Classifier:
    grid, rng = extent.grid, np.random.default_rng(0)
    placed = PlacedShapes.of(Features(grades.shapes, grid.crs, {}), grid.crs)
    standing = np.append(grades.levels != NO_BUILDING, False)

    boxes = list(enumerate(shapely.bounds(grades.shapes).tolist()))[-_MOST_OUTLINES:]
    rows = {grid.covering(box).grown(_CONTEXT_PX).snapped(STRIDES[-1]): row for row, box in boxes}

    def cells_of(frame: Tile) -> tuple[Floats, Bools]:
        layers, valid = _layers(encoder, earlier, extent, frame)
        return np.concatenate(_enlarged(layers), axis=2), valid

    def some(cells: Floats, chosen: Bools, most: int) -> Floats:
        own = cells[chosen[::_CELL_PX, ::_CELL_PX]]
        return np.asarray(own[np.random.default_rng(0).permutation(len(own))[:most]])

    def around(frame: Tile) -> tuple[Floats, Floats]:
        """Cells of a building, and cells of none."""
        row = rows[frame]
        cells, valid = cells_of(frame)
        owners = placed.rasterize(grid.at(frame))
        own = owners == row
        beside = ndimage.maximum_filter(own, 2 * _BESIDE_PX + 1) & ~standing[owners]
        roof, ground = own & standing[row], beside if standing[row] else own
        return some(cells, roof & valid, _CELLS_AN_OUTLINE), some(
            cells, ground & valid, _CELLS_AN_OUTLINE
        )

    def anywhere(window: Tile) -> Floats:
        frame = window.grown(_CONTEXT_PX).snapped(STRIDES[-1])
        cells, valid = cells_of(frame)
        inner = np.zeros_like(valid)
        inner[window.inside(frame)] = True
        return some(cells, valid & inner, _CELLS_A_WINDOW)

    near = [own for _, own in run_tiles(around, list(rows), part_of(go, 0, 0.4))]
    windows = grid.random_squares(_WINDOW_PX, _WINDOWS, rng)
    random = np.vstack([own for _, own in run_tiles(anywhere, windows, part_of(go, 0.4, 0.9))])
    parts = *map(np.vstack, zip(*near, strict=True)), random
    sizes, cells = [len(own) for own in parts], np.vstack(parts)
    mean, deviation = random.mean(axis=0), random.std(axis=0) + 0.02
    deviation /= np.where(np.arange(len(mean)) < _COLOURS, _COLOUR_WEIGHT, _NETWORK_WEIGHT)
    truths = np.repeat([1.0, 0.0, 0.0], sizes)
    for share in _RANDOM:
        odds = np.repeat(np.array([1, _BESIDE, share]) / np.maximum(sizes, 1), sizes)
        batches = rng.choice(len(cells), (_STEPS, _BATCH), p=odds / odds.sum())
        fitted = _fit((cells - mean) / deviation, truths, batches, rng)
        classifier = _Classifier(mean, deviation, *fitted)
        truths[-len(random) :] = expit(2 * classifier.logits([random]) + 1)
    return classifier


def _fit(
    cells: Floats, truths: Floats, batches: Ints, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Adam on the cross-entropy. Dropout and decay keep it from learning a few roofs by heart."""
    hidden = rng.normal(0, 0.03, (cells.shape[1] + 1, _HIDDEN))
    output = rng.normal(0, 0.1, _HIDDEN + 1)
    moments = [np.zeros((2, *own.shape)) for own in (hidden, output)]
    ones = np.ones((_BATCH, 1))
    for step, batch in enumerate(batches):
        kept = (rng.random((_BATCH, cells.shape[1])) > _DROPOUT) / (1 - _DROPOUT)
        inputs = np.hstack([cells[batch] * kept, ones])
        inner = np.hstack([(inputs @ hidden).clip(0), ones])
        errors = (expit(inner @ output) - truths[batch]) / _BATCH
        back = errors[:, None] * output[:-1] * (inner[:, :-1] > 0)
        slopes = inputs.T @ back, inner.T @ errors
        for weights, slope, (first, second) in zip((hidden, output), slopes, moments, strict=True):
            slope[:-1] += _DECAY * weights[:-1]
            first += 0.1 * (slope - first)
            second += 0.01 * (slope**2 - second)
            weights -= _RATE * (1 - step / len(batches)) * first / (np.sqrt(second) + 1e-8)
    return hidden.astype(np.float32), output.astype(np.float32)


def _find_in_tile(
    encoder: FrozenEncoder,
    earlier: Layer,
    extent: Extent,
    classifier: _Classifier,
    neck_px: float,
    tile: Tile,
) -> dict[str, Array]:
    wanted = extent.wanted(tile)
    if not wanted.any():
        return {_FOUND: wanted.view(np.uint8)}
    frame = tile.grown(_HALO_PX).snapped(STRIDES[-1])
    layers, valid = _layers(encoder, earlier, extent, frame)
    logits = ndimage.gaussian_filter(classifier.logits(layers), 0.6)
    logits = ndimage.affine_transform(logits, [1 / _CELL_PX] * 2, 0, frame.shape, order=1)
    found = (logits > 0) & valid
    # Neighbours run together, so a patch is cut where it narrows.
    depth = ndimage.distance_transform_edt(found)
    parts = watershed(-depth, ndimage.label(depth > neck_px)[0], mask=found)
    found &= ndimage.maximum_filter(parts, 3) == parts
    return {_FOUND: (found[tile.inside(frame)] & wanted).view(np.uint8)}


def _regular(patch: shapely.Geometry, pixel_m: float) -> shapely.Geometry:
    box = shapely.oriented_envelope(patch)
    if patch.area < _RECTANGULAR * box.area:
        return patch.simplify(1.5 * pixel_m)
    return shapely.affinity.scale(box, *[(patch.area / box.area) ** 0.4] * 2)
