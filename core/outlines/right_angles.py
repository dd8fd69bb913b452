"""The best polygon of right angles on a lattice, by dynamic programming over its columns."""

from __future__ import annotations

import numpy as np
import shapely
from scipy import ndimage

from ..arrays import Bools, Floats
from .chips import mask_of

_NEVER = 1e6


def best_polygon(
    gain: Floats, flat: Floats, upright: Floats, step_cost: float, *, pieces: int
) -> shapely.Geometry:
    """It holds the cells of most `gain`, less the costs of its sides and of each pair of corners.

    `flat` has the costs of the cells' upper and lower sides, and `upright` those of the others.
    One search finds a shape that no column crosses twice. Up to `pieces` wings and yards
    follow one by one.
    """
    shape = _search(gain, flat, upright, step_cost)
    for _ in range(pieces):
        inside = mask_of(shape, gain.shape)
        worth, patch = _best_patch(np.where(inside, -gain, gain), inside)
        if worth < 4 * step_cost:
            break
        cuts = bool(inside[patch].any())
        # A piece may overlap the side that it adds to, so that no seam is left.
        own = np.where(inside == cuts, -gain if cuts else gain, -0.01)
        near = ndimage.maximum_filter(patch, 5)
        piece = _search(np.where(near, own, -1), flat / 2, upright / 2, step_cost)
        changed = shape.difference(piece) if cuts else shape.union(piece)
        if changed.geom_type != "Polygon" or changed.is_empty or changed.equals(shape):
            gain = np.where(patch, 0, gain)
        else:
            shape = shapely.simplify(changed, 0)
    return shape


def _best_patch(wrong: Floats, inside: Bools) -> tuple[float, Bools]:
    """The connected cells on one side of the outline that would gain most by changing sides."""
    best = 0.0, inside
    for side in (inside, ~inside):
        labels, _ = ndimage.label(ndimage.binary_opening(side & (wrong > 0), np.ones((3, 3))))
        sums = np.bincount(labels.ravel(), wrong.ravel())[1:]
        if len(sums) and sums.max() > best[0]:
            best = float(sums.max()), labels == sums.argmax() + 1
    return best


def _search(gain: Floats, flat: Floats, upright: Floats, step_cost: float) -> shapely.Polygon:
    """Columns run the way in which fewer of them cross the likely cells twice."""
    likely = ndimage.uniform_filter(gain, 3) > 0
    twice = [np.maximum(np.diff(likely, axis=axis).sum(axis) - 2, 0).sum() for axis in (0, 1)]
    if (twice[0], gain.shape[1]) <= (twice[1], gain.shape[0]):
        corners = _corners(gain, flat, upright, step_cost)
    else:
        corners = _corners(gain.T, upright.T, flat.T, step_cost)[:, ::-1]
    return shapely.simplify(shapely.Polygon(corners).buffer(0), 0)


def _corners(gain: Floats, flat: Floats, upright: Floats, step_cost: float) -> Floats:
    """A column's state is its top and bottom. Between columns, either may step."""
    above, sides = (np.pad(each.cumsum(axis=0), ((1, 0), (0, 0))).T for each in (gain, upright))
    tops, bottoms, sides = (a.astype(np.float32) for a in (flat.T + above, flat.T - above, sides))
    rows = np.arange(len(gain) + 1)
    empty = np.where(rows - rows[:, None] < min(2, len(gain)), _NEVER, 0).astype(np.float32)
    closing = sides[:, None, :] - sides[:, :, None] + empty

    def stepped(costs: Floats, side: Floats) -> Floats:
        down = np.minimum.accumulate(costs - side) + side
        up = np.minimum.accumulate((costs + side)[::-1])[::-1] - side
        return np.minimum(costs, np.minimum(down, up) + step_cost)

    own = tops[:, :, None] + bottoms[:, None, :] + empty
    costs, history = empty + _NEVER, []
    for column, side in enumerate(sides[:-1, :, None]):
        by_top = stepped(costs, side) + empty
        by_both = stepped(by_top.T, side).T
        earlier, costs = costs, np.minimum(by_both, closing[column]) + own[column]
        history.append((earlier, by_top, by_both, costs))
    totals = np.array([each[3] for each in history]) + closing[1:]
    last, top, bottom = map(int, np.unravel_index(totals.argmin(), totals.shape))
    upper, lower = [], []
    for column in range(last, -1, -1):
        upper += [(column + 1, top), (column, top)]
        lower += [(column + 1, bottom), (column, bottom)]
        (costs, by_top, by_both, _), side = history[column], sides[column]
        if closing[column, top, bottom] <= by_both[top, bottom]:
            break
        if by_both[top, bottom] < by_top[top, bottom]:
            bottom = int((by_top[top] + np.abs(side - side[bottom])).argmin())
        if by_top[top, bottom] < costs[top, bottom]:
            top = int((costs[:, bottom] + np.abs(side - side[top])).argmin())
    return np.array(upper + lower[::-1], float)
