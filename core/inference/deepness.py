"""Segmentation models made for the Deepness plugin: what their metadata says."""

from __future__ import annotations

import ast
import json
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import onnx

from ..arrays import Floats
from ..contract.errors import UserError
from ..contract.legend import Legend
from ..contract.run_record import Architecture
from ..inputs.classes import extended
from ..inputs.limits import MAX_BANDS, MAX_CLASSES
from ..styles.palette import default_legend
from .card import SIZE_STEP_PX, Card

SEGMENTOR = "Segmentor"
MARKS = ("model_type", "class_names", "names")

_USUAL_TILE_PX, _USUAL_OVERLAP_PERCENT = 512, 15
_TILES_PX = range(64, 4097)
_INPUT_TYPES = {onnx.TensorProto.FLOAT: np.float32, onnx.TensorProto.FLOAT16: np.float16}
_REMEDY = "Choose a segmentation model whose input is (batch, bands, rows, columns), and square."


@dataclass(frozen=True)
class InputSpec:
    """How to feed such a model. It takes (bytes / 255 - mean) / deviation, in square windows.

    A score under `threshold` does not count, and a pixel without any gets the first class.
    """

    input: str
    output: str
    data_type: Any
    batch: int
    size_px: int
    margin_px: int
    mean: Floats
    deviation: Floats
    names: tuple[str, ...]
    resolution_m: float
    threshold: float

    @property
    def step_px(self) -> int:
        return (self.size_px - 2 * self.margin_px) // SIZE_STEP_PX * SIZE_STEP_PX


def input_spec_of(model: onnx.ModelProto, metadata: dict[str, str], path: str) -> InputSpec:
    def value(usual: Any, *keys: str) -> Any:
        return next((_parse(metadata[key]) for key in keys if key in metadata), usual)

    weights = {tensor.name for tensor in model.graph.initializer}
    inputs = [each for each in model.graph.input if each.name not in weights]
    kind = str(value(SEGMENTOR, "model_type"))
    if kind.capitalize() != SEGMENTOR:
        raise UserError(f"The model {path} is a {kind}, not a {SEGMENTOR}.", _REMEDY)
    tensor = inputs[0].type.tensor_type if len(inputs) == 1 else None
    if not tensor or len(tensor.shape.dim) != 4 or tensor.elem_type not in _INPUT_TYPES:
        raise UserError(f"The model {path} does not take one image of fractions.", _REMEDY)
    # A size that the model leaves open is 0 or less.
    batch, bands, rows, cols = (max(dim.dim_value, 0) for dim in tensor.shape.dim)
    if not 1 <= bands <= MAX_BANDS or rows != cols or batch > 64:
        shape = (batch, bands, rows, cols)
        raise UserError(f"The model {path} takes an input of the shape {shape}.", _REMEDY)
    try:
        size_px = rows or int(value(_USUAL_TILE_PX, "tile_size", "tiles_size"))
        overlap = float(value(_USUAL_OVERLAP_PERCENT, "tiles_overlap"))
        resolution_m = float(value(0, "resolution")) / 100
        threshold = float(value(0, "seg_thresh"))
        mean, deviation = (
            np.broadcast_to(np.array(value(usual, key), np.float32), bands)
            for usual, key in ((0, "standardization_mean"), (1, "standardization_std"))
        )
        if size_px not in _TILES_PX:
            raise ValueError(f"its tile size is not from {_TILES_PX[0]} to {_TILES_PX[-1]}")
        if not (0 <= resolution_m < math.inf and 0 <= overlap < 100 and (deviation > 0).all()):
            raise ValueError("its resolution, overlap or standardization_std is out of range")
        if not 0 <= threshold < 1:
            raise ValueError("its seg_thresh is not at least 0 and under 1")
        names = _names(value({}, "class_names", "names"))
    except (ValueError, TypeError, KeyError, OverflowError) as error:
        raise UserError(
            f"The model {path} has metadata that cannot be used ({error}).",
            "Write it as Deepness's documentation describes, each value as JSON.",
        ) from error
    half = SIZE_STEP_PX // 2
    margin_px = max(1, round(size_px * min(overlap, 50) / 200 / half)) * half
    return InputSpec(
        inputs[0].name,
        model.graph.output[0].name,
        _INPUT_TYPES[tensor.elem_type],
        batch or 1,
        size_px,
        margin_px,
        mean,
        deviation,
        names,
        resolution_m,
        threshold,
    )


def card_of(spec: InputSpec, channels: int, path: str) -> Card:
    """One channel is the probability of one class, and stands for two."""
    names = list(spec.names or (f"channel {number}" for number in range(max(channels, 2))))
    if channels == 1 and len(names) == 1:
        names.insert(0, "background")
    if len(names) != max(channels, 2) or channels > MAX_CLASSES:
        raise UserError(
            f"The model {path} names {len(names)} classes, but gives {channels}.",
            "Mend the class_names in its metadata.",
        )
    legend = extended(Legend(()), default_legend(names).classes)
    legend = Legend(tuple(replace(c, name=c.value) for c in legend.classes))
    return Card(
        legend,
        len(spec.mean),
        spec.resolution_m,
        stride=1,
        halo_px=spec.margin_px,
        network=Architecture("deepness"),
        normalisation="fixed",
    )


def _parse(text: str) -> Any:
    """JSON, as it should be; or a Python literal or bare text, as many models have it."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        try:
            return ast.literal_eval(text[:100_000])
        except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
            return text


def _names(found: Any) -> tuple[str, ...]:
    """Newer models have a list with one such table for each output."""
    if isinstance(found, list) and found and isinstance(found[0], dict):
        found = found[0]
    if isinstance(found, list):
        found = dict(enumerate(found))
    if not isinstance(found, dict) or sorted(map(int, found)) != list(range(len(found))):
        raise ValueError("the keys of class_names do not count from 0")
    return tuple(str(found[key]).strip() or f"channel {key}" for key in sorted(found, key=int))
