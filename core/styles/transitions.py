"""The colours and the order of changes, for layers and pictures alike."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..contract.kinds import kinds_in
from ..contract.legend import UNKNOWN, Legend
from .palette import Lab, clearance, swatches, to_hex, to_lab

Transitions = Mapping[tuple[int, int | None], int]

_GREY_CHROMA = 0.04
_PASTEL_CHROMA = 0.1
_MAX_SHADES = 16
# Hues that the ground seldom has, best first: magenta, cyan, violet, yellow, orange.
_SIGNAL_HUES_DEG = np.array([335.0, 195.0, 295.0, 105.0, 60.0])

# Green, vermilion and blue that differ for colour-blind readers too.
OUTCOME_COLOURS = {"hit": "#2ff0a8", "false alarm": "#ff5a1f", "miss": "#4d7dff"}


@dataclass(frozen=True)
class TransitionStyle:
    """A row of a legend of changes. `earlier` and `later` are positions in the map's legend.

    `name` is what the field `transition` holds, and `label` is for readers.
    """

    earlier: int
    later: int | None
    name: str
    colour: str
    label: str


def transition_styles(legend: Legend, transitions: Transitions) -> list[TransitionStyle]:
    """The transitions, most frequent first, each in a vivid shade of its new class's colour.

    A colour depends on the legend alone, so it is the same in every layer and after `refine`.
    Kinds of change have an order and colours of their own.
    """
    if kinds_in(legend):
        return [
            TransitionStyle(*pair, legend.transition_name(*pair), kind.colour, kind.name)
            for position, kind in enumerate(legend.classes)
            for pair in sorted(own for own in transitions if own[1] == position)
        ]
    styles, hues_deg = [], _hues_deg(legend)
    for earlier, later in sorted(
        transitions, key=lambda pair: (-transitions[pair], legend.transition_code(*pair))
    ):
        colour = UNKNOWN.colour
        if later is not None:
            # Counting from the new class skips the one pair that is no change.
            rank = (earlier - later - 1) % len(legend)
            shades = _shades_of(hues_deg, later)
            colour = shades[rank % len(shades)]
        name = legend.transition_name(earlier, later)
        styles.append(TransitionStyle(earlier, later, name, colour, name))
    return styles


def _shades_of(hues_deg: tuple[float, ...], position: int) -> list[str]:
    """A long legend leaves no room between families, so each is worked out only if it is needed."""
    count = min(max(len(hues_deg) - 1, 1), _MAX_SHADES)
    if len(hues_deg) <= _MAX_SHADES:
        return _shades(hues_deg, count, apart=True)[position]
    return _shades(hues_deg[position : position + 1], count, apart=False)[0]


@lru_cache(maxsize=1024)
def _shades(hues_deg: tuple[float, ...], count: int, *, apart: bool) -> list[list[str]]:
    """For each hue, colours near it that are far from each other and, if `apart`, from the rest."""
    families = [_family(hue_deg) for hue_deg in hues_deg]
    chosen: list[list[Lab]] = [[] for _ in families]
    own_room = [np.ones(len(family)) for family in families]
    candidates = np.array(families).reshape(-1, 3)
    room = np.ones(len(candidates))
    for _ in range(count):
        for position, family in enumerate(families):
            shared_room = room.reshape(len(families), -1)[position]
            vividness = np.hypot(family[:, 1], family[:, 2])
            if chosen[position]:
                merit = np.minimum(own_room[position], shared_room + 0.03) + 0.15 * vividness
            else:
                # The first shade keeps the class's own hue, which is the family's middle.
                merit = vividness + 0.3 * family[:, 0] + np.minimum(shared_room, 0.1)
                merit[np.arange(len(family)) * 5 // len(family) != 2] = 0
            merit[vividness < _PASTEL_CHROMA] = 0
            shade = family[[int(merit.argmax())]]
            chosen[position].append(shade[0])
            own_room[position] = np.minimum(own_room[position], clearance(family, shade))
            if apart:
                room = np.minimum(room, clearance(candidates, shade))
    return [[to_hex(shade) for shade in shades] for shades in chosen]


def _family(hue_deg: float) -> Lab:
    """The vivid colours that still read as this hue. Dark ones would drown in the imagery."""
    return swatches(np.linspace(0.66, 0.92, 9), hue_deg + np.linspace(-22, 22, 5), chroma=0.26)


@lru_cache(maxsize=4)
def _hues_deg(legend: Legend) -> tuple[float, ...]:
    """Each class's hue. A grey class has none, so it borrows one that no other class is near."""
    lab = to_lab([land_class.colour for land_class in legend.classes])
    hues = np.degrees(np.arctan2(lab[:, 2], lab[:, 1]))
    settled = np.hypot(lab[:, 1], lab[:, 2]) >= _GREY_CHROMA
    for position in np.flatnonzero(~settled):
        gaps = np.abs((_SIGNAL_HUES_DEG[:, None] - hues[settled] + 180) % 360 - 180)
        hues[position] = _SIGNAL_HUES_DEG[gaps.min(axis=1, initial=70).argmax()]
        settled[position] = True
    return tuple(hues.tolist())
