"""A forest with 60 patches that a toy model takes for fields, all with one score.

Half of them are bluish, which only the model's features show. Tests decide what that means.
"""

import numpy as np
from builders import box, read_layer, write_map, write_raster
from cartodiff.api import DetectJob, run
from cartodiff.core.contract.verdicts import FALSE_ALARM, REAL_CHANGE
from cartodiff.core.results.result import open_result
from toy_models import own_model
from verdicts import decide

PATCHES = [(row, col) for col in range(12) for row in range(5)]
WEST, EAST = PATCHES[:30], PATCHES[30:]


def is_bluish(patch):
    return sum(patch) % 2 == 1


def shape_of(patch):
    return box(8 + 48 * patch[0], 8 + 48 * patch[1], 32, 32)


def orchard_inputs(folder):
    """The options of a detection."""
    image = np.empty((3, 336, 576), np.uint8)
    image[:] = np.array([50, 150, 50])[:, None, None]
    image[:, 240:288], image[:, 288:] = (
        np.c_[own][..., None] for own in ([200, 50, 50], [50, 50, 220])
    )
    for row, col in PATCHES:
        colour = np.c_[[200, 50, 50 + 30 * is_bluish((row, col))]][..., None]
        image[:, 8 + 48 * row : 40 + 48 * row, 8 + 48 * col : 40 + 48 * col] = colour
    strips = {"forest": (0, 0, 240), "field": (240, 0, 48), "water": (288, 0, 48)}
    polygons = [(box(*place, 576), name) for name, place in strips.items()]
    return {
        "map": write_map(folder / "map.gpkg", polygons),
        "after": write_raster(folder / "after.tif", image),
        "model": own_model(folder / "given.onnx"),
        "align": "none",
        "mmu": "400m2",
    }


def orchard(folder):
    run(DetectJob(**orchard_inputs(folder), out=folder / "result"))
    return open_result(folder / "result")


def review(result, patches, rejected=is_bluish, to_class=lambda patch: "field"):
    """Returns the steps."""
    return [
        decide(
            result,
            shape_of(patch),
            FALSE_ALARM if rejected(patch) else REAL_CHANGE,
            from_class="forest",
            to_class=to_class(patch),
        )
        for patch in patches
    ]


def shown(folder):
    """By patch, the score and the new class of those that are candidates."""
    objects = read_layer(folder / "changes.gpkg", "objects")
    return {
        patch: (own["score"], own["to_class"])
        for own in objects
        for patch in PATCHES
        if shape_of(patch).contains(own["shape"].centroid)
    }
