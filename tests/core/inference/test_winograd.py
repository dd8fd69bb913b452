import pickle

import numpy as np
import onnx
import pytest
from cartodiff.core.contract.run_record import Architecture
from cartodiff.core.inference.card import Card
from cartodiff.core.inference.model import open_model
from cartodiff.core.inference.trials import sample_batch
from cartodiff.core.inference.winograd import as_winograd
from cartodiff.core.styles.palette import default_legend
from forms import NAMES
from onnx import helper
from toy_models import graph_model, own_model, save


def residual_model(path, shortcut="first", width=64):
    """Wide convolutions in a row and with a shortcut, between some that cannot be rewritten."""
    rng, weights, nodes = np.random.default_rng(0), {}, []

    def convolution(source, name, inputs, outputs, *, bias=True, rate=1):
        weights[f"{name}.w"] = rng.normal(0, 1 / (3 * inputs**0.5), (outputs, inputs, 3, 3))
        weights.update({f"{name}.b": rng.normal(size=outputs)} if bias else {})
        given = [source, f"{name}.w", *[f"{name}.b"] * bias]
        nodes.append(helper.make_node("Conv", given, [name], pads=[rate] * 4, dilations=[rate] * 2))

    convolution("image", "first", 3, width)
    convolution("first", "second", width, 72)
    nodes.append(helper.make_node("Relu", ["second"], ["features"]))
    convolution("features", "third", 72, width, bias=False)
    if shortcut == "mean":
        nodes.append(helper.make_node("GlobalAveragePool", ["first"], ["mean"]))
    nodes.append(helper.make_node("Add", [shortcut, "third"], ["sum"]))
    convolution("sum", "atrous", width, 64, rate=2)
    convolution("atrous", "logits", 64, 3)
    model = graph_model(nodes, ("image", ["n", 3, "y", "x"]), ["logits", "features"], weights)
    card = Card(default_legend(NAMES), 3, 1.0, 1, 32, Architecture("toy"))
    return open_model(save(model, path, {"cartodiff": card.to_text()}), device="cpu")


@pytest.mark.parametrize("width", [64, 256])
@pytest.mark.parametrize("shape", [(1, 32, 32), (3, 6, 10), (2, 1, 1), (1, 13, 7)])
def test_it_computes_the_same_at_any_size(tmp_path, shape, width):
    model, fast = (residual_model(tmp_path / "a.onnx", width=width) for _ in range(2))
    assert fast.use_winograd()
    nodes = onnx.load_from_string(as_winograd(model.content)).graph.node
    assert sum(node.op_type == "Conv" for node in nodes) == 3
    batch = np.random.default_rng(1).normal(size=(shape[0], 3, *shape[1:]))
    outputs = (own.run(batch, "logits", "features") for own in (fast, model))
    for given, right in zip(*outputs, strict=True):
        np.testing.assert_allclose(given, right, atol=1e-3)


def test_a_graph_that_it_would_get_wrong_or_cannot_improve_stays(tmp_path):
    broadcasting = residual_model(tmp_path / "a.onnx", shortcut="mean")
    for model in (broadcasting, open_model(own_model(tmp_path / "b.onnx"))):
        assert not model.use_winograd()


def test_the_workers_of_a_cluster_compute_the_very_same(tmp_path):
    model, batch = residual_model(tmp_path / "a.onnx"), sample_batch((1, 3, 32, 32))
    plain = model.run(batch, "logits")
    model.use_winograd()
    here, there = (own.run(batch, "logits") for own in (model, pickle.loads(pickle.dumps(model))))
    assert np.array_equal(here, there) and not np.array_equal(here, plain)
