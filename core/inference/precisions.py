"""Converting a float32 network to int8 or float16. Its inputs and outputs stay in float32."""

from __future__ import annotations

import contextlib
import io
import logging
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import onnx

from ..arrays import Floats
from .card import INPUT
from .runtime import write_folded

_QUANTISED = ["Conv", "Gemm", "Relu", "Add", "Concat", "MaxPool", "Resize"]
_WEIGHT_STEPS = 64
_STEM = {
    "kernel_shape": [7, 7],
    "strides": [2, 2],
    "pads": [3] * 4,
    "dilations": [1, 1],
    "group": 1,
}


class _CalibrationReader:
    def __init__(self, batches: Sequence[Floats]) -> None:
        self._batches = iter(batches)

    def get_next(self) -> dict[str, Floats] | None:
        batch = next(self._batches, None)
        return None if batch is None else {INPUT: batch}


def as_int8(content: bytes, batches: Sequence[Floats], *, share: float = 1.0) -> bytes:
    """This `share` of the layers, from the first on, in the ranges that `batches` cause."""
    from onnxruntime import quantization

    with folded(content) as source, _quietly():
        target, model = source.with_name("int8.onnx"), onnx.load(source)
        fold_stems(model.graph)
        left = _left_in_float(model.graph, share)
        layers = [node for node in model.graph.node if node.op_type == "Conv"]
        kernels = {node.input[1] for node in layers if node.name not in left}
        for tensor in model.graph.initializer:
            if tensor.name in kernels:
                rounded = evenly_rounded(onnx.numpy_helper.to_array(tensor))
                tensor.CopyFrom(onnx.numpy_helper.from_array(rounded, tensor.name))
        onnx.save(model, source)
        quantization.quantize_static(
            source,
            target,
            _CalibrationReader(batches),
            op_types_to_quantize=_QUANTISED,
            nodes_to_exclude=left,
            activation_type=quantization.QuantType.QUInt8,
            per_channel=True,
            # Without VNNI, x86 adds products in 16 bits, which weights of 8 bits would saturate.
            # With 7, all processors compute the same, as the computers of a cluster must.
            reduce_range=True,
            # The mean of the batches' extremes, so that one glint does not make all steps coarse.
            extra_options={"CalibMovingAverage": True},
        )
        return target.read_bytes()


def as_float16(content: bytes) -> bytes:
    from onnxruntime.transformers.float16 import convert_float_to_float16

    with folded(content) as source, _quietly():
        halved = convert_float_to_float16(onnx.load(source), keep_io_types=True)
        return bytes(halved.SerializeToString())


def evenly_rounded(weights: Floats) -> Floats:
    """A convolution's weights on the steps that they will be stored in, with errors that cancel.

    Its inputs are positive and vary little from pixel to pixel, so what harms is the sum of the
    errors over a kernel, and over an output channel (Guo et al. 2022, SQuant).
    """
    exact = weights.reshape(*weights.shape[:2], -1)
    step = np.maximum(np.abs(exact).max(axis=(1, 2), keepdims=True), 1e-30) / _WEIGHT_STEPS
    exact = exact / step
    kernel_sums = exact.sum(axis=2)
    kernel_sums = _rounded_to_sum(kernel_sums, np.rint(kernel_sums.sum(axis=1)))
    steps = np.clip(_rounded_to_sum(exact, kernel_sums), -_WEIGHT_STEPS, _WEIGHT_STEPS)
    rounded: Floats = (steps * step).reshape(weights.shape).astype(np.float32)
    return rounded


def _rounded_to_sum(values: Floats, sums: Floats) -> Floats:
    """Whole numbers with these sums along the last axis. The largest remainders round up."""
    low = np.floor(values)
    ups = (sums - low.sum(axis=-1)).astype(np.intp)[..., None]
    falling = np.sort(low - values, axis=-1)
    bar = np.take_along_axis(falling, np.clip(ups - 1, 0, values.shape[-1] - 1), -1)
    rounded: Floats = low + ((low - values <= bar) & (ups > 0))
    return rounded


def fold_stems(graph: onnx.GraphProto) -> None:
    """Compute a ResNet's first layer on squares of 2 by 2 pixels, as a kernel of 4 by 4.

    The sums are the same. But the fast kernels for int8 take channels in fours, and on three bands
    that one layer would take a sixth of the time.
    """
    tensors, nodes = {tensor.name: tensor for tensor in graph.initializer}, []
    kernels = set()
    for node in graph.node:
        given = {own.name: onnx.helper.get_attribute_value(own) for own in node.attribute}
        if node.op_type == "Conv" and _STEM.items() <= given.items():
            kernels.add(node.input[1])
            squares, name = f"{node.output[0]}_squares", node.name
            fold = onnx.helper.make_node(
                "SpaceToDepth", node.input[:1], [squares], squares, blocksize=2
            )
            nodes.append(fold)
            inputs = [squares, *node.input[1:]]
            node = onnx.helper.make_node("Conv", inputs, node.output, name, pads=[2, 2, 1, 1])
        nodes.append(node)
    for name in kernels:
        kernel = np.pad(onnx.numpy_helper.to_array(tensors[name]), [(0, 0), (0, 0), (1, 0), (1, 0)])
        parts = [kernel[..., row::2, col::2] for row in (0, 1) for col in (0, 1)]
        tensors[name].CopyFrom(onnx.numpy_helper.from_array(np.concatenate(parts, axis=1), name))
    del graph.node[:], graph.value_info[:]
    graph.node.extend(nodes)


def _left_in_float(graph: onnx.GraphProto, share: float) -> list[str]:
    """The nodes beyond a share of the layers, those that give the outputs, and those that follow
    the last weights. Rounding the last two kinds would decide close calls, and save little."""
    outputs, names = {output.name for output in graph.output}, [node.name for node in graph.node]
    left: list[str] = []
    layers: list[str] = []
    weighed: set[str] = set()
    for node in reversed(graph.node):
        weighs, inner = node.op_type in ("Conv", "Gemm"), not weighed.isdisjoint(node.output)
        if weighs or inner:
            weighed.update(node.input)
        if inner and node.op_type == "Conv":
            layers.insert(0, node.name)
        elif not inner and not (weighs and outputs.isdisjoint(node.output)):
            left.append(node.name)
    later = layers[round(share * len(layers)) :]
    return left + names[names.index(later[0]) :] if later else left


@contextlib.contextmanager
def folded(content: bytes) -> Iterator[Path]:
    """A temporary file of the model, with its batch norms and constants folded in."""
    with tempfile.TemporaryDirectory(prefix="cartodiff-", ignore_cleanup_errors=True) as folder:
        write_folded(content, path := Path(folder) / "folded.onnx")
        yield path


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """The converters give advice that is meant for programmers, through the root logger."""
    root, discard = logging.getLogger(), logging.NullHandler()
    root.addHandler(discard)
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            yield
    finally:
        root.removeHandler(discard)
