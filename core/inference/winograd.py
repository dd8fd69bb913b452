"""Rewriting a network's 3x3 convolutions so that they need a fifth of the multiplications.

This is Winograd's F(6x6, 3x3) or F(4x4, 3x3) (Lavin and Gray 2016) in standard operators, since
ONNX Runtime has no such kernel for a CPU. It computes the same, to about five digits.

Between such convolutions a tensor stays in square blocks, as (side, side * blocks * channels).
The last block is all zeros, so that the index -1 gives a convolution its padding.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from ..arrays import Floats
from .precisions import folded

# With fewer channels on either side, the transforms cost what the products save.
_FEWEST_CHANNELS = 64
# Layers this wide are coarse and have few blocks, so they take smaller ones, with fewer factors.
_WIDE_CHANNELS = 256
_POINTS = (0, 1, -1, 2, -2, 0.5, -0.5)
_PLAIN = {"dilations": [1, 1], "strides": [1, 1], "group": 1, "auto_pad": b"NOTSET"}


@dataclass(frozen=True)
class _Blocks:
    """The names of tensors that say which row of a tensor in blocks holds which pixel.

    `pixels` is (batch, rows, columns). `inputs` has each block's pixels with a rim of one, and
    `sources` its own in a tensor that has its channels last. `real` is 0 for the last block.
    """

    side: int
    pixels: str
    inputs: str
    sources: str
    real: str


@dataclass(frozen=True)
class _Blocked:
    name: str
    channels: int
    blocks: _Blocks


def as_winograd(content: bytes) -> bytes | None:
    """Of a float32 model. None if it has no convolution that would gain."""
    with folded(content) as source:
        model = onnx.load(source)
    graph, writer = model.graph, _Writer()
    weights = {tensor.name: tensor for tensor in graph.initializer}
    for node in graph.node:
        known = [writer.blocked[name] for name in node.input if name in writer.blocked]
        if _suits(node, weights):
            channels = weights[node.input[1]].dims[:2]
            writer.blocked[node.output[0]] = writer.convolution(node, *channels)
        elif known and node.op_type in ("Relu", "Add") and not weights.keys() & set(node.input):
            like = known[0]
            given = [writer.in_blocks(name, like.channels, like.blocks).name for name in node.input]
            writer.blocked[node.output[0]] = replace(like, name=writer.add(node.op_type, *given))
        else:
            writer.restore(*node.input)
            writer.nodes.append(node)
    writer.restore(*(output.name for output in graph.output))
    del graph.node[:], graph.value_info[:]
    graph.node.extend(writer.nodes)
    graph.initializer.extend(writer.constants)
    return bytes(model.SerializeToString()) if writer.blocked else None


def _suits(node: onnx.NodeProto, weights: dict[str, onnx.TensorProto]) -> bool:
    if node.op_type != "Conv" or not weights.keys() >= set(node.input[1:]):
        return False
    given = {own.name: helper.get_attribute_value(own) for own in node.attribute}
    shape = list(weights[node.input[1]].dims)
    plain = all(given.get(name, value) == value for name, value in _PLAIN.items())
    wide = shape[2:] == [3, 3] and min(shape[:2]) >= _FEWEST_CHANNELS
    return plain and wide and given.get("pads") == [1] * 4


def _transforms(side: int) -> tuple[Floats, Floats, Floats]:
    """Of the input, the kernel and the output: polynomials at some points, and at infinity."""

    def powers(count: int) -> Floats:
        return np.vstack([np.vander(_POINTS[: side + 1], count, True), np.eye(count)[-1]])

    return np.linalg.inv(powers(side + 2)).T, powers(3), powers(side).T


class _Writer:
    """The new graph. `blocked` has the old graph's tensors that exist in blocks, by their names."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []
        self.blocked: dict[str, _Blocked] = {}
        self._plain: set[str] = set()

    def add(self, operator: str, *inputs: Any, **attributes: Any) -> str:
        """An input is a tensor's name, or else a constant. Returns the name of the output."""
        names = [own if isinstance(own, str) else self._constant(own) for own in inputs]
        output = f"winograd/{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, names, [output], output, **attributes))
        return output

    def convolution(self, node: onnx.NodeProto, outputs: int, inputs: int) -> _Blocked:
        """ONNX Runtime works out the factors as it loads the model."""
        add, (source, kernel, *bias) = self.add, node.input
        given = self.in_blocks(source, inputs)
        (of_input, of_kernel, of_output), n = _transforms(given.blocks.side), given.blocks.side + 2
        taps = add("Reshape", add("Transpose", kernel, perm=[2, 3, 1, 0]), [9, -1])
        factors = add("MatMul", np.kron(of_kernel, of_kernel), taps)
        factors = add("Reshape", factors, [n * n, inputs, -1])
        values = add("Gather", add("Reshape", given.name, [-1, inputs]), given.blocks.inputs)
        values = add("MatMul", of_input, add("Reshape", values, [n, -1]))
        values = add("MatMul", of_input, add("Reshape", values, [n, n, -1]))
        values = add("MatMul", add("Reshape", values, [n * n, -1, inputs]), factors)
        values = add("MatMul", of_output, add("Reshape", values, [n, n, -1]))
        offsets = [add("Reshape", add("Mul", given.blocks.real, own), [-1]) for own in bias]
        values = add("Gemm", of_output, add("Reshape", values, [n, -1]), *offsets)
        return _Blocked(values, outputs, given.blocks)

    def in_blocks(self, name: str, channels: int, blocks: _Blocks | None = None) -> _Blocked:
        if name not in self.blocked:
            add, blocks = self.add, blocks or self._blocks_of(name, channels)
            rows = add("Reshape", add("Transpose", name, perm=[0, 2, 3, 1]), [-1, channels])
            taken = add("Gather", add("Pad", rows, [0, 0, 1, 0]), blocks.sources)
            self.blocked[name] = _Blocked(
                add("Reshape", taken, [blocks.side, -1]), channels, blocks
            )
            self._plain.add(name)
        return self.blocked[name]

    def restore(self, *names: str) -> None:
        """Make sure that these tensors exist as the old graph had them."""
        for name in names:
            if name in self.blocked and name not in self._plain:
                own = self.blocked[name]
                rows = self.add("Reshape", own.name, [-1, own.channels])
                pixels = self.add("Gather", rows, own.blocks.pixels)
                self.add("Transpose", pixels, perm=[0, 3, 1, 2])
                self.nodes[-1].output[0] = name
                self._plain.add(name)

    def _blocks_of(self, name: str, channels: int) -> _Blocks:
        add, n = self.add, 6 if channels < _WIDE_CHANNELS else 4
        size = add("Gather", add("Shape", name), [0, 2, 3])
        counts = add("Div", add("Add", size, [0, n - 1, n - 1]), [1, n, n])
        count = add("ReduceProd", counts, keepdims=0)
        rows = add("Range", 0, add("Mul", add("Add", count, 1), n * n), 1)
        rows = add("Slice", add("Reshape", rows, [n * n, -1]), [0], [-1], [1])
        rows = add("Reshape", rows, add("Concat", [n, n], counts, axis=0))
        rows = add("Transpose", rows, perm=[2, 3, 0, 4, 1])
        pixels = add("Slice", add("Reshape", rows, add("Mul", counts, [1, n, n])), [0, 0, 0], size)
        natural = add("Reshape", add("Range", 0, add("ReduceProd", size, keepdims=0), 1), size)

        def around(places: str, side: int) -> str:
            rim = (side - n) // 2
            places = add("Pad", places, [0, rim, rim, 0, n, n], -1)
            for axis in (2, 1):
                starts = add("Range", 0, add("Gather", size, axis), n)
                places = add("Gather", places, add("Add", np.c_[:side], starts), axis=axis)
            places = add("Reshape", add("Transpose", places, perm=[1, 3, 0, 2, 4]), [side**2, -1])
            return add("Pad", places, [0, 0, 0, 1], -1)

        real = add("Tile", add("Less", add("Range", 0, add("Add", count, 1), 1), count), [n])
        real = add("Reshape", add("Cast", real, to=onnx.TensorProto.FLOAT), [-1, 1])
        return _Blocks(n, pixels, around(pixels, n + 2), around(natural, n), real)

    def _constant(self, value: Any) -> str:
        values, name = np.asarray(value), f"winograd/constant/{len(self.constants)}"
        whole = values.dtype.kind == "i"
        self.constants.append(numpy_helper.from_array(values.astype("i8" if whole else "f4"), name))
        return name
