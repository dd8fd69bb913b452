import numpy as np
import onnx
from cartodiff.core.inference.precisions import as_int8, fold_stems
from cartodiff.core.inference.runtime import Session
from onnx import helper
from toy_models import graph_model

RNG = np.random.default_rng(0)
IMAGE = RNG.normal(size=(2, 3, 32, 64)).astype("f4")
STEM = {"kernel_shape": [7, 7], "strides": [2, 2], "pads": [3] * 4, "dilations": [1, 1], "group": 1}


def two_dates():
    """One stem reads an image and its negative, and a large bias follows the last convolutions."""
    weights = {
        "stem": RNG.normal(0, 0.1, (8, 3, 7, 7)),
        "head": RNG.normal(0, 0.3, (2, 8, 1, 1)),
        "bias": np.reshape([0, -1000], (1, 2, 1, 1)),
    }
    nodes = [helper.make_node("Neg", ["image"], ["negative"], "negative")]
    for date in ("image", "negative"):
        nodes += [
            helper.make_node("Conv", [date, "stem"], [f"{date}1"], f"{date}1", **STEM),
            helper.make_node("Relu", [f"{date}1"], [f"{date}2"], f"{date}2"),
            helper.make_node("Conv", [f"{date}2", "head"], [f"{date}3"], f"{date}3"),
        ]
    nodes += [
        helper.make_node("Add", ["image3", "negative3"], ["sum"], "sum"),
        helper.make_node("Add", ["sum", "bias"], ["biased"], "biased"),
        helper.make_node("Neg", ["biased"], ["logits"], "logits"),
    ]
    return graph_model(nodes, ("image", ["n", 3, "y", "x"]), ["logits"], weights)


def logits(content):
    return Session(content, device="cpu").run(["logits"], {"image": IMAGE})[0]


def test_a_stem_on_squares_of_pixels_computes_the_same():
    model = two_dates()
    right = logits(model.SerializeToString())
    fold_stems(model.graph)
    assert [node.op_type for node in model.graph.node].count("SpaceToDepth") == 2
    np.testing.assert_allclose(logits(model.SerializeToString()), right, atol=1e-3)


def test_what_follows_the_last_convolutions_is_not_rounded():
    content = two_dates().SerializeToString()
    converted = as_int8(content, [IMAGE])
    operators = {node.op_type for node in onnx.load_from_string(converted).graph.node}
    assert {"SpaceToDepth", "QuantizeLinear"} <= operators
    assert np.abs(logits(converted) - logits(content)).mean() < 0.1
