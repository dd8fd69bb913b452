"""How far the ground's features lie apart between the dates, against what is usual for its class.

It compares features of the frozen ImageNet layers, which never saw the map. Season, haze and glint
make a whole class look different, so they raise what is usual and cancel out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage

from ...alignment.lattice import WINDOW_PX, shuffled_windows
from ...alignment.views import Layer, MapView
from ...arrays import NO_CLASS, Floats, Ints
from ...inference.card import FEATURE_STRIDE
from ...inference.model import Model, Reading
from ...inference.rescaling import rescaled_layer, rescaled_map
from ...reporting import Advance
from ...tiling.grid import Tile
from ...tiling.runner import first_results, run_tiles
from .spectral_distance import cell_classes

# The readings of a window at both dates, and the mapped class of each cell of its features.
Pair = tuple[Reading, Reading, Ints]

# Neighbouring cells are much alike, so many small windows say more than a few large ones.
_SIDE_PX, _MOST_WINDOWS = WINDOW_PX // 2, 64
# One small window at a time would take the network half as long again.
_WINDOWS_AT_ONCE, _CHANNELS_AT_ONCE = 4, 4
# Cells this near to a window's edge see padding.
_EDGE_CELLS = 3
# A class's own figures count as much as the scene's once it has this many cells.
_PRIOR_CELLS = 25
# Without floors, two nearly equal images would make a slip of one pixel look extraordinary.
_LEAST_USUAL, _LEAST_SPREAD = 0.3, 0.1


@dataclass(frozen=True)
class FeatureDistance:
    """`means` and `deviations` are (date, channel); `usual` and `spread` are by class."""

    means: Floats
    deviations: Floats
    usual: Floats
    spread: Floats

    @classmethod
    def fit(cls, pairs: Sequence[Pair], classes: int) -> FeatureDistance | None:
        """None if no cell has a class and features."""
        samples = [
            ((before.features, after.features), _inner(cells, before.features))
            for before, after, cells in pairs
            if before.features is not None and after.features is not None
        ]
        if not any((cells != NO_CLASS).any() for _, cells in samples):
            return None
        seen = np.concatenate(
            [[own[:, cells >= 0] for own in pair] for pair, cells in samples],
            axis=2,
            dtype=np.float32,
        )
        means, deviations = seen.mean(axis=2), seen.std(axis=2) + 1e-3
        scaled = cls(means, deviations, np.empty(0), np.empty(0))
        distances = np.concatenate([scaled.between(*pair)[cells >= 0] for pair, cells in samples])
        mapped = np.concatenate([cells[cells >= 0] for _, cells in samples])

        by_class = np.tile(_median_and_spread(distances), (classes, 1)).astype(np.float32)
        for position in np.unique(mapped):
            own = distances[mapped == position]
            step = _median_and_spread(own) - by_class[position]
            by_class[position] += step / (1 + _PRIOR_CELLS / len(own))
        usual, spread = np.maximum(by_class, np.array([_LEAST_USUAL, _LEAST_SPREAD], np.float32)).T
        return cls(means, deviations, usual, spread)

    def between(self, before: Floats, after: Floats) -> Floats:
        """For each cell, the cosine distance: 0 for the same ground, about 1 for unrelated."""
        dots = np.zeros((3, *before.shape[1:]), np.float32)
        # A few channels at a time stay in the processor's cache.
        for start in range(0, len(before), _CHANNELS_AT_ONCE):
            some = slice(start, start + _CHANNELS_AT_ONCE)
            first, second = (
                (features[some] - mean[some, None, None]) * (1 / deviation[some, None, None])
                for features, mean, deviation in zip(
                    (before, after), self.means, self.deviations, strict=True
                )
            )
            for dot, pair in zip(dots, ((first, second), (first,) * 2, (second,) * 2), strict=True):
                dot += np.einsum("cij,cij->ij", *pair)
        smooth: Floats = ndimage.uniform_filter(1 - dots[0] / np.sqrt(dots[1] * dots[2] + 1e-9), 3)
        return smooth

    def excess(self, distance: Floats, mapped: Ints) -> Floats:
        """By how many spreads a distance exceeds its class's usual one."""
        return (distance - self.usual[mapped]) / self.spread[mapped]

    def to_json(self) -> dict[str, Any]:
        return {
            name: np.round(values.astype(float), 3).tolist()
            for name, values in (("usual_distance", self.usual), ("spread", self.spread))
        }


def fit_feature_distance(
    model: Model,
    dates: tuple[Layer, Layer],
    land_map: MapView,
    classes: int,
    advance: Advance | None = None,
) -> FeatureDistance | None:
    """From sampled windows of the whole scene, at the network's own pixel size."""
    layers = [rescaled_layer(view, model.card.zoom) for view in dates]
    land_map = rescaled_map(land_map, model.card.zoom)

    def read(window: Tile) -> tuple[Floats, Floats, Ints] | None:
        before, after = (layer.read(window) for layer in layers)
        mapped = np.where(before.valid & after.valid, land_map.read(window), NO_CLASS)
        cells = cell_classes(mapped, FEATURE_STRIDE)
        if (cells[_EDGE_CELLS:-_EDGE_CELLS, _EDGE_CELLS:-_EDGE_CELLS] == NO_CLASS).all():
            return None
        return before.values, after.values, cells

    def pairs_from(start: int) -> list[Pair]:
        earlier, later, cells = zip(*found[start : start + _WINDOWS_AT_ONCE], strict=True)
        readings = model.read_batch(np.stack(earlier + later))
        return list(zip(readings[: len(cells)], readings[len(cells) :], cells, strict=True))

    # A quarter of each of the lattice's windows, and in a small scene the other quarters next.
    windows = [
        Tile(window.row + down, window.col + across, _SIDE_PX, _SIDE_PX)
        for down, across in product((0, _SIDE_PX), repeat=2)
        for window in shuffled_windows(land_map.grid)
    ]
    found = first_results(read, windows, _MOST_WINDOWS)
    batches = run_tiles(pairs_from, range(0, len(found), _WINDOWS_AT_ONCE), advance)
    return FeatureDistance.fit([pair for _, pairs in batches for pair in pairs], classes)


def _inner(cells: Ints, features: Floats) -> Ints:
    """The cells away from the edge, in an array of the features' size."""
    inner = np.full(features.shape[1:], NO_CLASS, cells.dtype)
    part = tuple(slice(_EDGE_CELLS, side - _EDGE_CELLS) for side in cells.shape)
    inner[part] = cells[part]
    return inner


def _median_and_spread(values: Floats) -> Floats:
    median = np.median(values)
    return np.array([median, 1.48 * np.median(np.abs(values - median))])
