"""What `update` and `apply` tell their user."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..contract import verdicts
from ..contract.edits import (
    DELETE,
    DISPUTED,
    INSERT,
    MOSTLY_THERE,
    STORED_OUTCOME,
    TOO_SMALL,
    UNDER_MAP_MMU,
    UPDATE,
    Box,
    Outcome,
    by_transition,
)
from ..contract.options import flag
from ..contract.units import counted, describe_area
from ..reporting import Reporter
from ..review.decisions import Decision

_NOUNS = {"invalid": "invalid shape", "overlap": "overlap", "gap": "gap", "sliver": "sliver"}
_PLACES_NAMED = 3
# The figures that count the edited features.
ACTIONS = {"added": INSERT, "changed": UPDATE, "deleted": DELETE}


def count_outcomes(
    outcomes: Sequence[Outcome], decided: Sequence[Decision], reporter: Reporter
) -> dict[str, Any]:
    """The figures of what is written. What is not gets a warning, with its reason and place."""
    conflicts = warn_of_conflicts(decided, reporter)
    by_reason: dict[str, list[Outcome]] = defaultdict(list)
    for outcome in outcomes:
        if outcome.reason and outcome.reason != DISPUTED:
            by_reason[outcome.reason].append(outcome)
    for reason, own in by_reason.items():
        area = describe_area(sum(outcome.area_m2 for outcome in own))
        remedy = f" A smaller {flag('snap')} may keep it." * (reason in (MOSTLY_THERE, TOO_SMALL))
        reporter.warn(
            f"{counted(len(own), 'accepted verdict')} ({area}) changed nothing, as {reason} "
            f"({_places(outcome.box for outcome in own)}).{remedy}"
        )
    if not conflicts and not any(decision.accepted for decision in decided):
        reporter.warn(
            "No change has been accepted, so none is written. "
            f"Review the changes in QGIS, or run `cartodiff review {flag('accept_above')} SCORE`."
        )
    figures: dict[str, Any] = {
        "conflicts": conflicts,
        "not_applied": sum(map(len, by_reason.values())),
        "unwritten": [STORED_OUTCOME.write(outcome) for outcome in outcomes if outcome.reason],
        "under_map_mmu_m2": round(sum(each.area_m2 for each in by_reason[UNDER_MAP_MMU]), 2),
        "transitions": [
            {"from": each.from_class, "to": each.to_class, "area_m2": round(each.area_m2, 2)}
            for each in by_transition(outcomes, verdicts.REAL_CHANGE)
        ],
    }
    for name, kind in (("changes", verdicts.REAL_CHANGE), ("corrections", verdicts.MAP_WAS_WRONG)):
        figures[name] = sum(outcome.kind == kind and not outcome.reason for outcome in outcomes)
        figures[f"{name}_m2"] = round(sum(e.area_m2 for e in by_transition(outcomes, kind)), 2)
    return figures


def warn_of_conflicts(decided: Sequence[Decision], reporter: Reporter) -> int:
    conflicts = [decision for decision in decided if decision.conflict]
    if conflicts:
        reporter.warn(
            f"{counted(len(conflicts), 'verdict')} were not applied because reviewers disagree "
            f"({_places(each.shape.bounds for each in conflicts)}). Settle them in the review."
        )
    return len(conflicts)


def warn_of_defects(defects: Mapping[str, Mapping[str, int]], reporter: Reporter) -> None:
    if defects["old"]:
        reporter.say(f"The map already had {_listed(defects['old'])}; see the layer 'defects'.")
    if defects["new"]:
        reporter.warn(
            f"The update has left {_listed(defects['new'])} that the map did not have; see the "
            "layer 'defects'."
        )


def describe_changes(figures: Mapping[str, Any]) -> str:
    text = f"{counted(figures['changes'], 'change')} ({describe_area(figures['changes_m2'])})"
    if figures["corrections"]:
        area = describe_area(figures["corrections_m2"])
        text += f" and {counted(figures['corrections'], 'correction')} ({area})"
    if kept_out_m2 := figures["under_map_mmu_m2"]:
        text += f", leaving out {describe_area(kept_out_m2)} under the map's minimum mapping unit"
    return text


def describe_features(figures: Mapping[str, Any]) -> str:
    return "{added:,} added, {changed:,} changed and {deleted:,} deleted".format_map(figures)


def _listed(counts: Mapping[str, int]) -> str:
    *first, last = (counted(count, _NOUNS[kind]) for kind, count in counts.items())
    return f"{', '.join(first)} and {last}" if first else last


def _places(boxes: Iterable[Box]) -> str:
    middles = ((west + east, south + north) for west, south, east, north in boxes)
    places = list(dict.fromkeys(f"{x / 2:.8g} {y / 2:.8g}" for x, y in middles))
    more = " and elsewhere" if len(places) > _PLACES_NAMED else ""
    return f"at {', '.join(places[:_PLACES_NAMED])}{more}"
