"""Results of the methods without a map, from given scores or a toy model.

The scene is 100 m square, in pixels of one metre. Places are (row, column, height, width).
"""

import numpy as np
from builders import UTM, box, write_map, write_raster
from cartodiff.api import run
from cartodiff.core.comparison.comparison import Scores
from cartodiff.core.contract import kinds, methods
from cartodiff.core.contract.jobs.damage import DamageDetectJob
from cartodiff.core.contract.jobs.segments import SegmentsDetectJob
from cartodiff.core.inputs.vector_maps import open_footprints
from cartodiff.core.methods.commands import BY_NAME
from cartodiff.core.pipeline.opening import align_dates, open_pair
from cartodiff.core.pipeline.run import Plan, Scored, run_detection, score_scene
from cartodiff.core.reporting import Reporter
from cartodiff.core.results.result import open_result
from cartodiff.core.results.thresholds import Thresholds
from disaster import AS_THEY_ARE, roof_model, write_village

SHAPE = (100, 100)
TOWER, SHED, BARN = (10, 10, 20, 20), (60, 10, 10, 10), (60, 60, 10, 30)
HOUSES = [(row, col, 10, 10) for row in range(8, 90, 24) for col in range(8, 90, 24)]


def at(place):
    row, col, height, width = place
    return np.s_[row : row + height, col : col + width]


def write_pair(folder, wrecked=()):
    """Two grey images. The later one is dark in the `wrecked` places."""
    folder.mkdir(exist_ok=True)
    before = np.random.default_rng(0).integers(120, 140, (3, *SHAPE), np.uint8)
    after = before.copy()
    for place in wrecked:
        after[(slice(None), *at(place))] //= 3
    images = {"before": before, "after": after}
    return {date: write_raster(folder / f"{date}.tif", image) for date, image in images.items()}


def assessed(folder, *, model=True, footprints=True):
    """Of HOUSES, the first four are destroyed. Without the model, they are only set out."""
    folder.mkdir(exist_ok=True)
    houses = [(place, 4 if number < 4 else 1) for number, place in enumerate(HOUSES)]
    inputs = write_village(folder, houses, SHAPE) | ({} if footprints else {"buildings": None})
    inputs["model"] = roof_model(folder / "toy.onnx") if model else None
    run(DamageDetectJob(**inputs, **AS_THEY_ARE, out=folder / "result"))
    return open_result(folder / "result")


def any_change(folder, *, own_polygons=False):
    """The tower and the barn have changed. Own polygons are the scene's four quarters."""
    quarters = [(box(row, col, 50, 50), "plot") for row in (0, 50) for col in (0, 50)]
    folder.mkdir(exist_ok=True)
    plots = own_polygons and write_map(folder / "plots.gpkg", quarters, change=list("abcd"))
    changes = [(TOWER, kinds.CHANGED, 0.9, 0), (BARN, kinds.CHANGED, 0.7, 0)]
    return _result(folder, methods.SEGMENTS, kinds.ANY_CHANGE, changes, plots or None)


def building_change(folder):
    """A tower of 12 m and a shed of 3 m have gone, and a barn of 5 m is new."""
    changes = [
        (TOWER, kinds.DEMOLISHED, 0.9, -12),
        (BARN, kinds.NEW, 0.8, 5),
        (SHED, kinds.DEMOLISHED, 0.6, -3),
    ]
    return _result(folder, methods.BUILDINGS, kinds.BUILDING_CHANGE, changes, None)


def _result(folder, method, legend, changes, objects):
    images = write_pair(folder, [place for place, *_ in changes])
    options = {"mmu": "20m2", "objects": objects, **AS_THEY_ARE}
    job, reporter = SegmentsDetectJob(**images, out=str(folder / "result"), **options), Reporter()
    polygons = objects and open_footprints(objects, "layer of objects")
    pair = open_pair(job, method, polygons=polygons)
    plan = Plan(
        BY_NAME[method], legend, pair.extent, Thresholds().altered_by(job), UTM, (), {}, polygons
    )
    (earlier, later), (scores, heights) = np.zeros((2, *SHAPE), int), np.zeros((2, *SHAPE), "f4")
    for place, kind, score, height_m in changes:
        earlier[at(place)] = legend.find(kinds.earlier_of(kind).value)
        later[at(place)] = legend.find(kind.value)
        scores[at(place)], heights[at(place)] = score + 1e-4, height_m

    def compare(tile):
        own = tile.inside(pair.grid.whole)
        measured = heights[own] if heights.any() else None
        classes = earlier[own], later[own], later[own]
        return Scores(*classes, earlier[own] >= 0, scores[own], height_change_m=measured)

    def score(work, kept):
        views = align_dates(job, pair.images, pair.grid, reporter, clouds=None)
        observed_px = score_scene(job, plan, None, compare, work, reporter, lambda fraction: None)
        return Scored(observed_px, None, views)

    run_detection(job, lambda: (plan, score), reporter)
    return open_result(job.out)
