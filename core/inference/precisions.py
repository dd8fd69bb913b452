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
        layers = [node for node in model.graph.node if node.op_type == "Conv"]
        left = _last_layers(model)
        if later := layers[round(share * len(layers)) :]:
            names = [node.name for node in model.graph.node]
            left += names[names.index(later[0].name) :]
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


def _last_layers(model: onnx.ModelProto) -> list[str]:
    """Those that give the outputs. Rounding these would decide close calls, and save little."""
    outputs = {output.name for output in model.graph.output}
    taken = {name for node in model.graph.node for name in node.input}
    return [node.name for node in model.graph.node if outputs.intersection(node.output) - taken]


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
