"""From a network to one self-describing ONNX file, and back."""

from __future__ import annotations

import io
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch
from torch import nn

from ..core.contract.errors import UserError
from ..core.inference.card import FEATURES, INPUT, LOGITS, METADATA_KEY, SIZE_STEP_PX, Card
from ..core.inference.model import open_model

_OPSET = 17
_TOLERANCE = 1e-3


def export_model(network: nn.Module, card: Card, path: Path) -> None:
    """Write the model, then check that ONNX Runtime computes what torch does."""
    network = network.cpu().eval()
    model = _trace(network, card.bands)
    onnx.helper.set_model_props(model, {METADATA_KEY: card.to_text()})
    path.write_bytes(model.SerializeToString())

    # Another size than the traced one, so that a size fixed by mistake shows.
    shape = (card.bands, 5 * SIZE_STEP_PX, 3 * SIZE_STEP_PX)
    probe = np.random.default_rng(0).standard_normal(shape, np.float32)
    reading = open_model(path, device="cpu").read(probe)
    with torch.no_grad():
        expected = network(torch.from_numpy(probe[None]))
    assert reading.features is not None
    for got, wanted in zip((reading.logits, reading.features), expected, strict=True):
        error = np.abs(got - wanted[0].numpy()).max() / max(1.0, float(wanted.abs().max()))
        if not error < _TOLERANCE:
            raise RuntimeError(f"The exported model differs from the trained one by {error:.2g}.")


def stored_weights(path: Path) -> dict[str, torch.Tensor]:
    """The parameters in a model file, by the names they had in the network."""
    model = onnx.load(path, load_external_data=False)
    if any(tensor.external_data for tensor in model.graph.initializer):
        raise UserError(f"The model {path} refers to other files.", "Choose a Cartodiff model.")
    weights = {
        tensor.name: torch.from_numpy(onnx.numpy_helper.to_array(tensor).copy())
        for tensor in model.graph.initializer
    }
    # The exporter stores equal parameters once, and gives the others their names this way.
    for node in model.graph.node:
        if node.op_type == "Identity" and node.input[0] in weights:
            weights[node.output[0]] = weights[node.input[0]]
    return weights


def _trace(network: nn.Module, bands: int) -> onnx.ModelProto:
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.onnx.export(
            network,
            (torch.zeros(1, bands, 2 * SIZE_STEP_PX, 2 * SIZE_STEP_PX),),
            file,  # type: ignore[arg-type]
            input_names=[INPUT],
            output_names=[LOGITS, FEATURES],
            dynamic_axes={
                name: {0: "batch", 2: f"{name}_rows", 3: f"{name}_columns"}
                for name in (INPUT, LOGITS, FEATURES)
            },
            opset_version=_OPSET,
            # The newer exporter takes 14 s instead of half a second, and it either folds batch norm
            # away or leaves a graph that ONNX Runtime cannot fuse.
            dynamo=False,
            # With batch norm folded away, the model could not be trained further. ONNX Runtime
            # folds it when it loads the file.
            do_constant_folding=False,
        )
    return onnx.load_from_string(file.getvalue())
