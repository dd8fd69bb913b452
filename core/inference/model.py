"""A loaded model file, and its reading of one tile."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats
from ..contract.errors import UserError
from ..grid import Tile
from ..inputs.imagery import Image
from ..inputs.rasters import require_file
from .card import FEATURES, INPUT, LOGITS, METADATA_KEY, SIZE_STEP_PX, Card
from .runtime import device_of, open_session


@dataclass(frozen=True)
class Reading:
    """What the network makes of an image: (channels, rows, columns), each at its own stride."""

    logits: Floats
    features: Floats


@dataclass(frozen=True)
class Model:
    path: Path
    sha256: str
    card: Card
    _session: Any

    @property
    def device(self) -> str:
        return device_of(self._session)

    def frame(self, tile: Tile) -> Tile:
        """What has to be read for a tile. All frames share one lattice, so tiles show no seams."""
        return tile.grown(self.card.halo_px).snapped(SIZE_STEP_PX)

    def read(self, values: Floats) -> Reading:
        """Run the network on a frame's standardised values."""
        batch = np.ascontiguousarray(values[None], np.float32)
        logits, features = self._session.run([LOGITS, FEATURES], {INPUT: batch})
        return Reading(logits[0], features[0])


def open_model(path: str | Path, *, device: str = "auto") -> Model:
    require_file(str(path), "model")
    try:
        content = Path(path).read_bytes()
        session = open_session(content, device=device)
    except Exception as error:  # ONNX Runtime's errors have no common base.
        raise UserError(
            f"The model {path} is not a complete ONNX file.",
            "Copy it again, or train a new one.",
            str(error),
        ) from error
    card = Card.from_text(session.get_modelmeta().custom_metadata_map.get(METADATA_KEY), str(path))
    return Model(Path(path).resolve(), hashlib.sha256(content).hexdigest(), card, session)


def check_bands(model: Model, images: Iterable[Image]) -> None:
    for image in images:
        if image.band_count != model.card.bands:
            raise UserError(
                f"The {image.role} {image.path} has {image.band_count} bands, but the model "
                f"{model.path} was trained on {model.card.bands}.",
                "Use an image with the same bands, or train a model on this one.",
            )
