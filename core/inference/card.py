"""The card by which a model file describes itself."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import Any

from ..contract.errors import UserError
from ..contract.formats import (
    DAMAGED,
    FLAG,
    NUMBER,
    TABLE,
    TEXT,
    WHOLE,
    Key,
    check_version,
    nullable,
    record,
    several,
)
from ..contract.legend import STORED_LEGEND, Legend
from ..contract.methods import DEFAULT_METHOD
from ..contract.run_record import STORED_ARCHITECTURE, STORED_TRAINING, Architecture, Training

MODEL_FORMAT = 2
METADATA_KEY = "cartodiff"

INPUT = "image"
LOGITS = "logits"
FEATURES = "features"
# A second set of logits, from a linear classifier, at the stride of the features.
PROBE = "probe"
FEATURE_STRIDE = 8
# An input's height and width are multiples of this.
SIZE_STEP_PX = 32
# Enlarging adds no detail and costs its square. Reducing widens the halo that each tile reads.
ZOOMS = (1 / 8, 1 / 4, 1 / 2, 1, 2, 4)


@dataclass(frozen=True)
class Card:
    """What a program must know to run the model, and how the model was made.

    The input is (batch, channels, rows, columns). Its channels are the `bands` of each of the
    `dates`, earlier first, each with the scene's mean removed and divided by its standard
    deviation, and then `layers` others, such as heights. Logits come at 1/`stride` of its
    resolution, and a tile needs `halo_px` of its surroundings; or, with `patch_px`, the input is
    patches of that side, and each gets one row of logits. `unlearnt` lists the positions of classes
    that had too few examples. `settings` are the method's own.

    `resolution_m` is the working grid's. The input has `zoom` pixels along each pixel of that grid,
    and `stride` and `halo_px` count those of the input. `band_kinds` say what each band is, as far
    as the imagery of the training did. `head` is what the model has learnt from verdicts.
    """

    legend: Legend
    bands: int
    resolution_m: float
    stride: int
    halo_px: int
    network: Architecture
    training: Training = field(default_factory=Training)
    unlearnt: tuple[int, ...] = ()
    method: str = DEFAULT_METHOD
    normalisation: str = "scene-mean-std"
    dates: int = 1
    layers: int = 0
    patch_px: int | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    zoom: float = 1.0
    has_probe: bool = False
    band_kinds: tuple[str, ...] | None = None
    head: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        if self.zoom not in ZOOMS or self.stride < self.zoom:
            raise ValueError(f"A zoom of {self.zoom} does not go with a stride of {self.stride}.")
        if self.band_kinds and len(self.band_kinds) != self.bands:
            raise ValueError(f"{len(self.band_kinds)} bands are named, of {self.bands}.")

    @property
    def channels(self) -> int:
        return self.dates * self.bands + self.layers

    def to_text(self) -> str:
        return json.dumps(_STORED.write(self), ensure_ascii=False)

    @classmethod
    def from_text(cls, text: str | None, path: str) -> Card:
        remedy = "Choose a model that Cartodiff trained, or let it learn one from your map."
        if text is None:
            raise UserError(f"The model {path} does not describe its classes and bands.", remedy)
        try:
            stored = json.loads(text)
            check_version(stored["format"], MODEL_FORMAT, f"The model {path}")
            return _STORED.read(stored)
        except DAMAGED as error:
            raise UserError(f"The model {path} has a damaged card.", remedy, str(error)) from error


_STORED = record(
    Card,
    {"format": MODEL_FORMAT},
    legend=Key("legend", STORED_LEGEND),
    bands=Key("bands", WHOLE),
    resolution_m=Key("resolution_m", NUMBER),
    stride=Key("stride", WHOLE),
    halo_px=Key("halo_px", WHOLE),
    network=Key("network", STORED_ARCHITECTURE),
    training=Key("training", STORED_TRAINING),
    unlearnt=Key("unlearnt", several(WHOLE)),
    method=Key("method", TEXT),
    normalisation=Key("normalisation", TEXT),
    dates=Key("dates", WHOLE),
    layers=Key("layers", WHOLE),
    patch_px=Key("patch_px", nullable(WHOLE)),
    settings=Key("settings", TABLE),
    # Format 1 has none of these.
    zoom=Key("zoom", NUMBER, optional=True),
    has_probe=Key("probe", FLAG, optional=True),
    band_kinds=Key("band_kinds", several(TEXT), optional=True),
    head=Key("head", TABLE, optional=True),
)
