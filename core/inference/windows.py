"""Running a model of a fixed input size over a frame of any size."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Array, Floats
from ..contract.errors import UserError
from ..inputs.imagery import Image
from ..tiling.grid import Tile
from .card import SIZE_STEP_PX
from .deepness import InputSpec
from .runtime import Session

# Imagery of another depth is stretched to the brightness and contrast of a usual 8-bit orthophoto.
_USUAL_MEAN, _USUAL_DEVIATION = 110, 45
_LEAST_PROBABILITY = 1e-7


class Standardised(Protocol):
    """How an image's values were standardised. A `View` is one."""

    @property
    def image(self) -> Image: ...
    @property
    def mean(self) -> Floats: ...
    @property
    def deviation(self) -> Floats: ...


@dataclass(frozen=True)
class Windows:
    """`probabilities` is false for a model that gives logits, though Deepness asks for none."""

    spec: InputSpec
    channels: int
    probabilities: bool

    def frame(self, tile: Tile) -> Tile:
        """Windows lie on one lattice over the whole scene, so a pixel always has the same one."""
        spec = self.spec
        inner = tile.snapped(spec.step_px)
        rim_px = math.ceil((spec.size_px - spec.step_px) / SIZE_STEP_PX) * SIZE_STEP_PX
        corner = inner.row - spec.margin_px, inner.col - spec.margin_px
        return Tile(*corner, inner.height + rim_px, inner.width + rim_px)

    def logits(self, session: Session, values: Floats, view: Standardised | None) -> Floats:
        spec = self.spec
        size, step = spec.size_px, spec.step_px
        starts = [
            range(0, max(side - size - SIZE_STEP_PX + step, 0) + 1, step)
            for side in values.shape[1:]
        ]
        short = [
            (0, max(own[-1] + size - side, 0))
            for own, side in zip(starts, values.shape[1:], strict=True)
        ]
        image = np.pad(_as_bytes(values, view), [(0, 0), *short], "edge")
        scores = np.zeros((self.channels, *image.shape[1:]), np.float32)
        for row in starts[0]:
            for col in starts[1]:
                seen = _run(session, spec, image[:, row : row + size, col : col + size])
                # Each window overwrites the far rim of those before it.
                top, left = (spec.margin_px if start else 0 for start in (row, col))
                scores[:, row + top : row + size, col + left : col + size] = seen[:, top:, left:]
        scores = self._thresholded(scores[:, : values.shape[1], : values.shape[2]])
        return np.log(np.maximum(scores, _LEAST_PROBABILITY)) if self.probabilities else scores

    def _thresholded(self, scores: Floats) -> Floats:
        """Scores of two classes or more, of which the best is the class that Deepness gives."""
        threshold = self.spec.threshold
        if self.channels == 1 and self.probabilities:
            odds = threshold / (1 - threshold) if threshold else 1.0
            scores = np.concatenate([odds * (1 - scores), scores])
        elif self.channels == 1:
            scores = np.concatenate([np.full_like(scores, threshold), scores])
        elif threshold:
            undecided = scores.max(axis=0) < threshold
            scores[0, undecided] = threshold
        return scores


def try_windows(session: Session, spec: InputSpec, path: str) -> Windows:
    """Learn what the model gives by running it once: its output's shape is often left open."""
    side = spec.size_px
    patches = np.random.default_rng(0).uniform(0, 255, (len(spec.mean), 8, 8))
    coarse = np.arange(side) * 8 // side
    scores = _run(session, spec, patches[:, coarse][:, :, coarse])
    if scores.shape[1:] != (side, side) or scores.dtype.kind != "f":
        raise UserError(
            f"The model {path} does not give each class a probability at each pixel.",
            "Export it with a softmax as its last step, at the size of its input.",
        )
    return Windows(spec, len(scores), bool(scores.min() >= -1e-3 and scores.max() <= 1 + 1e-3))


def _run(session: Session, spec: InputSpec, window: Floats) -> Array:
    scaled = (window / 255 - spec.mean[:, None, None]) / spec.deviation[:, None, None]
    batch = np.repeat(scaled[None].astype(spec.data_type), spec.batch, axis=0)
    (scores,) = session.run([spec.output], {spec.input: batch})
    first: Array = scores[:1] if scores.ndim == 3 else scores[0]
    return first


def _as_bytes(values: Floats, view: Standardised | None) -> Floats:
    if view is not None and view.image.layout.data_type == "uint8":
        return values * view.deviation[:, None, None] + view.mean[:, None, None]
    return np.clip(values * _USUAL_DEVIATION + _USUAL_MEAN, 0, 255)
