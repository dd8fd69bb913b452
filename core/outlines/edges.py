"""Moving a traced line onto the image's edge beside it. The work follows its length alone."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array, Bools, Floats, Ints
from .chips import Reader, tile_around
from .points import pairs_of, sampled, smoothed

# In units, which are the pixels that a network of this MMU sees: how far a line may move, how far
# along it the colours of its sides are averaged, and how far the evidence for a move is.
_REACH, _COLOURS, _MOVES = 4, 8.0, 1.5
# What a move costs, against log-odds that are cut off.
_MOVE_COST, _SURE = 0.25, 2.0
# A chip is read for each stretch of this many points.
_STRETCH = 256


def refined(points: Array, lines: KDTree, read: Reader, unit_px: float, *, closed: bool) -> Array:
    """`lines` holds the points of this line and of those that it must keep clear of.

    Where it runs along a line of the map, it stays. Elsewhere it moves no further than onto one.
    """
    reach = round(_REACH * unit_px)
    if len(points) < 4 * reach:
        return points
    smooth = smoothed(points, 2 * unit_px, closed=closed)
    normals = 1j * np.exp(1j * np.angle(np.gradient(smooth)))
    offsets = np.arange(-2 * reach, 2 * reach) + 0.5
    values, ground = _profiles(points[:, None] + normals[:, None] * offsets, read)
    if not values.size:
        return points
    room = _room(points, normals, lines, reach)
    clear = (offsets > -room[:, :1]) & (offsets < room[:, 1:])
    odds = _odds(values, clear, offsets, _COLOURS * unit_px, closed=closed)[:, reach:-reach]
    moves = np.arange(-reach, reach + 1)
    gains = np.pad(np.cumsum(odds, axis=1), ((0, 0), (1, 0))) / unit_px
    gains = smoothed(gains, _MOVES * unit_px, closed=closed) - _MOVE_COST * (moves / unit_px) ** 2
    allowed = _before_a_line(ground[:, reach:-reach])
    allowed &= (moves >= -room[:, :1] / 2) & (moves <= room[:, 1:] / 2)
    best = moves[np.where(allowed, gains, -np.inf).argmax(axis=1)].astype(float)
    if not closed:
        count = np.arange(len(best))
        best *= np.minimum(1, np.minimum(count, count[::-1]) / reach)
    moved: Array = points + normals * smoothed(best, unit_px, closed=closed)
    return moved


def _profiles(places: Array, read: Reader) -> tuple[Floats, Ints]:
    """The bands of all dates as (point, offset, band), and the map's classes."""
    values, ground = [], []
    for part in np.array_split(places, len(places) // _STRETCH + 1):
        chip = read(
            tile_around((part.real.min(), part.imag.min(), part.real.max(), part.imag.max()), 1)
        )
        within = part - chip.corner
        bands = [sampled(band, within) for image in chip.images for band in image]
        values.append(np.stack(bands, axis=-1) if bands else np.empty((0, 0, 0)))
        ground.append(chip.ground[within.imag.astype(int), within.real.astype(int)])
    return np.concatenate(values), np.concatenate(ground)


def _room(points: Array, normals: Array, lines: KDTree, reach: int) -> Floats:
    """On either side, how far one can go before another line is nearer."""
    distances = reach * np.array([0.5, 1, 2])
    probes = points[::4, None, None] + normals[::4, None, None] * np.outer([-1, 1], distances)
    free = lines.query(pairs_of(probes))[0] > 0.6 * distances
    room: Floats = np.append(1.0, distances)[free.cumprod(axis=2).sum(axis=2)]
    return room.repeat(4, axis=0)[: len(points)]


def _odds(values: Floats, clear: Bools, offsets: Floats, width: float, *, closed: bool) -> Floats:
    """The log-odds that each sample has the colours of the negative side, near its place."""
    means, variances = [], []
    for side in (-offsets, offsets):
        weights = (clear * np.maximum(side, 0)).astype(np.float32)[:, None]
        total, first, second = (
            smoothed((weights @ each)[:, 0], width, closed=closed)
            for each in (np.ones_like(values[:, :, :1]), values, values**2)
        )
        means.append(first / total)
        variances.append(np.maximum(second / total - means[-1] ** 2, 0))
    spread = (variances[0] + variances[1]) / 2 + 1e-3
    # Bands repeat each other, so they count as one.
    slope = (means[0] - means[1]) / spread / values.shape[2]
    odds = ((values - (means[0] + means[1])[:, None] / 2) @ slope[:, :, None])[:, :, 0]
    cut: Floats = np.clip(odds, -_SURE, _SURE)
    return cut


def _before_a_line(ground: Ints) -> Bools:
    """For each move, whether it passes over one class of the map alone, the same on both sides."""
    reach = ground.shape[1] // 2
    back = (ground[:, reach - 1 :: -1] == ground[:, reach, None]).cumprod(axis=1)
    ahead = (ground[:, reach:] == ground[:, reach - 1, None]).cumprod(axis=1)
    return np.hstack([back[:, ::-1], np.ones((len(ground), 1)), ahead]).astype(bool)
