"""The objects of a cell: segments, or the user's polygons. Pixels are the network's."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass

import numpy as np
import shapely
from scipy import ndimage
from skimage import measure, segmentation

from ...alignment.views import Layer, View
from ...arrays import NO_CLASS, Array, Bools, Floats, Ints
from ...inference.rescaling import rescaled_layer
from ...inputs.vectors import PlacedShapes
from ...tiling.grid import Grid, Tile

# The side of a square as large as the usual segment: small enough for a house to be several.
SEGMENT_PX = 20

# In standard deviations of the image.
_COMPACTNESS = 0.9
_BRIGHTEST = 3
# Bands rise and fall together, so their differences need this weight to be measured at all.
_COLOUR_WEIGHT = 4
_QUICKSHIFT_RATIO = 10
_SMALLEST_SHARE = 1 / 8

# Cells lie on the scene's grid, so neither the tiles nor the area of interest move an outline.
CELL_PX = 512
# A larger polygon would shrink to a blur in the network's input, so it is classified in segments.
LARGEST_PX = 128


def cut(dates: list[Floats], segmenter: str, *, full_resolution: bool = False) -> Ints:
    """Number the segments from 0. Each date is standardised (bands, rows, columns), of even size.

    Unless at `full_resolution`, segments are found at half of it, in a seventh of the time, and
    their outlines are then moved onto the full image's edges.
    """
    colours = np.concatenate([_colours(values) for values in dates]) / len(dates) ** 0.5
    find = _slic if segmenter == "slic" else _quickshift
    if full_resolution:
        return find(np.moveaxis(colours, 0, -1), SEGMENT_PX)
    small = halved(colours)
    return _sharpened(find(np.moveaxis(small, 0, -1), SEGMENT_PX // 2), small, colours)


def halved(values: Array) -> Floats:
    """The mean of each two rows by two columns."""
    rows = np.add(values[..., ::2, :], values[..., 1::2, :], dtype=np.float32)
    means: Floats = (rows[..., ::2] + rows[..., 1::2]) / 4
    return means


def _colours(values: Floats) -> Floats:
    clipped = np.clip(values, -_BRIGHTEST, _BRIGHTEST)
    grey = clipped.mean(axis=0)
    colours: Floats = (grey + _COLOUR_WEIGHT * (clipped - grey)) / len(values) ** 0.5
    return colours


def _slic(image: Floats, side_px: int) -> Ints:
    segments: Ints = segmentation.slic(
        image,
        n_segments=max(1, image[..., 0].size // side_px**2),
        # SLIC stretches its input to its range, which must not make one cell differ from the next.
        compactness=_COMPACTNESS / max(float(np.ptp(image)), 1e-3),
        max_num_iter=6,
        convert2lab=False,
        min_size_factor=0.3,
        start_label=0,
    )
    return segments


def _quickshift(image: Floats, side_px: int) -> Ints:
    """Quickshift leaves specks, and parts of one segment that do not touch."""
    modes = segmentation.quickshift(
        image * _QUICKSHIFT_RATIO * side_px / 10,
        kernel_size=side_px / 5,
        max_dist=side_px * 3 / 5,
        sigma=side_px * 3 / 50,
        convert2lab=False,
        rng=0,
    )
    segments = measure.label(modes + 1, connectivity=1)
    speck = np.bincount(segments.ravel())[segments] < _SMALLEST_SHARE * side_px**2
    nearest = ndimage.distance_transform_edt(speck, return_distances=False, return_indices=True)
    merged = np.zeros_like(segments) if speck.all() else segments[*nearest]
    numbered: Ints = np.unique(merged, return_inverse=True)[1].reshape(merged.shape)
    return numbered


def _sharpened(coarse: Ints, small: Floats, colours: Floats) -> Ints:
    """Each pixel joins the segment of whichever of the four nearest coarse pixels it is most like.

    A coarse pixel on an edge is a mixture, so it stands halfway for its segment's mean.
    """
    sizes = np.maximum(np.bincount(coarse.ravel()), 1)
    means = np.stack([np.bincount(coarse.ravel(), band.ravel()) / sizes for band in small])
    usual = np.pad((means.astype("f4")[:, coarse] + small) / 2, ((0, 0), (1, 1), (1, 1)), "edge")
    numbers, (height, width) = np.pad(coarse, 1, "edge"), coarse.shape
    fine = np.empty(colours.shape[1:], np.int32)
    for row, col in np.ndindex(2, 2):
        own, best = colours[:, row::2, col::2], np.full(coarse.shape, np.inf, np.float32)
        for down, across in ((1, 1), (2 * row, 1), (1, 2 * col), (2 * row, 2 * col)):
            near = slice(down, down + height), slice(across, across + width)
            distance = ((own - usual[:, *near]) ** 2).sum(axis=0)
            # The handicap keeps noise from fraying an outline where there is no edge.
            distance += 0 if down == across == 1 else 0.1
            np.copyto(fine[row::2, col::2], numbers[near], where=distance < best)
            np.minimum(best, distance, out=best)
    return fine


@dataclass(frozen=True)
class CellObjects:
    """`numbers` gives each pixel of the cell its object, or -1 where none was observed.

    `boxes` are (row, column, height, width) on the scene's grid. That of a polygon may reach out of
    the cell, and is the same in each cell that it touches.
    """

    cell: Tile
    numbers: Ints
    boxes: Ints

    def __len__(self) -> int:
        return len(self.boxes)

    def mean(self, values: Array) -> Floats:
        """Each object's mean of values that cover the cell."""
        owners = self.numbers.ravel() + 1
        sums, counts = (np.bincount(owners, own)[1:] for own in (values.ravel(), None))
        means: Floats = (sums / counts).astype(np.float32)
        return means

    def majority(self, labels: Ints, classes: int) -> Ints:
        """The label that most of each object's pixels have. NO_CLASS counts as one."""
        pairs = (self.numbers.astype(np.intp) + 1) * (classes + 1) + labels - NO_CLASS
        votes = np.bincount(pairs.ravel(), minlength=(len(self) + 1) * (classes + 1))
        winners: Ints = votes.reshape(-1, classes + 1)[1:].argmax(axis=1) + NO_CLASS
        return winners

    def at_home(self) -> Bools:
        """The objects whose centre is in this cell, so that one which crosses cells counts once."""
        centres = self.boxes[:, :2] + self.boxes[:, 2:] // 2 - (self.cell.row, self.cell.col)
        return np.asarray(((centres >= 0) & (centres < self.cell.shape)).all(axis=1))


@dataclass(frozen=True)
class CellImagery:
    """Both dates' standardised bands in a frame, the earlier first, and where both have data."""

    frame: Tile
    values: Array
    valid: Bools

    @classmethod
    def read(cls, before: Layer, after: Layer, frame: Tile) -> CellImagery:
        earlier, later = before.read(frame), after.read(frame)
        valid = earlier.valid & later.valid
        # A gap at one date alone would look like a change to the objects around it.
        return cls(frame, np.concatenate([earlier.values, later.values]) * valid, valid)


@dataclass(frozen=True)
class Segmenter:
    """How a pair of images is divided into objects.

    With `polygons`, the land `between` them has no objects, unless segments are asked for there.
    The views lie on the working grid, and `grid` has `zoom` pixels along each of theirs.
    """

    before: View
    after: View
    segmenter: str
    segment_on: str
    polygons: PlacedShapes | None = None
    between: bool = False
    zoom: float = 1
    full_resolution: bool = False

    @property
    def grid(self) -> Grid:
        return self.before.grid.zoomed(self.zoom)

    def covering(self, tile: Tile) -> Tile:
        """The pixels of `grid` that a tile of the working grid touches."""
        return tile.snapped(math.ceil(1 / self.zoom)).zoomed(self.zoom)

    def read(self, cell: Tile, halo_px: int) -> CellImagery:
        before, after = (rescaled_layer(view, self.zoom) for view in (self.before, self.after))
        return CellImagery.read(before, after, self.frame(cell, halo_px))

    def frame(self, cell: Tile, halo_px: int) -> Tile:
        """A cell, and enough around it to hold `halo_px` around the box of each of its objects."""
        return cell.grown(halo_px + (LARGEST_PX if self.polygons else 0))

    def objects(self, cell: Tile, ground: CellImagery) -> CellObjects:
        observed = np.zeros(cell.shape, bool)
        if part := cell.overlap(self.grid.whole):
            observed[part.inside(cell)] = ground.valid[part.inside(ground.frame)]
        rows = self.polygons.rasterize(self.grid.at(cell)) if self.polygons else None
        if rows is not None and not self.between:
            observed &= rows >= 0
        if not observed.any():
            return _numbered(cell, np.zeros(cell.shape, np.int32), observed)
        if rows is None or rows.max() < 0:
            return _numbered(cell, self._segments(cell, ground), observed)
        return self._polygons(cell, ground, rows, observed)

    def _segments(self, cell: Tile, ground: CellImagery) -> Ints:
        dates = np.split(ground.values[:, *cell.inside(ground.frame)], 2)
        dates = dates if self.segment_on == "both" else dates[:1]
        return cut(dates, self.segmenter, full_resolution=self.full_resolution)

    def _polygons(
        self, cell: Tile, ground: CellImagery, rows: Ints, observed: Bools
    ) -> CellObjects:
        assert self.polygons
        present = np.unique(np.append(rows, -1))
        owners = np.searchsorted(present, rows)
        bounds = shapely.bounds(self.polygons.shapes[present[1:]]).tolist()
        # The land between the polygons comes first, as one that is too large.
        boxes = np.array([astuple(box) for box in (cell, *map(self.grid.covering, bounds))])
        whole = boxes[:, 2:].max(axis=1) <= LARGEST_PX
        parts = np.zeros(cell.shape, np.intp)
        if (large := observed & ~whole[owners]).any():
            parts[large] = self._segments(cell, ground)[large]
        found = _numbered(cell, parts * len(present) + owners, observed)
        owner = np.zeros(len(found), np.intp)
        owner[found.numbers[observed]] = owners[observed]
        return CellObjects(
            cell, found.numbers, np.where(whole[owner, None], boxes[owner], found.boxes)
        )


def cells_of(tile: Tile) -> list[Tile]:
    """The cells that a tile touches."""
    return tile.snapped(CELL_PX).split(CELL_PX)


def _numbered(cell: Tile, keys: Ints, observed: Bools) -> CellObjects:
    used = np.bincount(keys[observed], minlength=keys.max() + 1) > 0
    numbers = np.where(observed, np.cumsum(used)[keys] - 1, -1).astype(np.int32)
    slices = ndimage.find_objects(numbers + 1)
    ends = np.array([(r.start, c.start, r.stop, c.stop) for r, c in slices], int).reshape(-1, 4)
    corners, sizes = ends[:, :2] + (cell.row, cell.col), ends[:, 2:] - ends[:, :2]
    return CellObjects(cell, numbers, np.hstack([corners, sizes]))
