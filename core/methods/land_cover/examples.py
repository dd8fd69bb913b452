"""People's verdicts as examples for a model's head: each with the region that it was given on."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from ...arrays import Floats
from ...contract import verdicts as words
from ...contract.verdicts import covers
from ...reporting import Advance
from ...results.result import Result
from ...review.candidates import overlaps
from ...review.decisions import Decision, decisions
from ...review.regression import Transition
from .rescoring import ScoredRegions

_TELLING = (words.REAL_CHANGE, words.MAP_WAS_WRONG, words.NEEDS_SURVEY, words.FALSE_ALARM)


@dataclass(frozen=True)
class Example:
    """`score` and `transition` are the network's. It is `true` if the map has to change there.

    `to_class` is the reviewer's, and empty if they gave none. `verdict` is a digest.
    """

    verdict: str
    place: tuple[float, float]
    score: float
    transition: Transition
    features: Floats
    true: bool
    to_class: str


def telling_decisions(result: Result, warn: Callable[[str], None]) -> list[Decision]:
    """A rule's verdicts only repeat the score, and map errors have a score of their own."""
    return [
        own
        for own in decisions(result, warn)
        if own.verdict in _TELLING and own.level != words.MAP_ERROR
        if not (own.automatic or own.conflict)
    ]


def examples_of(result: Result, decided: Sequence[Decision], advance: Advance) -> list[Example]:
    """A change that the network has missed altogether lies on no region, and gives none."""
    found = ScoredRegions.of(result)
    # An accepted polygon speaks for each of its parts.
    places = [(own, *part) for own in decided for part in own.parts or [(own.shape, own.to_class)]]
    shapes = np.array([shape for _, shape, _ in places], object)
    at, region, shared = overlaps(shapes, found.shapes)
    areas, drawn = shapely.area(found.shapes)[region], [p[0].level == words.DRAWN for p in places]
    smaller = np.minimum(areas, shapely.area(shapes)[at])
    speaks = covers(shared, np.where(np.array(drawn)[at], areas, smaller))
    # Of several regions, a verdict is about the largest that the reviewer was shown.
    rising = np.lexsort((shared, found.passes(found.present_percent)[found.large[region]]))
    rising = rising[speaks[rising]]
    region_of = dict(zip(at[rising].tolist(), region[rising].tolist(), strict=True))
    # A region counts once, with a verdict on the change itself before one on its polygon.
    order = sorted(region_of, key=lambda place: places[place][0].level != words.POLYGON)
    place_of = {region_of[place]: places[place] for place in order}
    if not place_of:
        return []
    wanted = np.array(list(place_of))
    rows, features = found.large[wanted], found.features(wanted, result.folder, advance)
    return [
        Example(
            digest_of(own),
            shape.centroid.coords[0],
            float(score),
            transition,
            vector,
            own.verdict != words.FALSE_ALARM,
            to_class if own.accepted else "",
        )
        for (own, shape, to_class), score, transition, vector in zip(
            place_of.values(), found.scores[rows], found.transitions(rows), features, strict=True
        )
    ]


def digest_of(decision: Decision) -> str:
    """Shared by the verdicts of one key press. It tells nothing of the reviewer."""
    return hashlib.sha256(f"{decision.time} {decision.reviewer}".encode()).hexdigest()[:10]
