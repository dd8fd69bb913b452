"""The survey: it looks at sampled windows, and turns images into views."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..contract.errors import UserError
from ..contract.jobs import ALIGNMENTS, TONES
from ..grid import Grid, Tile
from ..inputs.imagery import Image
from ..inputs.masks import Mask
from ..reporting import Advance, part_of
from ..runner import run_tiles
from ..scene import MapView, View, read_aligned
from .homography import as_shift, find_homography
from .lattice import Field, Lattice
from .matching import SEARCH_PX, correlate, image_edges, map_edges, peak, spectrum
from .shifts import Shift, best_fit, shift_between, shift_following, shift_from_map
from .tones import Unchanged, invariant_tones, local_tones, unchanged_ground

SURVEYING = "Surveying the scene"

_SAMPLE_STEP_PX = 7
# A lattice with more nodes than this is first looked at in every other row and column...
_ALL_AT_ONCE = 100
# ...which is enough for an image's statistics if this many windows have data.
_ENOUGH_WINDOWS = 20
_NO_MATCH = np.zeros((2 * SEARCH_PX + 1,) * 2, np.float32)


@dataclass(frozen=True)
class _Subject:
    """What to look at, and for what. `moves` are applied to the images beforehand."""

    images: Sequence[Image]
    grid: Grid
    clouds: Mask | None
    land_map: MapView | None
    moves: Sequence[Shift | None]
    aligning: bool
    toning: bool


@dataclass(frozen=True)
class _Findings:
    """Of one window: for each image, sampled values (bands, pixels) and its match with the map."""

    samples: list[Floats]
    with_map: list[Floats]
    between_dates: Floats
    unchanged: Unchanged | None


def survey_images(
    images: Sequence[Image],
    grid: Grid,
    advance: Advance,
    *,
    align_with: MapView | None = None,
    clouds: Mask | None = None,
    align: str = ALIGNMENTS[0],
    tones: str = TONES[0],
) -> list[View]:
    """A view of each image, earlier first. The area of interest plays no part in it.

    The images are moved onto the map `align_with`, or else the later one onto the earlier.
    """
    lattice, pair, aligning = Lattice.over(grid.whole), len(images) > 1, align != "none"
    land_map, moves = align_with if aligning else None, [None] * len(images)
    subject = _Subject(images, grid, clouds, land_map, moves, aligning, pair and tones != "none")
    if pair and align == "homography":
        subject = replace(subject, moves=_homography(subject, lattice, part_of(advance, 0, 0.7)))
        advance = part_of(advance, 0.7, 1)

    found, nodes = _look_around(subject, lattice, advance)
    anchor, from_map = _from_map(found, nodes, lattice.spacing_px) if land_map else (0, None)
    if from_map and nodes.shape != lattice.shape:
        everywhere = np.tile(from_map.usual_px[:, None, None], lattice.shape)
        from_map = replace(from_map, offsets=Field(everywhere, lattice.spacing_px))
    shifts: list[Shift | None] = [None] * len(images)
    shifts[anchor] = from_map
    if pair and aligning:
        shifts[1 - anchor] = _other_shift(found, nodes, anchor, from_map, lattice.spacing_px)

    views = []
    for date, (image, shift, move) in enumerate(zip(images, shifts, subject.moves, strict=True)):
        samples = np.concatenate([findings.samples[date] for findings in found.values()], axis=1)
        mean, deviation = _statistics(samples, image)
        views.append(View(image, grid, mean, deviation, shift and shift.plus(move), clouds))
    if subject.toning:
        ground = [unchanged for node in nodes.flat if (unchanged := found[node].unchanged)]
        match = invariant_tones if tones == "invariant" else local_tones
        views[1] = replace(views[1], tones=match(ground, views, lattice))
    return views


def survey_seconds(grid: Grid, images: int) -> float:
    """A guess, for the time left."""
    return 0.2 + 0.002 * images**2 * math.prod(Lattice.over(grid.whole).shape)


def describe_view(view: View) -> dict[str, Any]:
    """What the survey found, for the result folder."""
    return {
        "bands": list(view.image.bands),
        "mean": view.mean.tolist(),
        "deviation": view.deviation.tolist(),
        "shift": view.shift.to_json() if view.shift else None,
        "tones": view.tones.to_json() if view.tones else None,
    }


def _look_around(
    subject: _Subject, lattice: Lattice, advance: Advance
) -> tuple[dict[int, _Findings], Ints]:
    """The findings by the node's number, and those numbers in their rows and columns.

    A lone image that lies evenly on its map needs only some of the windows.
    """
    windows, found = _windows(subject, lattice), {}
    nodes = np.arange(len(windows)).reshape(lattice.shape)
    for wanted in (_probed(lattice), nodes):
        new = [node for node in wanted.ravel().tolist() if node not in found]
        progress = part_of(advance, len(found) / nodes.size, wanted.size / nodes.size)
        looked = _findings(subject, [windows[node] for node in new], progress)
        found.update(zip(new, looked, strict=True))
        seen = sum(findings.samples[0].size > 0 for findings in found.values())
        enough = len(subject.images) == 1 and seen >= _ENOUGH_WINDOWS and wanted is not nodes
        if enough and (not subject.land_map or _is_even(_from_map(found, wanted, 0)[1])):
            break
    advance(1)
    return found, wanted


def _windows(subject: _Subject, lattice: Lattice) -> list[Tile]:
    return lattice.windows(subject.images[-1].grid.locate(subject.grid))


def _probed(lattice: Lattice) -> Ints:
    """The numbers of the nodes to look at first, in their rows and columns."""
    nodes = np.arange(math.prod(lattice.shape)).reshape(lattice.shape)
    return nodes if nodes.size <= _ALL_AT_ONCE else nodes[::2, ::2]


def _homography(subject: _Subject, lattice: Lattice, advance: Advance) -> list[Shift | None]:
    """The move for one image onto the other. With a map, the one that fits it stays in place."""
    fixed = 0
    if subject.land_map:
        windows = _windows(subject, lattice)
        probes = [windows[node] for node in _probed(lattice).flat]
        found = _findings(replace(subject, toning=False), probes, None)
        fixed = best_fit(list(np.stack([findings.with_map for findings in found], axis=1)))
    images = subject.images
    matrix = find_homography(
        images[fixed], images[1 - fixed], subject.grid, subject.clouds, advance
    )
    moves: list[Shift | None] = [None, None]
    moves[1 - fixed] = None if matrix is None else as_shift(matrix, lattice)
    return moves


def _from_map(found: Mapping[int, _Findings], nodes: Ints, spacing_px: int) -> tuple[int, Shift]:
    """Which image fits the map best, and its shift at these nodes."""
    dates = np.stack([found[node].with_map for node in nodes.flat], axis=1)
    anchor = best_fit(list(dates))
    return anchor, shift_from_map(dates[anchor].reshape(*nodes.shape, *_NO_MATCH.shape), spacing_px)


def _is_even(shift: Shift) -> bool:
    """Whether it is so surely the same everywhere that more windows would add nothing."""
    spread_px = np.abs(shift.offsets.values - shift.usual_px[:, None, None]).max()
    return bool(shift.trusted_share > 0.5 and spread_px < 0.75)


def _other_shift(
    found: Mapping[int, _Findings],
    nodes: Ints,
    anchor: int,
    from_map: Shift | None,
    spacing_px: int,
) -> Shift:
    shape = (*nodes.shape, *_NO_MATCH.shape)
    between = np.reshape([found[node].between_dates for node in nodes.flat], shape)
    if from_map is None:
        return shift_between(between, spacing_px)
    with_map = np.reshape([found[node].with_map[1 - anchor] for node in nodes.flat], shape)
    return shift_following(from_map, between[..., ::-1, ::-1] if anchor else between, with_map)


def _findings(subject: _Subject, windows: list[Tile], advance: Advance | None) -> list[_Findings]:
    return [findings for _, findings in run_tiles(partial(_look, subject), windows, advance)]


def _look(subject: _Subject, window: Tile) -> _Findings:
    grid, land_map, pair = subject.grid, subject.land_map, len(subject.images) > 1
    dates = [
        read_aligned(image, grid, window, shift=move, clouds=subject.clouds)
        for image, move in zip(subject.images, subject.moves, strict=True)
    ]
    rows, cols = (window.overlap(grid.whole) or window).inside(window)
    at = tuple(slice(span.start, span.stop, _SAMPLE_STEP_PX) for span in (rows, cols))
    samples = [pixels.values[:, *at][:, pixels.valid[at]] for pixels in dates]
    with_map, between_dates = [_NO_MATCH] * len(dates), _NO_MATCH
    if land_map or (pair and subject.aligning):
        spectra = [spectrum(image_edges(pixels.values, pixels.valid)) for pixels in dates]
        between_dates = correlate(spectra[0], spectra[1]) if pair else _NO_MATCH
        if land_map:
            drawn = spectrum(map_edges(land_map.read(window)))
            with_map = [correlate(drawn, own) for own in spectra]
    # Where the window's own match is wrong, it finds hardly any unchanged ground, so has no say.
    unchanged = (
        unchanged_ground(dates[0], dates[1], peak(between_dates)[0]) if subject.toning else None
    )
    return _Findings(samples, with_map, between_dates, unchanged)


def _statistics(samples: Floats, image: Image) -> tuple[Floats, Floats]:
    if samples.shape[1] < 2 or not np.ptp(samples, axis=1).any():
        raise UserError(
            f"The {image.role} {image.path} shows nothing where it is needed.",
            "Check that it has data over the map, and that its nodata value is right.",
        )
    # A few saturated or undeclared nodata pixels must not set the scale.
    low, high = np.percentile(samples, [0.1, 99.9], axis=1, keepdims=True)
    usual = np.clip(samples, low, high).astype(np.float64)
    deviation = usual.std(axis=1)
    return usual.mean(axis=1).astype("f4"), np.where(deviation > 0, deviation, 1).astype("f4")
