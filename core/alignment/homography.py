"""One projective transform between two images, from SIFT matches.

It finds what correlation cannot: offsets of hundreds of pixels, rotation and scale. Matrices take
(column, row, 1) of the fixed image to the moving one's, in pixels of the working grid.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from affine import Affine
from scipy import ndimage

from ..arrays import Bools, Floats, Ints
from ..inputs.imagery import Image
from ..inputs.masks import Mask
from ..reporting import Advance, part_of
from ..tiling.grid import Grid, Tile
from ..tiling.runner import run_tiles
from .lattice import Lattice, LatticeField, spread_windows
from .shifts import Shift

_WINDOW_PX = 512
_WINDOWS_ACROSS = 3
# Coarse windows see far, and tell the fine ones where to look.
_STEPS = (4, 1)
_TOLERANCE_PX = 3
# Unrelated images leave up to about eight matches that agree by chance.
_FEWEST_MATCHES = 15
# Two more degrees of freedom must earn their place, as they go astray far from the matches.
_PERSPECTIVE_GAIN = 1.1
_TRIALS = 3000
_VOTERS = 500

_DESCRIPTOR_LENGTH = 128
_SMALLEST_WINDOW_PX = 24
# The rim of a gap makes keypoints that say nothing about the ground.
_GAP_MARGIN_PX = 8
# A match counts if the next best is this much further away.
_DISTINCT = 0.8
_RIVALS_PX = 64
# The squared distance that stands in for a rival where there is none: about what chance gives.
_UNRELATED = 0.35
_ROWS_AT_ONCE = 1024


def find_homography(
    fixed: Image, moving: Image, grid: Grid, clouds: Mask | None, advance: Advance
) -> Floats | None:
    """None if the images have too few keypoints in common."""
    best = None
    for stage, step in enumerate(_STEPS):
        across = min(_WINDOWS_ACROSS, max(round(max(grid.shape) / (_WINDOW_PX * step)), 1))
        windows = spread_windows(grid, across=across, size_px=_WINDOW_PX * step)
        match = partial(_matches, fixed, moving, grid, clouds, step, best)
        progress = part_of(advance, stage / len(_STEPS), (stage + 1) / len(_STEPS))
        places = np.concatenate([pair for _, pair in run_tiles(match, windows, progress)], axis=1)
        fitted = _fit(places[0], places[1], _TOLERANCE_PX * step**0.5)
        if fitted is not None and _is_plausible(fitted, grid.whole):
            best = fitted
    return best


def as_shift(matrix: Floats, lattice: Lattice) -> Shift:
    places = lattice.centres()[::-1]
    offsets = (_moved(matrix, places) - places)[::-1].astype(np.float32)
    return Shift(LatticeField(offsets, lattice.spacing_px, sloped=True), 1.0)


def _matches(
    fixed: Image,
    moving: Image,
    grid: Grid,
    clouds: Mask | None,
    step: int,
    guess: Floats | None,
    window: Tile,
) -> Floats:
    """Places (image, match, column and row)."""
    middle = np.array([window.col + window.width / 2, window.row + window.height / 2])
    across, down = (0, 0) if guess is None else np.rint(_moved(guess, middle) - middle).tolist()
    frames = window, Tile(window.row + int(down), window.col + int(across), *window.shape)
    keypoints = []
    for image, frame in zip((fixed, moving), frames, strict=True):
        shape = (max(side // step, 1) for side in frame.shape)
        coarse = Grid(grid.crs, grid.at(frame).transform @ Affine.scale(step), *shape)
        pixels = image.read(coarse)
        valid = pixels.valid & ~clouds.read(coarse) if clouds else pixels.valid
        keypoints.append(find_keypoints(pixels.values, valid, fine=max(valid.shape) <= 256))
    places = np.stack(match_keypoints(*keypoints))[..., ::-1]
    corners = np.array([[[frame.col, frame.row]] for frame in frames])
    on_grid: Floats = (places + 0.5) * step - 0.5 + corners
    return on_grid


def _fit(fixed: Floats, moving: Floats, tolerance_px: float) -> Floats | None:
    """Places are (match, column and row)."""
    # A keypoint with two main directions is there twice, and must not vote twice.
    fixed, first = np.unique(fixed, axis=0, return_index=True)
    moving = moving[first]
    if len(fixed) < _FEWEST_MATCHES:
        return None
    best, matrix, needed = None, _consensus(fixed, moving, tolerance_px), float(_FEWEST_MATCHES)
    for perspective in (False, True):
        for _ in range(6):
            agreeing = np.hypot(*(_moved(matrix, fixed.T) - moving.T)) < tolerance_px
            if agreeing.sum() < _FEWEST_MATCHES:
                return best
            matrix = _least_squares(fixed[agreeing], moving[agreeing], perspective=perspective)
        if agreeing.sum() >= needed:
            best, needed = matrix, _PERSPECTIVE_GAIN * agreeing.sum()
    return best


def _consensus(fixed: Floats, moving: Floats, tolerance_px: float) -> Floats:
    """RANSAC: of the affine transforms through three matches, the one that most others follow.

    All trials run as one array. scikit-image's, one at a time, take several seconds.
    """
    random, lifted = np.random.default_rng(0), np.column_stack([fixed, np.ones(len(fixed))])
    triples = random.integers(len(fixed), size=(_TRIALS, 3))
    trials = np.linalg.pinv(lifted[triples]) @ moving[triples]
    voters = random.permutation(len(fixed))[:_VOTERS]
    misses = ((lifted[voters] @ trials - moving[voters]) ** 2).sum(axis=2)
    return np.vstack([trials[(misses < tolerance_px**2).sum(axis=1).argmax()].T, [0, 0, 1]])


def _least_squares(fixed: Floats, moving: Floats, *, perspective: bool) -> Floats:
    lifted = np.column_stack([fixed, np.ones(len(fixed))])
    terms = np.kron(np.eye(2), lifted)
    if perspective:
        terms = np.hstack([terms, -moving.T.reshape(-1, 1) * np.vstack([fixed, fixed])])
    scale = np.linalg.norm(terms, axis=0)
    solved = np.linalg.lstsq(terms / scale, moving.T.ravel(), rcond=None)[0] / scale
    return np.concatenate([solved, np.zeros(8 - len(solved)), [1]]).reshape(3, 3)


def _is_plausible(matrix: Floats, scene: Tile) -> bool:
    """Two orthoimages are no mirror images, and nowhere differ in scale by much."""
    corners = np.array([[0, scene.width] * 2, [0, 0, scene.height, scene.height]], float)
    here, right, below = (_moved(matrix, corners + step) for step in (0, [[1], [0]], [[0], [1]]))
    (a, b), (c, d) = right - here, below - here
    return bool(((a * d - b * c > 0.5) & (a * d - b * c < 2)).all())


def _moved(matrix: Floats, places: Floats) -> Floats:
    """`places` have the column and the row along their first axis."""
    moved = np.tensordot(matrix, np.stack([*places, np.ones_like(places[0])]), axes=1)
    plain: Floats = moved[:2] / moved[2]
    return plain


@dataclass(frozen=True)
class Keypoints:
    """`places` are (row, column) in pixels. `descriptors` have a length of one."""

    places: Floats
    descriptors: Floats

    def __len__(self) -> int:
        return len(self.places)


def find_keypoints(values: Floats, valid: Bools, *, fine: bool = False) -> Keypoints:
    """The keypoints of a window (bands, rows, columns) in any range of values.

    `fine` doubles the window first, which finds about three times as many in three times as long.
    """
    from skimage.feature import SIFT  # It takes half a second to import, and few jobs need it.

    nothing = Keypoints(np.zeros((0, 2), "f4"), np.zeros((0, _DESCRIPTOR_LENGTH), "f4"))
    if min(valid.shape) < _SMALLEST_WINDOW_PX or not valid.any():
        return nothing
    grey = values.mean(axis=0, dtype=np.float32)
    low, middle, high = np.percentile(grey[valid], [1, 50, 99])
    if high <= low:
        return nothing
    stretched = np.clip((np.where(valid, grey, middle) - low) / (high - low), 0, 1)
    sift = SIFT(upsampling=2 if fine else 1)
    try:
        sift.detect_and_extract(stretched.astype(np.float32))
    except RuntimeError:  # This is how scikit-image says that it found none.
        return nothing
    clear = ndimage.minimum_filter(valid, 2 * _GAP_MARGIN_PX + 1)
    kept = clear[tuple(np.minimum(sift.keypoints, np.array(valid.shape) - 1).T)]
    # On square roots, a few large gradients do not decide the distance between two descriptors.
    roots = np.sqrt(sift.descriptors[kept].astype(np.float32))
    roots /= np.maximum(np.linalg.norm(roots, axis=1, keepdims=True), 1e-6)
    return Keypoints(sift.positions[kept].astype(np.float32), roots)


def match_keypoints(
    first: Keypoints, second: Keypoints, *, within_px: float | None = None
) -> tuple[Floats, Floats]:
    """The places, in each window, of the keypoints that choose each other and have no close rival.

    In aligned windows, `within_px` drops the matches that lie further apart. Rivals then count
    only from the neighbourhood, so that one of many like houses can still be matched.
    """
    if not len(first) or not len(second):
        return first.places[:0], second.places[:0]
    chosen, distinct = _nearest(first, second, within_px)
    returned, _ = _nearest(second, first, within_px)
    kept = distinct & (returned[chosen] == np.arange(len(first)))
    if within_px is not None:
        kept &= np.hypot(*(first.places - second.places[chosen]).T) <= within_px
    return first.places[kept], second.places[chosen[kept]]


def _nearest(own: Keypoints, other: Keypoints, within_px: float | None) -> tuple[Ints, Bools]:
    """For each keypoint, the most alike of the others, and whether that one stands out."""
    chosen, distinct = np.zeros(len(own), np.intp), np.zeros(len(own), bool)
    for start in range(0, len(own), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        squares = np.maximum(2 - 2 * own.descriptors[part] @ other.descriptors.T, 0)
        if within_px is not None:
            for axis in (0, 1):
                apart = np.abs(own.places[part, axis, None] - other.places[:, axis])
                squares[apart > max(_RIVALS_PX, within_px)] = _UNRELATED
        chosen[part], rows = squares.argmin(axis=1), np.arange(len(squares))
        best = squares[rows, chosen[part]]
        squares[rows, chosen[part]] = _UNRELATED
        distinct[part] = best < _DISTINCT**2 * squares.min(axis=1)
    return chosen, distinct
