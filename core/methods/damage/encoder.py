"""The frozen first stages of an ImageNet ResNet-18, run without torch."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from onnx import TensorProto, helper, numpy_helper
from safetensors import SafetensorError
from safetensors.numpy import load_file
from scipy import ndimage

from ...arrays import Floats
from ...contract.errors import NoWeightsError, UserError
from ...contract.jobs.base import NetworkJob
from ...contract.weights import RESNET18
from ...inference.card import INPUT
from ...inference.runtime import Session
from ...pretrained import weights_file
from ...reporting import Reporter
from ...review.embeddings import appearance

# Of the stages. The cell at (i, j) is centred on the pixel (stride i, stride j).
STRIDES = (4, 8, 16)

_OUTPUTS = ["layer1", "layer2", "layer3"]
_PLAIN = "The grades teach by colour and texture alone, which is less accurate."


@dataclass(frozen=True)
class FrozenEncoder:
    """Without a `session`, measures of colour and texture stand in for the network's features."""

    stages: int
    session: Session | None = None

    def __call__(self, batch: Floats) -> list[Floats]:
        """For standardised RGB images, each stage's (image, channel, row, column). None is < 0."""
        if self.session:
            inputs = {INPUT: np.ascontiguousarray(batch, np.float32)}
            return self.session.run(_OUTPUTS[: self.stages], inputs)
        plain = np.stack([appearance(image) for image in batch])
        plain = np.concatenate([plain, -plain], axis=1).clip(0)
        return [
            ndimage.uniform_filter(plain, (1, 1, step, step))[..., ::step, ::step].clip(0)
            for step in STRIDES[: self.stages]
        ]


def open_encoder(job: NetworkJob, stages: int, reporter: Reporter) -> FrozenEncoder:
    """After a disaster there may be no connection, so missing weights stop nothing."""
    if job.from_scratch:
        reporter.warn(f"No ImageNet weights are used. {_PLAIN}")
        return FrozenEncoder(stages)
    try:
        path = weights_file(RESNET18, job.weights, reporter)
    except NoWeightsError as error:
        reporter.warn(f"{error.cause} {_PLAIN}")
        return FrozenEncoder(stages)
    try:
        return FrozenEncoder(
            stages, Session(_graph(load_file(path), _OUTPUTS[:stages]), device=job.device)
        )
    except (SafetensorError, OSError, KeyError, ValueError) as error:
        cause = f"The weights file {path} is damaged, or is not that of a ResNet-18."
        raise UserError(cause, f"Save {RESNET18.url} there.", repr(error)) from error


def as_rgb(bands: Floats) -> Floats:
    """The first three bands or, with fewer, their mean three times."""
    return bands[:3] if len(bands) >= 3 else np.repeat(bands.mean(axis=0, keepdims=True), 3, 0)


def _graph(weights: Mapping[str, Floats], stages: list[str]) -> bytes:
    nodes = []
    tensors: list[TensorProto] = []

    def node(kind: str, inputs: list[str], name: str, **attributes: list[int]) -> str:
        nodes.append(helper.make_node(kind, inputs, [name], **attributes))  # type: ignore[arg-type]
        return name

    def normed(source: str, convolution: str, norm: str, stride: int = 1) -> str:
        scale = weights[f"{norm}.weight"] / np.sqrt(weights[f"{norm}.running_var"] + 1e-5)
        kernel = weights[f"{convolution}.weight"] * scale[:, None, None, None]
        bias = weights[f"{norm}.bias"] - weights[f"{norm}.running_mean"] * scale
        names = [f"{convolution}.weight", f"{convolution}.bias"]
        tensors.extend(map(numpy_helper.from_array, (kernel, bias), names))
        pads = [kernel.shape[-1] // 2] * 4
        return node("Conv", [source, *names], convolution, pads=pads, strides=[stride] * 2)

    stem = node("Relu", [normed(INPUT, "conv1", "bn1", 2)], "stem")
    last = node("MaxPool", [stem], "pool", kernel_shape=[3, 3], pads=[1] * 4, strides=[2, 2])
    for stage in stages:
        for index, stride in enumerate((1 if stage == stages[0] else 2, 1)):
            at = f"{stage}.{index}."
            inner = node("Relu", [normed(last, at + "conv1", at + "bn1", stride)], at + "relu")
            if stride > 1:
                last = normed(last, at + "downsample.0", at + "downsample.1", stride)
            total = node("Add", [normed(inner, at + "conv2", at + "bn2"), last], at + "sum")
            last = node("Relu", [total], stage if index else at + "out")
    if f"{_OUTPUTS[0]}.0.conv3.weight" in weights:
        raise ValueError("Its blocks are bottlenecks.")
    image = helper.make_tensor_value_info(INPUT, TensorProto.FLOAT, ["batch", 3, "rows", "columns"])
    outputs = [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in stages]
    graph = helper.make_graph(nodes, "encoder", [image], outputs, tensors)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    return bytes(model.SerializeToString())
