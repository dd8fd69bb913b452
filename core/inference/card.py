"""The card by which a model file describes itself."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from typing import Any

from ..contract.errors import UserError
from ..contract.legend import Legend

MODEL_FORMAT = 1
METADATA_KEY = "cartodiff"
LAND_COVER = "land-cover"

INPUT = "image"
LOGITS = "logits"
FEATURES = "features"
FEATURE_STRIDE = 8
# An input's height and width are multiples of this.
SIZE_STEP_PX = 32


@dataclass(frozen=True)
class Card:
    """What a program must know to run the model, and how the model was made.

    The input is (batch, bands, rows, columns), each band with the scene's mean removed and divided
    by its standard deviation. Logits come at 1/`stride` of its resolution. A tile needs `halo_px`
    of its surroundings. `unlearnt` lists the positions of classes that had too few examples.
    """

    legend: Legend
    bands: int
    resolution_m: float
    stride: int
    halo_px: int
    network: dict[str, Any]
    training: dict[str, Any]
    unlearnt: tuple[int, ...] = ()
    method: str = LAND_COVER
    normalisation: str = "scene-mean-std"

    def to_text(self) -> str:
        record = {"format": MODEL_FORMAT, **asdict(self), "legend": self.legend.to_json()}
        return json.dumps(record, ensure_ascii=False)

    @classmethod
    def from_text(cls, text: str | None, path: str) -> Card:
        remedy = "Choose a model that Cartodiff trained, or let it learn one from your map."
        if text is None:
            raise UserError(f"The model {path} does not describe its classes and bands.", remedy)
        try:
            record = json.loads(text)
            if record.pop("format") > MODEL_FORMAT:
                raise UserError(f"The model {path} is from a newer Cartodiff.", "Update Cartodiff.")
            record["legend"] = Legend.from_json(record["legend"])
            record["unlearnt"] = tuple(record["unlearnt"])
            return cls(**record)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise UserError(f"The model {path} has a damaged card.", remedy, str(error)) from error
