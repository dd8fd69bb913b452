"""How well images agree with a map, by their colour and texture alone. No network is needed.

Each date's cells are clustered, and a cluster speaks for the classes in which it is common.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import ndimage
from scipy.cluster.vq import kmeans2, vq
from skimage import measure

from ..arrays import NO_CLASS, Bools, Floats, Ints
from ..reporting import Advance
from ..tiling.grid import Tile
from ..tiling.runner import run_tiles
from .views import MapView, View

_WINDOW_PX, _MOST_WINDOWS = 512, 24
# A patch of the MMU's size is about this many cells wide.
_CELLS_ACROSS, _WIDEST_CELL_PX = 4, 6
_CLUSTERS, _CLUSTERED_CELLS = 48, 20_000
# A cell speaks against its class if that is this much less likely than its likeliest, and for it
# if it is at least this likely.
_AGAINST, _FOR = 0.15, 0.6
_SMALLEST_PATCH_CELLS = 12


@dataclass(frozen=True)
class MapAgreement:
    """For each date, earlier first.

    `contradicted` counts the patches in which only that date speaks against the map. `explained` is
    the share of the classes' entropy that its clusters explain, and `by_chance` the same with the
    map turned about. `patches` counts those of the map.
    """

    contradicted: list[int]
    explained: list[float]
    by_chance: list[float]
    patches: int


def measure_agreement(
    views: Sequence[View], labels: MapView, mmu_px: float, advance: Advance
) -> MapAgreement:
    cell_px = min(max(round(math.sqrt(mmu_px) / _CELLS_ACROSS), 1), _WIDEST_CELL_PX)
    side_px = min(_WINDOW_PX // cell_px, _WINDOW_PX // 2) * cell_px
    windows = [tile.snapped(side_px) for tile in labels.grid.tiles(side_px)]
    chosen = np.random.default_rng(0).permutation(len(windows))[:_MOST_WINDOWS]
    read = partial(_cells, views, labels, cell_px)
    found = [own for _, own in run_tiles(read, [windows[n] for n in sorted(chosen)], advance)]
    classes, features = (np.stack(part) for part in zip(*found, strict=True))
    known = classes != NO_CLASS
    if known.sum() < 10 * _CLUSTERS:
        return MapAgreement([0] * len(views), [0.0] * len(views), [0.0] * len(views), 0)
    turned = classes[::-1, ::-1, ::-1].transpose(0, 2, 1)[np.roll(np.arange(len(classes)), 1)]
    likely, explained, by_chance = [], [], []
    for date in range(len(views)):
        clusters = np.zeros(classes.shape, np.intp)
        clusters[known] = _clustered(features[:, date][known])
        table = _table(classes, clusters, known)
        likely.append(_likelihood(table, classes, clusters, known))
        explained.append(_explained(table))
        by_chance.append(_explained(_table(turned, clusters, known & (turned != NO_CLASS))))
    contradicted = [
        _count_patches(known & (own < _AGAINST) & (other > _FOR))
        for own, other in zip(likely, likely[::-1], strict=True)
    ]
    patches = sum(_count_patches(classes == own) for own in np.unique(classes[known]))
    return MapAgreement(contradicted, explained, by_chance, patches)


def _cells(
    views: Sequence[View], labels: MapView, cell_px: int, window: Tile
) -> tuple[Ints, Floats]:
    """Each cell's class where all dates show it, and its features (date, row, column, feature)."""
    middle = np.s_[cell_px // 2 :: cell_px]
    classes, features = labels.read(window)[middle, middle].copy(), []
    side = len(classes)
    for view in views:
        pixels = view.read(window)
        grey = pixels.values.mean(axis=0)
        roughness = np.abs(grey - ndimage.uniform_filter(grey, 3))
        layers = np.stack([*pixels.values, roughness, pixels.valid], dtype=np.float32)
        rows = layers.reshape(len(layers), side, cell_px, -1).mean(axis=2)
        means = rows.reshape(len(layers), side, side, cell_px).mean(axis=3)
        classes[means[-1] < 0.999] = NO_CLASS
        means[-2] = np.log(ndimage.uniform_filter(means[-2], 3) + 0.01)
        features.append(means[:-1].transpose(1, 2, 0))
    return classes, np.stack(features)


def _clustered(features: Floats) -> Ints:
    """Whitened, so that brightness, which all bands share, does not drown the hue."""
    rng = np.random.default_rng(0)
    sample = features[rng.integers(len(features), size=_CLUSTERED_CELLS)]
    variances, axes = np.linalg.eigh(np.cov(sample.T))
    whitening = (axes / np.sqrt(variances + 0.01 * variances.max() + 1e-9)).astype(np.float32)
    sample = sample @ whitening
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # A cluster may stay empty.
        centres = kmeans2(sample, sample[:_CLUSTERS], minit="matrix")[0]
    clusters: Ints = vq(features @ whitening, centres)[0]
    return clusters


def _table(classes: Ints, clusters: Ints, known: Bools) -> Floats:
    """How many cells each class has in each cluster."""
    pairs = classes[known].astype(np.intp) * _CLUSTERS + clusters[known]
    counts = np.bincount(pairs, minlength=(int(classes.max()) + 1) * _CLUSTERS)
    return counts.reshape(-1, _CLUSTERS).astype(float)


def _likelihood(table: Floats, classes: Ints, clusters: Ints, known: Bools) -> Floats:
    """Of each cell's class, as a share of its likeliest class's, averaged with its neighbours."""
    shares = table / (table.sum(axis=1, keepdims=True) + _CLUSTERS)
    relative = shares / np.maximum(shares.max(axis=0), 1e-12)
    own = np.where(known, relative[classes, clusters], 0.5)
    smooth: Floats = ndimage.uniform_filter(own, (1, 3, 3))
    return smooth


def _explained(table: Floats) -> float:
    def entropy(counts: Floats) -> float:
        shares = counts[counts > 0] / counts.sum()
        return float(-(shares * np.log(shares)).sum())

    of_classes = entropy(table.sum(axis=1))
    return (of_classes + entropy(table.sum(axis=0)) - entropy(table)) / max(of_classes, 1e-9)


def _count_patches(masks: Bools) -> int:
    sizes = (np.bincount(measure.label(mask, connectivity=1).ravel())[1:] for mask in masks)
    return sum(int((own >= _SMALLEST_PATCH_CELLS).sum()) for own in sizes)
