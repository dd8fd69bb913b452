"""The paper's sections 5.1.1 and 5.1.2: fusions, the pixel-based baseline, and misregistration.

python benchmarks/segments.py CASES/santa-rosa OUT [--variants NAME...] [--steps N] [--seed N]

Models are kept in OUT, and one that is there is not trained again.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest import mock

import numpy as np
from cartodiff.core.accuracy import measures
from cartodiff.core.alignment.views import View
from cartodiff.core.arrays import Ints
from cartodiff.core.contract import kinds
from cartodiff.core.contract.jobs.segments import NETWORKS, SegmentsTrainJob
from cartodiff.core.inference.model import Model, open_model
from cartodiff.core.methods.segments.dataset import PRESETS, prepare_dataset
from cartodiff.core.methods.segments.detect import chances_of, score_objects, transitions
from cartodiff.core.methods.segments.labelled_objects import LabelledObjects, label_from_reference
from cartodiff.core.methods.segments.labels import FATES, Labels, changes_in, open_labels
from cartodiff.core.methods.segments.objects import Segmenter, cells_of
from cartodiff.core.methods.segments.sources import open_sources
from cartodiff.core.reporting import Reporter
from cartodiff.core.tiling.grid import Tile
from cartodiff.core.tiling.tile_store import TileStore
from cartodiff.models.tasks import segments
from segments_scene import TEST, write_scene

_PIXELS = "pixels"
# What each variant changes in the job, and in the preset.
_VARIANTS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    **{name: ({"network": name}, {}) for name in NETWORKS},
    "both": ({"segment_on": "both"}, {}),
    "bare": ({}, {"margin_px": 0, "slip_px": 0, "hidden": 0}),
    _PIXELS: ({}, {"margin_px": 0, "slip_px": 0}),
}
_SHIFTS_PX, _DEGREES = (2, 4, 6, 8), (0, 45, 90)
_WINDOW_PX = 5
# The baseline would take half an hour for all test pixels, so it gets this many of each cell.
_TESTED_PER_CELL = 1000
_LEGEND = kinds.BUILDING_CHANGE


def measure(job: SegmentsTrainJob, variants: list[str], out: Path) -> Iterator[str]:
    sources = open_sources(job, model=None)
    extent, aligned = sources.pair.extent, sources.align(Reporter())
    labels, truth = open_labels(job, extent), open_labels(job, replace(extent, mask=None))
    assert labels
    assert truth
    labelled_by: dict[str, LabelledObjects] = {}
    for name in variants:
        options, preset = _VARIANTS[name]
        own, path = replace(job, **options), out / f"{name}-{job.steps}-{job.seed}.onnx"
        segmenter, rng = (
            replace(aligned, segment_on=own.segment_on),
            np.random.default_rng(job.seed),
        )
        if not path.exists():
            if own.segment_on not in labelled_by:
                with TemporaryDirectory() as folder:
                    store = TileStore(Path(folder))
                    labelled_by[own.segment_on] = label_from_reference(
                        segmenter, labels, store, rng, _ignore
                    )
            labelled = labelled_by[own.segment_on]
            with mock.patch.dict(PRESETS, fast=replace(PRESETS["fast"], **preset)):
                _train(
                    own,
                    segmenter,
                    _windows(labelled, labels) if name == _PIXELS else labelled,
                    path,
                )
        model, started = open_model(path), time.process_time()
        if name == _PIXELS:
            matrix, seconds = _test_pixels(segmenter, model, truth)
            yield _row(name, matrix, seconds, [])
            continue
        matrix = _test(segmenter, model, truth, 0)
        seconds = time.process_time() - started
        shifted = [_test(segmenter, model, truth, by) for by in _SHIFTS_PX if name != "both"]
        yield _row(name, matrix, seconds, shifted)


def _train(
    job: SegmentsTrainJob, segmenter: Segmenter, labelled: LabelledObjects, path: Path
) -> None:
    dataset = prepare_dataset(job, segmenter, labelled, _LEGEND, _ignore, self_sampled=False)
    with TemporaryDirectory(dir=path.parent) as folder:
        segments.train(dataset, Path(folder, path.name), Reporter())
        Path(folder, path.name).replace(path)


def _windows(labelled: LabelledObjects, labels: Labels) -> LabelledObjects:
    """As many samples as there are objects, each around a pixel at random in the same cell."""
    places, classes = labelled.homes.copy(), labelled.labels.copy()
    rng = np.random.default_rng(0)
    for cell in cells_of(labels.view.grid.whole):
        if (rows := (labelled.homes == (cell.row, cell.col)).all(axis=1)).any():
            own = rng.integers(0, cell.shape, (rows.sum(), 2))
            places[rows] += own
            classes[rows] = labels.view.read(cell)[*own.T]
    return LabelledObjects(labelled.homes, _boxes(places), classes)


def _boxes(places: Ints) -> Ints:
    return np.hstack([places - _WINDOW_PX // 2, np.full(places.shape, _WINDOW_PX)])


def _test(segmenter: Segmenter, model: Model, truth: Labels, shift_px: int) -> Ints:
    """The later image is moved after it was aligned, in the next direction for each cell."""
    matrix = np.zeros((len(_LEGEND),) * 2, int)
    for index, cell in enumerate(cells_of(TEST)):
        angle = np.radians(_DEGREES[index % len(_DEGREES)])
        down, across = (round(shift_px * part) for part in (np.sin(angle), np.cos(angle)))
        moved = replace(segmenter, after=_moved(segmenter.after, down, across))
        if scores := score_objects(moved, model, cell):
            seen = scores.observed
            matrix += measures.confusion(
                truth.view.read(cell)[seen], scores.classes[seen], len(_LEGEND)
            )
    return matrix


def _moved(view: View, down: int, across: int) -> View:
    return replace(view, grid=view.grid.at(Tile(-down, -across, *view.grid.shape)))


def _test_pixels(segmenter: Segmenter, model: Model, truth: Labels) -> tuple[Ints, float]:
    """The confusion, and the seconds that all pixels would take at the same pace."""
    matrix, seconds = np.zeros((len(_LEGEND),) * 2, int), 0.0
    rng = np.random.default_rng(0)
    for cell in cells_of(TEST):
        ground = segmenter.read(cell, _WINDOW_PX)
        seen = np.argwhere(ground.valid[cell.inside(ground.frame)])
        places, started = rng.choice(seen, _TESTED_PER_CELL), time.process_time()
        chances = chances_of(model, ground, _boxes(np.add(places, (cell.row, cell.col))))
        seconds += (time.process_time() - started) * len(seen) / len(places)
        earlier, new, change = transitions(chances)
        classes = np.where(change >= 0.5, new, earlier)
        matrix += measures.confusion(truth.view.read(cell)[*places.T], classes, len(_LEGEND))
    return matrix, seconds


def _row(name: str, matrix: Ints, seconds: float, shifted: list[Ints]) -> str:
    changed = np.isin(np.arange(len(_LEGEND)), changes_in(_LEGEND))
    found = matrix[changed][:, changed].sum() / matrix[changed].sum()
    spared = matrix[~changed][:, ~changed].sum() / matrix[~changed].sum()
    f1 = 2 * matrix.diagonal() / (matrix.sum(axis=0) + matrix.sum(axis=1))
    figures = [measures.overall_accuracy(matrix), found, spared, *f1[FATES]]
    cells = " | ".join(f"{100 * figure:.1f}" for figure in figures)
    moved = ", ".join(f"{100 * measures.overall_accuracy(own):.1f}" for own in shifted)
    pace = seconds / (TEST.height * TEST.width / 1e6)
    return f"| {name} | {cells} | {moved} | {pace:.2f} |"


def _ignore(fraction: float) -> None:
    pass


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--variants", nargs="+", choices=_VARIANTS, default=list(_VARIANTS))
    parser.add_argument("--steps", type=int, default=600)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    scene = replace(write_scene(given.case, given.out), steps=given.steps, seed=given.seed)
    print("| Variant | OA | TPR | TNR | F1 NN | NB | BN | BB | OA when shifted | CPU s per Mpx |")
    print("| --- " * 10 + "|")
    for line in measure(scene, given.variants, given.out):
        print(line, flush=True)
