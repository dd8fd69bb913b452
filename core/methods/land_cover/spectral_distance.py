"""How unusual the ground's bands are for its mapped class, and their difference between the dates.

Each is a Mahalanobis distance over the class's median one, from a mean and a covariance that ignore
the farthest quarter of the class. So changes do not count as usual, and the season does. A class
may have further means, as fields have one for each crop, and the nearest counts.

Some ground varies more than other, and fewer bands give more extreme distances. So the distance is
raised to the power that gives each class the same spread. That is measured below the median, where
changes do not lie, and lets one threshold serve all scenes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ...alignment.lattice import WINDOW_PX, shuffled_windows
from ...alignment.views import Layer, MapView
from ...arrays import NO_CLASS, Floats, Ints
from ...tiling.grid import Tile
from ...tiling.runner import first_results

_KEPT_SHARE, _ROUNDS = 0.75, 8
_FEWEST_SAMPLES, _MOST_SAMPLES = 100, 8000
# In squared standard deviations of the scene. Without it, calm water would make any ripple unusual.
_LEAST_VARIANCE = 1e-3
# A further mean needs this share of the class, far from the others and near to it.
_MOST_MEANS, _LEAST_SHARE, _FAR, _NEAR, _TRIED_MEANS = 4, 0.1, 2.0, 1.5, 64
# The logarithm of the median distance over the lower quartile, as in a forest on Landsat.
_SPREAD, _POWERS = 0.25, (0.4, 1.15)
_MOST_WINDOWS, _SAMPLES_PER_WINDOW = 64, 4096


@dataclass(frozen=True)
class ClassModel:
    """By class: its means, and the matrix and the power that turn a deviation into a distance.

    A class with too few samples has a matrix of zeros, so nothing is unusual for it.
    """

    means: Sequence[Floats]
    whitening: Floats
    powers: Floats

    @classmethod
    def fit(cls, samples: Floats, mapped: Ints, classes: int) -> ClassModel:
        """`samples` are (bands, count), and `mapped` gives their classes."""
        bands, rng = len(samples), np.random.default_rng(0)
        means: list[Floats] = [np.zeros((1, bands), np.float32)] * classes
        whitening = np.zeros((classes, bands, bands), np.float32)
        powers = np.ones(classes, np.float32)
        counts = np.bincount(mapped[mapped != NO_CLASS], minlength=classes)
        for position in np.flatnonzero(counts >= _FEWEST_SAMPLES):
            drawn = rng.permutation(np.flatnonzero(mapped == position))[:_MOST_SAMPLES]
            own = samples[:, drawn].T.astype(float)
            mean, whitening[position] = _robust_fit(own)
            means[position] = _with_further_means(own, mean, whitening[position])
            powers[position] = _power(own, means[position], whitening[position])
        return cls(means, whitening, powers)

    def distance(self, values: Floats, classes: Ints) -> Floats:
        """Of values (bands, ...) from the class that each is given. It is 1 for usual ground."""
        flat, given = values.reshape(len(values), -1), classes.ravel()
        distances = np.zeros(given.shape, np.float32)
        for position in np.flatnonzero(np.bincount(given + 1)[1:]).tolist():
            own = np.flatnonzero(given == position)
            whitening, bands = self.whitening[position], flat[:, own]
            scaled = (whitening @ (bands - mean[:, None]) for mean in self.means[position])
            squares = [np.einsum("bn,bn->n", each, each) for each in scaled]
            distances[own] = np.min(squares, axis=0) ** (self.powers[position] / 2)
        return distances.reshape(classes.shape)


@dataclass(frozen=True)
class SpectralDistance:
    """Of the means of cells of `cell_px`. `difference` needs an earlier image."""

    cell_px: int
    later: ClassModel
    difference: ClassModel | None


def cell_means(values: Floats, cell_px: int) -> Floats:
    """Of values (bands, rows, columns). Cells that are cut off at the edge are left out."""
    bands, rows, cols = len(values), *(side // cell_px for side in values.shape[1:])
    whole = values[:, : rows * cell_px, : cols * cell_px]
    lines = whole.reshape(bands, rows, cell_px, -1).sum(axis=2, dtype=np.float32)
    return np.asarray(sum(lines[..., at::cell_px] for at in range(cell_px)) / cell_px**2)


def cell_classes(mapped: Ints, cell_px: int) -> Ints:
    """The class at the middle of each cell that `cell_means` gives."""
    rows, cols = (side // cell_px for side in mapped.shape)
    return mapped[cell_px // 2 :: cell_px, cell_px // 2 :: cell_px][:rows, :cols]


def fit_spectral_distance(
    views: Sequence[Layer], land_map: MapView, classes: int, cell_px: int
) -> SpectralDistance | None:
    """From sampled windows of the whole scene. None if the map has nothing in any of them."""

    def sample(window: Tile) -> tuple[Floats, Ints] | None:
        if ((mapped := land_map.read(window)) == NO_CLASS).all():
            return None
        dates = [view.read(window) for view in views]
        valid = np.logical_and.reduce([pixels.valid for pixels in dates])
        cells = cell_classes(np.where(valid, mapped, NO_CLASS), cell_px).ravel()
        known = np.flatnonzero(cells != NO_CLASS)
        drawn = np.random.default_rng(0).permutation(known)[:_SAMPLES_PER_WINDOW]
        means = np.stack([cell_means(pixels.values, cell_px) for pixels in dates])
        return (
            (means.reshape(*means.shape[:2], -1)[..., drawn], cells[drawn]) if len(drawn) else None
        )

    # Large cells give a window few samples, so more windows are read.
    count = _MOST_WINDOWS * max(1, _SAMPLES_PER_WINDOW * cell_px**2 // WINDOW_PX**2)
    found = first_results(sample, shuffled_windows(land_map.grid), count)
    if not found:
        return None
    dates, mapped = (np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True))
    difference = ClassModel.fit(dates[1] - dates[0], mapped, classes) if len(dates) > 1 else None
    return SpectralDistance(cell_px, ClassModel.fit(dates[-1], mapped, classes), difference)


def _robust_fit(samples: Floats) -> tuple[Floats, Floats]:
    kept, floor = samples, _LEAST_VARIANCE * np.eye(samples.shape[1])
    for _ in range(_ROUNDS):
        mean = kept.mean(axis=0)
        whitening = np.linalg.inv(np.linalg.cholesky(np.cov(kept.T) + floor))
        distances = np.linalg.norm((samples - mean) @ whitening.T, axis=1)
        kept = samples[distances <= np.quantile(distances, _KEPT_SHARE)]
    return mean, whitening / max(float(np.median(distances)), 1)


def _power(samples: Floats, means: Floats, whitening: Floats) -> float:
    distances = cdist(samples @ whitening.T, means @ whitening.T).min(axis=1)
    quartile, median = np.quantile(distances, [0.25, 0.5])
    if not 0 < quartile < median:
        return 1
    return float(np.clip(_SPREAD / np.log(median / quartile), *_POWERS))


def _with_further_means(samples: Floats, mean: Floats, whitening: Floats) -> Floats:
    means, scaled = [mean], samples @ whitening.T
    while len(means) < _MOST_MEANS:
        far = np.flatnonzero(cdist(scaled, means @ whitening.T).min(axis=1) > _FAR)
        if len(far) < _LEAST_SHARE * len(samples):
            break
        near = cdist(scaled[far[:_TRIED_MEANS]], scaled[far]) < _NEAR
        members = far[near[near.sum(axis=1).argmax()]]
        if len(members) < _LEAST_SHARE * len(samples):
            break
        means.append(samples[members].mean(axis=0))
    return np.array(means, np.float32)
