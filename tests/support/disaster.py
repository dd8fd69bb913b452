"""A village after a storm, and a model that needs no training.

Pixels are one metre wide. A roof is bright at the earlier date. At the later one it is white, red,
green or blue, for the levels 1 to 4.
"""

import numpy as np
from builders import box, write_map, write_raster
from cartodiff.core.contract.damage_levels import LEGEND
from cartodiff.core.contract.run_record import Architecture
from cartodiff.core.inference.card import Card
from cartodiff.core.methods.damage.voting import OUTPUTS
from onnx import helper
from toy_models import graph_model, save

AS_THEY_ARE = {"align": "none", "tones": "none"}
_COLOURS = {1: (200, 200, 200), 2: (200, 60, 60), 3: (60, 200, 60), 4: (60, 60, 200)}


def write_village(folder, houses, shape, *, roofs=None):
    """`houses` are pairs of (row, column, height, width) and a level. `roofs` are painted last."""
    before = np.random.default_rng(0).integers(58, 63, (3, *shape), np.uint8)
    after, truth = before.copy(), np.zeros(shape, np.uint8)
    for number, ((row, col, height, width), level) in enumerate([*houses, *(roofs or ())]):
        place = np.s_[row : row + height, col : col + width]
        before[:, *place], after[:, *place] = 200, np.reshape(_COLOURS[level], (3, 1, 1))
        if number < len(houses):
            truth[place] = level
    write_raster(folder / "truth.tif", truth, nodata=255)
    footprints = [(box(*place), "house") for place, _ in houses]
    fields = {"damage": [LEGEND.classes[level].value for _, level in houses]}
    return {
        "before": write_raster(folder / "before.tif", before),
        "after": write_raster(folder / "after.tif", after),
        "buildings": write_map(folder / "houses.gpkg", footprints, **fields),
    }


def street_grid(across=6):
    """Houses of 16 m, every 32 m, with the four levels in turn."""
    corners = [(8 + 32 * row, 8 + 32 * col) for row in range(across) for col in range(across)]
    return [((*corner, 16, 16), 1 + n % 4) for n, corner in enumerate(corners)]


def roof_model(path, *, offsets=(0,) * 5, **card):
    """It reads the colours at every pixel. `offsets` are added to the logits of damage."""
    gains = np.zeros((5, 6))
    gains[0, 0] = -100
    gains[1:, 3:] = 40 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    nodes = [
        # Ground lies below an image's mean and roofs above it, whatever its deviation is.
        helper.make_node("Sign", ["image"], ["bright"]),
        helper.make_node("Conv", ["bright", "gains", "offsets"], [OUTPUTS[0]]),
        helper.make_node("Conv", ["bright", "roofs"], [OUTPUTS[1]]),
    ]
    weights = {"gains": gains[..., None, None], "offsets": np.array(offsets, float)}
    weights["roofs"] = -10 * gains[:1, :, None, None]
    model = graph_model(nodes, ("image", ["n", 6, "y", "x"]), OUTPUTS, weights)
    card = Card(LEGEND, 3, 1.0, 1, 32, Architecture("toy"), method="damage", dates=2, **card)
    return save(model, path, {"cartodiff": card.to_text()})
