"""Co-registration: how far each image lies from the map or from the other date, place by place.

Windows are matched by the direction of their edges. Those survive a change of season, sensor or
light, and a map has them too, so one match serves between images and between an image and a map.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from ..arrays import Bools, Floats, Ints
from ..tiling.grid import Tile
from .lattice import Lattice, LatticeField

# A peak is trusted if it is this many times as high as its best rival...
_DISTINCT = 1.5
# ...and this many times as high as chance makes peaks between unrelated windows.
_ABOVE_CHANCE = 4.5
# Maps are drawn to about a pixel, so a smaller offset from the map says nothing.
_MAP_ACCURACY_PX = 1.5
# The map alone pulls a match by nearly this much. Rounded to whole pixels, that would now and then
# part two dates that show the very same picture, as mosaics do where nothing was flown again.
_LEAST_BETWEEN_PX = 0.08

Edges = NDArray[np.complexfloating[Any, Any]]

SEARCH_PX = 24
_PEAK_RADIUS_PX = 4
_OFFSETS = np.arange(-SEARCH_PX, SEARCH_PX + 1)
# Smoothing a surface is multiplying it by this from both sides.
_SMOOTHING = ndimage.gaussian_filter1d(np.eye(len(_OFFSETS), dtype=np.float32), 6, axis=0)
_INNER = np.s_[2:-2, 2:-2]


@dataclass(frozen=True)
class Shift:
    """Offsets (down, across) in pixels from a place to where an image shows it.

    `trusted_share` is the share of the sampled windows whose match could be trusted.
    """

    offsets: LatticeField
    trusted_share: float

    @property
    def usual_px(self) -> Floats:
        usual: Floats = np.median(self.offsets.values, axis=(1, 2))
        return usual

    @property
    def largest_px(self) -> float:
        return float(np.hypot(*self.offsets.values).max())

    @classmethod
    def uniform(cls, offset_px: Floats, lattice: Lattice) -> Shift:
        everywhere = np.tile(offset_px.astype(np.float32)[:, None, None], lattice.shape)
        return cls(LatticeField(everywhere, lattice.spacing_px), 1.0)

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Shift:
        return cls(LatticeField.from_json(record["offsets_px"]), record["trusted_share"])

    def plus(self, other: Shift | None) -> Shift:
        """This shift, measured on an image that `other` had moved already."""
        if other is None:
            return self
        own, first = self.offsets, other.offsets
        both = LatticeField(own.values + first.values, own.spacing_px, own.sloped or first.sloped)
        return Shift(both, self.trusted_share)

    def on(self, lattice: Lattice, step: int) -> Shift:
        """At the nodes of a lattice whose pixels are `step` times as wide."""
        places = np.rint(lattice.centres() * step).astype(int).reshape(2, -1).T.tolist()
        values = np.stack([self.offsets.at(Tile(r, c, 1, 1)).ravel() for r, c in places], axis=1)
        offsets = LatticeField(
            values.reshape(2, *lattice.shape) / step, lattice.spacing_px, sloped=True
        )
        return Shift(offsets, self.trusted_share)

    def enlarged(self, step: int) -> Shift:
        """For pixels that are `step` times as fine."""
        own = self.offsets
        return Shift(
            LatticeField(own.values * step, own.spacing_px * step, own.sloped), self.trusted_share
        )

    def to_json(self) -> dict[str, Any]:
        return {"offsets_px": self.offsets.to_json(), "trusted_share": self.trusted_share}


def best_fit(with_map: Sequence[Floats]) -> int:
    """Which image's correlation surfaces with the map have the highest peaks."""
    return int(np.argmax([surfaces.max(axis=(-2, -1)).mean() for surfaces in with_map]))


def shift_from_map(surfaces: Floats, spacing_px: int) -> Shift:
    """From correlation surfaces of shape (rows, columns, offsets, offsets)."""
    offsets, trusted = _solve(surfaces)
    offsets[:, np.hypot(*offsets) < _MAP_ACCURACY_PX] = 0
    offsets = ndimage.median_filter(offsets, (1, 3, 3), mode="nearest")
    return Shift(LatticeField(offsets, spacing_px), float(trusted.mean()))


def shift_between(surfaces: Floats, spacing_px: int) -> Shift:
    """Of the moving raster from the fixed one."""
    offsets, trusted = _solve(surfaces)
    return Shift(LatticeField(offsets, spacing_px), float(trusted.mean()))


def shift_following(anchor: Shift, with_anchor: Floats, with_map: Floats) -> Shift:
    """Of an image from the map, by way of the other date, whose shift is `anchor`.

    Two images have far more edges in common than an image and a map.
    """
    surfaces = with_anchor + _recentred(with_map, anchor.offsets.values)
    between = shift_between(surfaces, anchor.offsets.spacing_px)
    offsets = between.offsets.values
    offsets[:, np.hypot(*offsets) < _LEAST_BETWEEN_PX] = 0
    return between.plus(anchor)


def _recentred(surfaces: Floats, offsets: Floats) -> Floats:
    moved = surfaces.copy()
    for row, col in np.argwhere(offsets.any(axis=0)):
        moved[row, col] = ndimage.shift(surfaces[row, col], -offsets[:, row, col], order=0)
    return moved


def _solve(surfaces: Floats) -> tuple[Floats, Bools]:
    """The offset at each node, and whether its own surroundings gave it.

    A window's surface is pooled with its neighbours' and the whole scene's, so a window of open
    water or smoke follows them, and a window with a clear match keeps its own.
    """
    overall = surfaces.mean(axis=(0, 1))
    pooled = 0.5 * surfaces + ndimage.gaussian_filter(surfaces, (1, 1, 0, 0), mode="nearest")
    pooled += 0.3 * overall
    offsets = np.zeros((2, *surfaces.shape[:2]), np.float32)
    trusted = np.zeros(surfaces.shape[:2], bool)
    for row, col in np.ndindex(trusted.shape):
        offset, trusted[row, col] = _trusted_peak(pooled[row, col])
        offsets[:, row, col] = offset
    usual, scene_is_trusted = _trusted_peak(overall)
    if not scene_is_trusted and trusted.mean() < 0.25:
        return np.zeros_like(offsets), np.zeros_like(trusted)
    if not trusted.any():
        return np.zeros_like(offsets) + usual[:, None, None].astype(np.float32), trusted
    rows, cols = ndimage.distance_transform_edt(
        ~trusted, return_distances=False, return_indices=True
    )
    offsets = offsets[:, rows, cols]
    around = ndimage.median_filter(offsets, (1, 3, 3), mode="nearest")
    stray = np.hypot(*(offsets - around)) > SEARCH_PX / 3
    return np.where(stray, around, offsets), trusted & ~stray


def _trusted_peak(surface: Floats) -> tuple[Floats, bool]:
    offset, lead = peak(surface)
    noise = 1.48 * np.median(np.abs(surface[::2, ::2]))
    return offset, bool(lead > _DISTINCT and surface.max() > _ABOVE_CHANCE * noise)


def image_edges(values: Floats, valid: Bools) -> Edges:
    """Each pixel's edge as a complex number of doubled angle, so dark-light equals light-dark."""
    smooth = _blurred(values.sum(axis=0, dtype=np.float32))
    across, down = smooth[1:-1, 2:] - smooth[1:-1, :-2], smooth[2:, 1:-1] - smooth[:-2, 1:-1]
    usable = (valid if valid.all() else ndimage.minimum_filter(valid, 9))[_INNER]
    strength = across**2 + down**2
    sample = strength[::5, ::5][usable[::5, ::5]]
    # Strong edges all count alike, or one white roof would decide the match.
    usual = 2 * float(np.median(sample)) if len(sample) else 0.0
    weight = usable / (strength + (usual + 1e-12))
    return _framed((across**2 - down**2) * weight, 2 * across * down * weight, valid.shape)


def map_edges(classes: Ints) -> Edges:
    """Like `image_edges`, for the boundaries between classes."""

    def crossed(one: Ints, other: Ints) -> Floats:
        return np.asarray(one != other, np.float32)

    above, level, below = classes[:-2], classes[1:-1], classes[2:]
    straight = crossed(level[:, 2:], level[:, :-2]) - crossed(above[:, 1:-1], below[:, 1:-1])
    slanted = crossed(above[:, :-2], below[:, 2:]) - crossed(above[:, 2:], below[:, :-2])
    real, imaginary = _blurred(straight) / 16, _blurred(slanted) / (16 * 2**0.5)
    weight = 1 / (np.sqrt(real**2 + imaginary**2) + 0.15)
    return _framed(real * weight, imaginary * weight, classes.shape)


def spectrum(edges: Edges) -> Edges:
    """What `correlate` takes. A window with hardly an edge gives zeros."""
    energy = float(np.vdot(edges, edges).real)
    scaled: Edges = fft.fft2(edges) * (energy**-0.5 if energy > 1 else 0.0)
    return scaled


def correlate(fixed: Edges, moving: Edges) -> Floats:
    """The correlation of two spectra at each offset within SEARCH_PX, with none at the centre.

    A peak at (down, across) says that what `fixed` has at a pixel, `moving` has that far from it.
    What wraps around the window matches nothing, so an offset costs at most a fifth of its peak.
    """
    rows = fft.ifft(moving * fixed.conj(), axis=1, overwrite_x=True)[:, _OFFSETS]
    surface = fft.ifft(rows, axis=0).real[_OFFSETS]
    # Streets that run one way raise all offsets alike; only what stands out locates anything.
    sharpened: Floats = surface - _SMOOTHING @ surface @ _SMOOTHING.T
    return sharpened


def peak(surface: Floats) -> tuple[Floats, float]:
    """The best offset (down, across) to a fraction of a pixel, and how far it beats all others.

    The second is the peak's height over that of the best rival. Noise, a single straight edge and
    a repeating pattern all give about 1.
    """
    row, col = np.unravel_index(np.argmax(surface), surface.shape)
    radius_px = len(surface) // 2
    if surface[row, col] <= 0 or not 0 < min(row, col) <= max(row, col) < 2 * radius_px:
        return np.zeros(2), 0.0
    rows, cols = np.ogrid[: surface.shape[0], : surface.shape[1]]
    rival = surface[np.hypot(rows - row, cols - col) > _PEAK_RADIUS_PX].max()
    offset = np.array(
        [
            row + _vertex(*surface[row - 1 : row + 2, col]),
            col + _vertex(*surface[row, col - 1 : col + 2]),
        ]
    )
    return offset - radius_px, float(surface[row, col] / max(rival, 1e-6))


def _blurred(values: Floats) -> Floats:
    """By weights of 1, 2, 1 both ways, less the outermost pixels. A filter is far slower."""
    pairs = values[:-1] + values[1:]
    rows = pairs[:-1] + pairs[1:]
    pairs = rows[:, :-1] + rows[:, 1:]
    both: Floats = pairs[:, :-1] + pairs[:, 1:]
    return both


def _framed(real: Floats, imaginary: Floats, shape: tuple[int, ...]) -> Edges:
    edges = np.zeros(shape, np.complex64)
    edges.real[_INNER], edges.imag[_INNER] = real, imaginary
    return edges


def _vertex(left: float, middle: float, right: float) -> float:
    """Where the parabola through three values has its top."""
    return float((left - right) / min(2 * (left - 2 * middle + right), -1e-9))
