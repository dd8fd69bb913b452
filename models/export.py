"""From a network to one self-describing ONNX file, and back."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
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


def export_model(
    network: nn.Module, card: Card, path: Path, outputs: Sequence[str] = (LOGITS, FEATURES)
) -> None:
    """Write the model, then check that ONNX Runtime computes what torch does.

    The network gives a tuple of tensors, which `outputs` names.
    """
    network = network.cpu().eval()
    model = _trace(network, card, outputs)
    onnx.helper.set_model_props(model, {METADATA_KEY: card.to_text()})
    path.write_bytes(model.SerializeToString())

    # Another size than the traced one, so that a size fixed by mistake shows.
    sides = (card.patch_px,) * 2 if card.patch_px else (5 * SIZE_STEP_PX, 3 * SIZE_STEP_PX)
    probe = np.random.default_rng(0).standard_normal((2, card.channels, *sides), np.float32)
    given = open_model(path, device="cpu").run(probe, *outputs)
    with torch.no_grad():
        expected = network(torch.from_numpy(probe))
    for got, wanted in zip(given, expected, strict=True):
        error = np.abs(got - wanted.numpy()).max() / max(1.0, float(wanted.abs().max()))
        if not error < _TOLERANCE:
            raise RuntimeError(f"The exported model differs from the trained one by {error:.2g}.")


def restore(network: nn.Module, path: Path) -> None:
    """Give a network the parameters in a model file. Outputs for new classes stay as they are."""
    stored = stored_weights(path)
    for name, parameter in network.state_dict().items():
        if parameter.is_floating_point():
            parameter[: len(stored[name])] = stored[name]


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


def _trace(network: nn.Module, card: Card, outputs: Sequence[str]) -> onnx.ModelProto:
    side = card.patch_px or 2 * SIZE_STEP_PX
    free = {0: "batch"} if card.patch_px else {0: "batch", 2: "{}_rows", 3: "{}_columns"}
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.onnx.export(
            network,
            (torch.zeros(1, card.channels, side, side),),
            file,  # type: ignore[arg-type]
            input_names=[INPUT],
            output_names=list(outputs),
            dynamic_axes={
                name: {axis: title.format(name) for axis, title in free.items()}
                for name in (INPUT, *outputs)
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
