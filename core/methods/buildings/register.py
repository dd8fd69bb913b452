"""The user's register of footprints, and where the later date differs from it.

On a footprint, the heights alone decide, as it is known to be a building. Elsewhere, what rose is
new, and what stood at both dates is scored as a changed patch would be.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.special import expit, logit

from ...alignment.views import MapView
from ...arrays import NO_CLASS, Bools, Floats, Ints
from ...comparison.comparison import Comparison, Scores
from ...contract import kinds
from ...contract.errors import UserError
from ...contract.legend import class_key
from ...contract.options import flag
from ...inputs.limits import some_of
from ...inputs.maps import REACH_M, VectorMap, with_background
from ...inputs.vector_maps import open_footprints
from ...inputs.vectors import PlacedShapes
from ...tiling.grid import Tile
from ...tiling.morphology import dilated, eroded, opened
from .by_heights import Box, Sight, candidates_in, denoised, indicators_of, score_of, sights_of
from .sources import BUILDING, DEMOLISHED, NEW, NO_BUILDING, Dates

MISSING, ABSENT, RAISED, LOWERED, EXTENDED = map(
    kinds.REGISTER_CHANGE.classes.index,
    (kinds.MISSING, kinds.ABSENT, kinds.RAISED, kinds.LOWERED, kinds.EXTENDED),
)
# The kinds that lie on a footprint. The others lie beside them.
ON_FOOTPRINTS = (DEMOLISHED, ABSENT, RAISED, LOWERED)
# A footprint of which less is observed is not judged.
LEAST_SEEN = 0.4

# The ground is what remains when all that is narrower than this is shaved off.
_WIDEST_ROOF_M, _LARGEST_HALO_PX = 60, 384
_CALM_M, _SURROUNDINGS_M = 5.0, 8.0
# A roof reaches beyond its walls by its eaves, and a noisy surface model's further.
_EAVES_M, _BLUR_PER_NOISE, _WIDEST_BLUR_M = 1.0, 1.5, 4.0
_NARROWEST_M = 3.0
# Of the least change in height: on a footprint that is lower than this, nothing stands.
_BARE = 0.75
# A building has risen or sunk as a whole from this share of it.
_MOST = 0.6
# Rubble keeps up to this share of a building's height.
_RUBBLE = 0.35
# An extension has at most this share of its building's area, and a wall in common with it that is
# this share of its own side.
_LARGEST_EXTENSION, _SHARED_WALL = 0.75, 0.7


def open_register(source: str, id_field: str | None, encoding: str | None) -> VectorMap:
    """Far from its footprints, it is taken not to cover the ground."""
    register = open_footprints(source, "register", encoding=encoding, fields=True)
    names = register.layer.features.columns
    if id_field and class_key(id_field) not in map(class_key, (*names, "fid")):
        raise UserError(
            f"The register {register.layer.path} has no field '{id_field}'.",
            f"Set {flag('id_field')} to one of: {some_of([*names, 'fid'], 40)}.",
        )
    reaching = with_background(replace(register, class_field=""), reach_m=REACH_M)
    assert isinstance(reaching, VectorMap)
    return reaching


@dataclass(frozen=True)
class Register:
    """`covered` has NO_CLASS beyond the register's reach."""

    footprints: PlacedShapes
    covered: MapView


@dataclass(frozen=True)
class _Frame:
    """Each pixel's `kind` and `score` so far, and the row of the footprint that it lies in.

    `above_m` is each date's height above the ground.
    """

    kind: Ints
    score: Floats
    rows: Ints
    sights: list[Sight]
    above_m: list[Floats]
    rise_m: Floats

    def px(self, length_m: float) -> int:
        return max(round(length_m / self.sights[0].pixel_m), 1)

    def mark(self, box: Box, mask: Bools, kind: int, score: float) -> None:
        self.kind[box][mask], self.score[box][mask] = kind, score


def compare_with_register(
    compare: Comparison, dates: Dates, register: Register, tile: Tile
) -> Scores | None:
    """`compare` finds the new and the demolished buildings."""
    heights = dates.heights
    assert heights
    area = tile.grown(min(round(_WIDEST_ROOF_M / heights.grid.resolution), _LARGEST_HALO_PX))
    own, covered = tile.inside(area), register.covered.read(tile) != NO_CLASS
    changes = compare(area) if covered.any() else None
    if changes is None:
        return None
    assert isinstance(changes.change, np.ndarray) and changes.height_change_m is not None
    sights = sights_of(dates, heights, heights.read(area), area)
    frame = _Frame(
        changes.new.astype(np.int16),
        changes.change.astype(np.float32),
        register.footprints.rasterize(heights.grid.at(area)),
        sights,
        [_above_ground(sight) for sight in sights],
        denoised(sights[1].rise_m, sights[1]),
    )
    registered = frame.rows >= 0
    # What was demolished and is not in the register is no difference from it.
    frame.score[(frame.kind == DEMOLISHED) & ~registered] = 0
    standing = registered.copy()
    for box, mask in _patches(frame.rows, frame.px(_SURROUNDINGS_M)):
        standing[box][mask] = _judge_footprint(frame, box, mask)
    _judge_the_rest(frame, standing, own, register.footprints)

    kind, score = frame.kind[own], frame.score[own]
    mapped = np.where(score > 0, np.isin(kind, ON_FOOTPRINTS), registered[own])
    observed = changes.observed[own] & sights[0].valid[own] & covered
    return Scores(
        np.where(mapped, BUILDING, NO_BUILDING),
        np.where(score >= 0.5, kind, NO_CLASS),
        kind,
        observed,
        score,
        height_change_m=changes.height_change_m[own],
    )


def _above_ground(sight: Sight) -> Floats:
    # Unsmoothed, the deepest dips of the noise would set the ground.
    sums, shares = (
        ndimage.uniform_filter(own.astype(np.float32), 2 * round(_CALM_M / sight.pixel_m / 2) + 1)
        for own in (sight.surface_m * sight.known, sight.known)
    )
    smooth_m = np.where(sight.known, sums / np.maximum(shares, 1e-6), np.float32(1e6))
    size_px = 2 * round(_WIDEST_ROOF_M / sight.pixel_m / 2) + 1
    ground_m = ndimage.grey_opening(smooth_m, size_px, mode="nearest")
    return np.where(sight.known, sight.surface_m - ground_m, np.float32(0))


def _patches(numbers: Ints, margin_px: int) -> Iterator[tuple[Box, Bools]]:
    """The pixels of each number from 0, in a box with a margin."""
    present = np.unique(numbers[numbers >= 0])
    labels = np.where(numbers >= 0, np.searchsorted(present, numbers) + 1, 0)
    for label, spans in enumerate(ndimage.find_objects(labels), 1):
        rows, cols = (slice(max(s.start - margin_px, 0), s.stop + margin_px) for s in spans)
        yield (rows, cols), labels[rows, cols] == label


def _judge_footprint(frame: _Frame, box: Box, mask: Bools) -> bool:
    """Says whether its building may still stand."""
    sight, least_m = frame.sights[1], frame.sights[1].least_m
    inner = eroded(mask, 2 * frame.px(sight.cell_m + _EAVES_M) + 1)
    inner = inner if 4 * inner.sum() > mask.sum() else mask
    seen, kind, score = inner & sight.valid[box], frame.kind[box], frame.score[box]
    if seen.sum() < LEAST_SEEN * inner.sum():
        score[mask] = 0
        return True
    rise_m = frame.rise_m[box][seen]
    for sign, green in ((-1, frame.sights[0].green), (1, sight.green)):
        if green is not None:  # A crown over the roof grows, or is felled.
            rise_m[(sign * rise_m > 0) & (green[box][seen] > 0.5) & (abs(rise_m) < 8)] = 0
    sunk, risen = (float((sign * rise_m > least_m).mean()) for sign in (-1, 1))
    before_m, after_m = (_height_m(frame, date, box, mask, seen) for date in (0, 1))
    moved = float(expit(abs(np.median(rise_m)) / least_m - 1 + 4 * (max(sunk, risen) - _MOST)))
    built = mask & (kind == NEW) & (score >= 0.5)
    if sunk >= 0.25 and built[seen].mean() >= 0.2:
        frame.mark(box, mask & ~built, DEMOLISHED, float(expit(8 * (sunk + risen - 0.5))))
        return False
    if sunk >= _MOST:
        gone = after_m < max(least_m, _RUBBLE * before_m)
        frame.mark(box, mask, DEMOLISHED if gone else LOWERED, moved)
        return not gone
    if after_m < _BARE * least_m:
        fell = before_m - after_m > _BARE * least_m
        bare = float(expit(4 * (_BARE - after_m / least_m)))
        frame.mark(box, mask, DEMOLISHED if fell else ABSENT, bare)
        return False
    # Where nothing stood before, the register has the new building already.
    stood = before_m >= _BARE * least_m
    if risen >= _MOST:
        frame.mark(box, mask, RAISED, moved * stood)
        return True
    # Only a part may have changed.
    part = mask & dilated(opened(inner & (score > 0), frame.px(_NARROWEST_M)), frame.px(6))
    score[mask & ~part] = 0
    kind[mask & (kind == NEW)] = RAISED
    score[mask & (kind == RAISED)] *= stood
    fallen = part & (kind == DEMOLISHED) & (score > 0) & sight.valid[box]
    if fallen.any() and _height_m(frame, 1, box, mask, fallen) >= max(least_m, _RUBBLE * before_m):
        kind[mask & (kind == DEMOLISHED)] = LOWERED
    return True


def _height_m(frame: _Frame, date: int, box: Box, mask: Bools, part: Bools) -> float:
    """A hall may be wider than the widest roof, and a house have only trees around it. So this
    is the greater of two heights: above the ground, and above the footprint's surroundings."""
    sight = frame.sights[date]
    surface_m, above_m = sight.surface_m[box], float(np.median(frame.above_m[date][box][part]))
    around = dilated(mask, 2 * frame.px(_SURROUNDINGS_M) + 1) & sight.valid[box]
    around &= frame.rows[box] < 0
    if not around.any():
        return np.inf
    return max(above_m, float(np.median(surface_m[part]) - np.percentile(surface_m[around], 25)))


def _judge_the_rest(frame: _Frame, standing: Bools, own: Box, footprints: PlacedShapes) -> None:
    """Find what stood at both dates, and tell extensions from buildings of their own."""
    sight, free = frame.sights[1], ~standing & ((frame.rows < 0) | (frame.kind == NEW))
    blur_px = frame.px(min(_EAVES_M + _BLUR_PER_NOISE * sight.noise_m, _WIDEST_BLUR_M))
    clear = free & ~dilated(standing, 2 * blur_px + 1)
    changed = dilated(frame.score >= 0.5, 2 * blur_px + 1)
    stood_m = denoised(np.minimum(*frame.above_m), sight) * (clear & ~changed & (frame.rows < 0))
    dates = [replace(s, rise_m=m) for s, m in zip(frame.sights, frame.above_m, strict=True)]
    wanted = np.zeros(standing.shape, bool)
    wanted[own] = True
    for each in candidates_in(stood_m, sight):
        if dilated(wanted[each.box], 2 * blur_px + 1)[each.mask].any():
            odds = [logit(score_of(indicators_of(each, date), date)) for date in dates]
            # A terrace or a bank stands above the ground on one side only.
            surface_m, near = sight.surface_m[each.box], dilated(each.mask, 2 * blur_px + 1)
            around = (
                dilated(near, 2 * blur_px + 1) & ~near & clear[each.box] & sight.valid[each.box]
            )
            step_m = np.inf
            if around.any():
                step_m = np.median(surface_m[each.mask]) - np.median(surface_m[around])
            flat = np.clip(3 * (1.25 - step_m / sight.least_m), 0, 3)
            frame.mark(each.box, each.mask, MISSING, float(expit(np.mean(odds) - flat)))

    # What lies beside a footprint must reach beyond its blur, and then goes up to its wall.
    for kind in (NEW, MISSING):
        found = free & (frame.kind == kind) & (frame.score > 0)
        cores = opened(found & clear, frame.px(_NARROWEST_M))
        reached = dilated(cores, 2 * (blur_px + 1) + 1)
        if kind == MISSING:
            gap = reached & free & ~clear & (np.minimum(*frame.above_m) > sight.least_m)
            gap &= frame.score < 0.5
            near = ndimage.maximum_filter(frame.score * cores, 2 * (blur_px + 1) + 1)
            frame.kind[gap], frame.score[gap], found = MISSING, near[gap], found | gap
        frame.score[found & ~reached & ~clear] = 0
        labels, _ = ndimage.label(found & (frame.score >= 0.5))
        for box, mask in _patches(labels - 1, 2):
            walls = frame.rows[box][dilated(mask, 3) & standing[box]]
            if len(walls):
                rows, shared_px = np.unique(walls, return_counts=True)
                host_px = footprints.shapes[rows[shared_px.argmax()]].area / sight.pixel_m**2
                attached = shared_px.max() >= _SHARED_WALL * mask.sum() ** 0.5
                if attached and mask.sum() <= _LARGEST_EXTENSION * host_px:
                    frame.kind[box][mask] = EXTENDED
