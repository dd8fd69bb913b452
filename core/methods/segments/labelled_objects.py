"""The labelled objects of a bounded number of cells, and two rounds that select a fair few."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.cluster.vq import kmeans2

from ...arrays import NO_CLASS, Array, Bools, Floats, Ints
from ...inference.rescaling import rescaled_map
from ...reporting import Advance, part_of
from ...tiling.grid import Tile
from ...tiling.tile_store import TileStore
from ...training.blocks import count_classes, rare_classes_first
from .indicators import HALO_PX, Indicators, measure_indicators
from .labels import Labels
from .objects import CELL_PX, Segmenter, cells_of

# About 100 megapixels.
MAX_CELLS = 400

_HOMES, _BOXES, _LABELS = "homes", "boxes", "labels"

_CLUSTERS, _SHARE_KEPT = 5, 0.2
_HELD_OUT_PX, _HELD_OUT_SHARE = 128, 0.08


@dataclass(frozen=True)
class LabelledObjects:
    """One row for each object. `homes` are the first row and column of its cell."""

    homes: Ints
    boxes: Ints
    labels: Ints

    def __len__(self) -> int:
        return len(self.labels)

    def take(self, rows: Array) -> LabelledObjects:
        return LabelledObjects(self.homes[rows], self.boxes[rows], self.labels[rows])


def label_from_reference(
    segmenter: Segmenter,
    labels: Labels,
    store: TileStore,
    rng: np.random.Generator,
    advance: Advance,
) -> LabelledObjects:
    """Each object takes the label that most of it has. Cells with a rare class come first."""
    labels = replace(labels, view=rescaled_map(labels.view, segmenter.zoom))
    classes = len(labels.legend)
    cells, counts = count_classes(labels.view, CELL_PX, classes, rng, part_of(advance, 0, 0.2))
    chosen = [cells[index] for index in sorted(rare_classes_first(counts, rng)[:MAX_CELLS])]
    found = _visit(partial(_vote, segmenter, labels), chosen, store, part_of(advance, 0.2, 1))
    return _labelled(found)


def label_from_imagery(
    segmenter: Segmenter,
    area: Tile,
    rule: Callable[[Indicators, Floats], Ints],
    store: TileStore,
    rng: np.random.Generator,
    advance: Advance,
) -> LabelledObjects:
    """Ground outside the area counts too, since all of the area may have changed."""

    def drawn(tile: Tile, count: int) -> list[Tile]:
        cells = cells_of(tile)
        return [cells[index] for index in rng.permutation(len(cells))[:count]]

    area = segmenter.covering(area)
    either = dict.fromkeys(drawn(area, MAX_CELLS // 2) + drawn(segmenter.grid.whole, MAX_CELLS))
    chosen = sorted(list(either)[:MAX_CELLS], key=lambda cell: (cell.row, cell.col))
    # The user's polygons alone may be too few to show what is usual.
    found = _visit(partial(_measure, replace(segmenter, between=True)), chosen, store, advance)
    if found:
        boxes = found[_BOXES]
        measured = Indicators(**{name: found[name] for name in Indicators.__annotations__})
        found[_LABELS] = rule(measured, boxes[:, :2] + boxes[:, 2:] / 2)
    return _labelled(found)


def _visit(
    work: Callable[[Tile], dict[str, Array]], cells: list[Tile], store: TileStore, advance: Advance
) -> dict[str, Array]:
    store.fill(work, cells, advance)
    parts = [
        {**part, _HOMES: np.tile(np.array([cell.row, cell.col]), (len(part[_BOXES]), 1))}
        for cell in cells
        if (part := store.read(cell)) and len(part[_BOXES])
    ]
    names = parts[0] if parts else {}
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


def _vote(segmenter: Segmenter, labels: Labels, cell: Tile) -> dict[str, Array]:
    objects = segmenter.objects(cell, segmenter.read(cell, 0))
    votes, own = objects.majority(labels.view.read(cell), len(labels.legend)), objects.at_home()
    return {_BOXES: objects.boxes[own], _LABELS: votes[own]}


def _measure(segmenter: Segmenter, cell: Tile) -> dict[str, Array]:
    ground = segmenter.read(cell, HALO_PX)
    objects = segmenter.objects(cell, ground)
    if not len(objects):
        return {}
    columns = {_BOXES: objects.boxes, **vars(measure_indicators(segmenter, objects, ground))}
    return {name: column[objects.at_home()] for name, column in columns.items()}


def _labelled(found: dict[str, Array]) -> LabelledObjects:
    if not found:
        return LabelledObjects(np.zeros((0, 2), int), np.zeros((0, 4), int), np.zeros(0, int))
    return LabelledObjects(found[_HOMES], found[_BOXES], found[_LABELS]).take(
        found[_LABELS] != NO_CLASS
    )


def first_round(labelled: LabelledObjects, per_class: int, rng: np.random.Generator) -> Ints:
    """The rows of all objects of a rare class, and of `per_class` of a common one.

    Those are spread evenly over the cells, so that no kind of country is left out.
    """
    turn = turns(np.column_stack([labelled.homes, labelled.labels]), rng.random(len(labelled)))
    return np.flatnonzero(turns(labelled.labels, turn + rng.random(len(labelled))) < per_class)


def second_round(features: Floats, labels: Ints, fewest: int, rng: np.random.Generator) -> Ints:
    """The rows of a fifth of each of five clusters in each class, but of no less than `fewest`.

    So it is mostly the large clusters of like ground, such as woods, that are thinned.
    """
    kept = []
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        cluster = _clusters(features[rows], rng)
        for members in (rows[cluster == number] for number in np.unique(cluster)):
            count = max(math.ceil(len(members) * _SHARE_KEPT), fewest)
            kept.append(rng.permutation(members)[:count])
    return np.sort(np.concatenate(kept))


def held_out(labelled: LabelledObjects, rng: np.random.Generator) -> Bools:
    """The objects of a few squares of ground. They leave most of every class for training."""
    square = np.unique(labelled.boxes[:, :2] // _HELD_OUT_PX, axis=0, return_inverse=True)[
        1
    ].ravel()
    counts = np.zeros((square.max() + 1, labelled.labels.max() + 1), int)
    np.add.at(counts, (square, labelled.labels), 1)
    order = rng.permutation(len(counts))[: math.ceil(len(counts) * _HELD_OUT_SHARE)]
    fits = (counts[order].cumsum(axis=0) <= counts.sum(axis=0) / 4).all(axis=1)
    return np.isin(square, order[fits])


def _clusters(features: Floats, rng: np.random.Generator) -> Ints:
    if len(features) <= _CLUSTERS:
        return np.zeros(len(features), int)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        starts = features[rng.choice(len(features), _CLUSTERS, replace=False)]
        cluster: Ints = kmeans2(features, starts, minit="matrix")[1]
    return cluster


def turns(groups: Array, order: Floats) -> Ints:
    """Each row's place, by `order`, among the rows of its group."""
    group = np.unique(groups, axis=0, return_inverse=True)[1].ravel()
    rising = np.lexsort((order, group))
    places = np.empty(len(group), int)
    places[rising] = np.arange(len(group)) - np.searchsorted(group[rising], group[rising])
    return places
