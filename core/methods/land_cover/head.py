"""The head that `learn` puts on a network: what verdicts have taught, kept in the model's card."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from ...arrays import Floats
from ...contract.errors import UserError
from ...contract.formats import DAMAGED, NUMBER, TEXT, WHOLE, Codec, Key, by_name, record, several
from ...contract.run_record import VERDICTS_LEARNT
from ...inference.card import METADATA_KEY
from ...inference.model import Model, open_model
from ...inference.validation import read_model
from ...review.regression import Coefficients, Traits, Transition, as_log_odds, unit_features

# The log-odds that a reviewer corrects a change to one certain class, before any verdict.
_CORRECTED = -2.0


@dataclass(frozen=True)
class Head:
    """`change` moves a region's score, and `classes` give the log-odds that its new class is
    another than the network's. Classes are the map's values.

    `mean` and `deviation` standardise the features of the `dates`. `verdicts` has a digest for each
    that it learnt from, and `earlier` is what it took over from other results.
    """

    dates: int
    mean: Floats
    deviation: Floats
    change: Coefficients = field(default_factory=Coefficients)
    classes: Mapping[str, Coefficients] = field(default_factory=dict)
    verdicts: tuple[str, ...] = ()
    earlier: Head | None = None

    @property
    def count(self) -> int:
        return len(self.verdicts) + (self.earlier.count if self.earlier else 0)

    def traits(self, scores: Floats, features: Floats, transitions: Sequence[Transition]) -> Traits:
        unit = unit_features(features, self.mean, self.deviation)
        return Traits.of(as_log_odds(scores), np.ones((len(scores), 1)), unit, transitions)


def for_classes(traits: Traits) -> Traits:
    """Without the offset, or the corrections of one transition would spread to all."""
    start = np.full(len(traits.start), _CORRECTED)
    return replace(traits, start=start, shared=np.zeros_like(traits.shared))


def corrected_classes(classes: Mapping[str, Coefficients], traits: Traits) -> list[str]:
    """Each row's new class: the likeliest correction if that is likelier than not, else its own."""
    best, values = np.zeros(len(traits.start)), list(classes)
    chosen = np.full(len(best), -1)
    for position, value in enumerate(values):
        possible = np.array([value != old for old, _ in traits.transitions], bool)
        odds = classes[value].log_odds(for_classes(traits)) * possible[traits.transition]
        chosen[odds > best], best = position, np.maximum(odds, best)
    pairs = zip(chosen.tolist(), traits.transition.tolist(), strict=True)
    return [traits.transitions[own][1] if at < 0 else values[at] for at, own in pairs]


def head_of(model: Model, dates: int) -> Head | None:
    """None unless the model has one for a run with this many images."""
    try:
        head = _HEAD.read(model.card.head) if model.card.head else None
        if head:
            _check(head, len(head.mean))
    except DAMAGED as error:
        cause = f"What the model {model.path} has learnt from verdicts is damaged."
        raise UserError(cause, "Copy it again, or train a new one.", repr(error)) from error
    return head if head and head.dates == dates else None


def write_with_head(model: Model, head: Head | None, path: Path) -> Model:
    """A copy of the model's file with this head, or with none."""
    training = model.card.training
    others = {name: value for name, value in training.others.items() if name != VERDICTS_LEARNT}
    training = replace(training, others=others | ({VERDICTS_LEARNT: head.count} if head else {}))
    card = replace(model.card, training=training, head=_HEAD.write(head) if head else None)
    _, proto = read_model(str(model.path))
    metadata = {entry.key: entry.value for entry in proto.metadata_props}
    onnx.helper.set_model_props(proto, metadata | {METADATA_KEY: card.to_text()})
    path.write_bytes(proto.SerializeToString())
    return open_model(path, device="cpu")


def _check(head: Head, channels: int) -> None:
    every = head.change, *head.classes.values()
    vectors = head.mean, head.deviation, *(row for own in every for row in own.by_class.values())
    offsets = (own.shared for own in every if own.shared is not None)
    if any(len(own) != channels for own in vectors) or any(len(own) != 1 for own in offsets):
        raise ValueError("its weights do not fit its features")
    if head.earlier:
        _check(head.earlier, channels)


def _read_floats(stored: Any) -> Floats:
    return np.asarray_chkfinite(several(NUMBER).read(stored), float)


def _read_shifts(rows: Any) -> dict[Transition, float]:
    shifts = _read_floats([shift for _, _, shift in rows]).tolist()
    pairs = ((TEXT.read(old), TEXT.read(new)) for old, new, _ in rows)
    return dict(zip(pairs, shifts, strict=True))


_FLOATS: Codec[Floats] = Codec(_read_floats, lambda values: [float(f"{v:.5g}") for v in values])
_SHIFTS: Codec[dict[Transition, float]] = Codec(
    _read_shifts, lambda shifts: [[*pair, round(shift, 4)] for pair, shift in shifts.items()]
)
_COEFFICIENTS = record(
    Coefficients,
    shared=Key("offset", _FLOATS, optional=True),
    by_transition=Key("transitions", _SHIFTS),
    by_class=Key("features", by_name(_FLOATS)),
)
_EARLIER: Codec[Head] = Codec(lambda stored: _HEAD.read(stored), lambda head: _HEAD.write(head))
_HEAD: Codec[Head] = record(
    Head,
    dates=Key("dates", WHOLE),
    mean=Key("mean", _FLOATS),
    deviation=Key("deviation", _FLOATS),
    change=Key("change", _COEFFICIENTS),
    classes=Key("classes", by_name(_COEFFICIENTS)),
    verdicts=Key("verdicts", several(TEXT)),
    earlier=Key("earlier", _EARLIER, optional=True),
)
