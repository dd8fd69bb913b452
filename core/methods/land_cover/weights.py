"""What each term of the evidence counts, in log-odds. docs/method.md explains the terms.

A model's card keeps the weights that it was trained with, so that it always scores alike.
benchmarks/fit_evidence.py fits them, and tests them with each scene left out in turn.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...contract.errors import UserError
from ...contract.formats import DAMAGED, NUMBER, Key, by_name, record, several
from ...inference.card import Card
from .scale import Scale

# The terms. Odds are against the mapped class, and a lead is the odds for the likeliest other one.
LATER_ODDS, LATER_LEAD, EARLIER_ODDS = "later odds", "later lead", "earlier odds"
PROBE_ODDS, PROBE_EARLIER_ODDS = "probe odds", "probe earlier odds"
# The lead that this other class usually has where the map shows it.
USUAL_LEAD = "usual lead"
FEATURE_DISTANCE, CLASS_DISTANCE, DIFFERENCE = "feature distance", "class distance", "difference"
# In a card's settings, for the record.
PROBE_SHARE = "probe_share"

_OFF = 1e6
# Pixels up to the first size show texture; those from the second on show little but their bands.
_FINE_M, _COARSE_M = 1.5, 8.0
# The network's loss on held-out ground over the probe's, from which each of them leads alone.
_NETWORK_LEADS, _PROBE_LEADS = 0.85, 1.35


@dataclass(frozen=True)
class Weights:
    """A pixel's evidence is `base` and its weighted `terms`. A term that is absent counts nothing.

    An outline's pixels have evidence above `floor`, in a part that is `narrowest` sides of the MMU
    wide. Either the network disputes its class, or its spectral distance exceeds `unusual_from`.
    Its region gains `width` by being e times as wide, and `area` by being e times as large.
    """

    terms: Mapping[str, float]
    base: float
    width: float
    narrowest: float
    floor: float = -_OFF
    unusual_from: float = _OFF
    area: float = 0

    def blended(self, other: Weights, share: float) -> Weights:
        def mix(own: float, others: float) -> float:
            return round(own + share * (others - own), 3)

        names = {**self.terms, **other.terms}
        return Weights(
            {name: mix(self.terms.get(name, 0), other.terms.get(name, 0)) for name in names},
            *(mix(getattr(self, name), getattr(other, name)) for name in _NUMBERS),
        )


_NUMBERS = ("base", "width", "narrowest", "floor", "unusual_from", "area")

# For a network without a probe. With no earlier image to clear them, coarse boundaries in the map
# have to go by their width.
_NETWORK_ALONE = (
    Weights({LATER_LEAD: 1.0}, -3.15, 2.7, 0.55),
    Weights({LATER_ODDS: 0.9, EARLIER_ODDS: -0.65, FEATURE_DISTANCE: 1.4}, -5.8, 2.0, 0.25),
)
_by_texture = partial(Weights, narrowest=0.25, unusual_from=2.2)
# Where texture tells the classes apart, with one date.
ONE_DATE = _by_texture(
    {LATER_LEAD: 3.08, USUAL_LEAD: -2.21, PROBE_ODDS: 1.33}, base=-5.6, width=4.48, floor=-13.6
)
# The same with two dates, where it is the network or the probe that knows the map better.
BY_NETWORK = _by_texture(
    {
        LATER_ODDS: 2.26,
        EARLIER_ODDS: -0.99,
        FEATURE_DISTANCE: 1.11,
        DIFFERENCE: 0.95,
        PROBE_ODDS: 0.5,
        PROBE_EARLIER_ODDS: -0.85,
    },
    base=-14.65,
    width=1.35,
    area=2.09,
    floor=-16.65,
)
BY_PROBE = _by_texture(
    {
        LATER_ODDS: 1.2,
        EARLIER_ODDS: -0.7,
        FEATURE_DISTANCE: 0,
        DIFFERENCE: 0.96,
        PROBE_ODDS: 2.97,
        PROBE_EARLIER_ODDS: -1.57,
    },
    base=-14.84,
    width=0.87,
    area=1.91,
    floor=-16.84,
)
# Where the bands decide, for one date and for two.
BY_BANDS = (
    Weights(
        {LATER_LEAD: 0.75, CLASS_DISTANCE: 5.18},
        base=-6.11,
        width=1.0,
        narrowest=0.35,
        floor=-1.0,
        unusual_from=1.7,
    ),
    Weights(
        {
            LATER_ODDS: 1.6,
            EARLIER_ODDS: -0.27,
            FEATURE_DISTANCE: 0.6,
            DIFFERENCE: 14.55,
            CLASS_DISTANCE: 5.4,
        },
        base=-16.35,
        width=3.0,
        narrowest=0.25,
        floor=-1.0,
        unusual_from=1.7,
    ),
)


def spectral_share(resolution_m: float, bands: int) -> float:
    """How far the bands tell the classes apart: half for infrared, and half for coarse pixels."""
    coarse = math.log(resolution_m / _FINE_M) / math.log(_COARSE_M / _FINE_M)
    return (float(np.clip(coarse, 0, 1)) + (bands > 3)) / 2


def probe_share(network_loss: float, probe_loss: float) -> float:
    """How far the probe is to be believed, by the losses on held-out ground.

    A network memorises a small or coarse map, and then does worse there than the probe.
    """
    ratio = network_loss / max(probe_loss, 1e-6)
    return round(float(np.interp(ratio, [_NETWORK_LEADS, _PROBE_LEADS], [0, 1])), 2)


@dataclass(frozen=True)
class Scoring:
    """All that turns a model's readings into evidence. `usual_leads` are by channel of its file."""

    scale: Scale
    one_date: Weights
    two_dates: Weights
    usual_leads: tuple[float, ...] = ()

    @classmethod
    def for_training(
        cls, scale: Scale, resolution_m: float, bands: int, *, by_probe: float | None
    ) -> Scoring:
        """`by_probe` is the `probe_share`, or None for a network without a probe."""
        share = spectral_share(resolution_m, bands)
        if by_probe is None:
            # These weights were fitted at 0.5 to 1 m, so the bands' own take over from there.
            by_texture = [
                replace(own, floor=own.base - 6, unusual_from=ONE_DATE.unusual_from)
                for own in _NETWORK_ALONE
            ]
        else:
            by_texture = [ONE_DATE, BY_NETWORK.blended(BY_PROBE, by_probe)]
        one, two = (a.blended(b, share) for a, b in zip(by_texture, BY_BANDS, strict=True))
        return cls(scale, one, two)

    @classmethod
    def of(cls, card: Card) -> Scoring:
        """A card of format 1 and a model for Deepness say nothing of this."""
        if not card.settings:
            return cls(Scale(1, 20), *_NETWORK_ALONE)
        try:
            scale = Scale.for_mmu(NUMBER.read(card.settings["mmu_side_px"]) ** 2, zoom=card.zoom)
            one, two = (_STORED.read(card.settings[name]) for name in ("one_date", "two_dates"))
            return cls(scale, one, two, several(NUMBER).read(card.settings.get("usual_leads", [])))
        except DAMAGED as error:
            remedy = "Copy it again, or train a new one."
            raise UserError("The model's card is damaged.", remedy, repr(error)) from error

    def to_settings(self) -> dict[str, Any]:
        return {
            "mmu_side_px": self.scale.side_px,
            "one_date": _STORED.write(self.one_date),
            "two_dates": _STORED.write(self.two_dates),
            "usual_leads": list(self.usual_leads),
        }


_STORED = record(
    Weights,
    terms=Key("terms", by_name(NUMBER)),
    base=Key("base", NUMBER),
    width=Key("width", NUMBER),
    narrowest=Key("narrowest", NUMBER),
    floor=Key("floor", NUMBER),
    unusual_from=Key("unusual_from", NUMBER),
    area=Key("area", NUMBER, optional=True),
)
