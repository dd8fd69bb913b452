"""The kinds of change that the methods without a map find, and their legends.

With a map, a change is named by two classes: "forest → water". Without one, the later class says
it all, and has a colour that is meant for the change: "Demolished", "Major damage".
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from . import damage_levels
from .legend import UNKNOWN, LandClass, Legend
from .units import counted

UNCHANGED = LandClass("unchanged", "Unchanged", "#f2f2f2")
CHANGED = LandClass("changed", "Changed", "#ff2bd1")
NO_BUILDING = damage_levels.LEGEND.classes[0]
BUILDING = damage_levels.LEGEND.classes[damage_levels.UNGRADED]
# Blue against orange-red, which readers who are colour-blind tell apart too.
NEW = LandClass("new", "New building", "#00b8ff")
DEMOLISHED = LandClass("demolished", "Demolished building", "#ff4a1f")
# Against a register. What it lacks has cool colours, and what it has too many of has warm ones.
MISSING = LandClass("missing", "Unregistered building", "#2ff0c0")
ABSENT = LandClass("absent", "Absent building", "#ffa01f")
RAISED = LandClass("raised", "Raised building", "#b56bff")
LOWERED = LandClass("lowered", "Lowered building", "#ff8fc7")
EXTENDED = LandClass("extended", "Extended building", "#b4f02f")

GRADES = tuple(damage_levels.LEGEND.classes[level] for level in damage_levels.LEVELS)
DAMAGED = GRADES[1:]
NOT_GRADED = replace(BUILDING, name="Not graded")
ANY_DAMAGE = LandClass("damaged", "Damaged", "#c23bb0")
# By the number of a level.
BY_LEVEL = (*damage_levels.LEGEND.classes, ANY_DAMAGE)
WORST_FIRST = (*GRADES[:1:-1], ANY_DAMAGE, *GRADES[1::-1], NOT_GRADED)

ANY_CHANGE = Legend((UNCHANGED, CHANGED), background=0)
BUILDING_CHANGE = Legend((NO_BUILDING, BUILDING, NEW, DEMOLISHED), background=0)
REGISTER_CHANGE = Legend(
    (*BUILDING_CHANGE.classes, MISSING, ABSENT, RAISED, LOWERED, EXTENDED), background=0
)

# Each kind, and what the ground was before it.
_EARLIER = {
    CHANGED: UNCHANGED,
    **dict.fromkeys((NEW, MISSING, EXTENDED), NO_BUILDING),
    **dict.fromkeys((DEMOLISHED, ABSENT, RAISED, LOWERED, *DAMAGED), BUILDING),
}


def kinds_in(legend: Legend) -> list[LandClass]:
    """The classes that are kinds of change. A map's legend has none."""
    return [own for own in legend.classes if own in _EARLIER]


def earlier_of(kind: LandClass) -> LandClass:
    return _EARLIER[kind]


def change_name(legend: Legend, earlier: str, later: str) -> str:
    """From two values. Reviewers can draw on unmapped land, and verdicts outlast a legend."""
    names = {own.value: own.name for own in legend.classes}
    old, new = names.get(earlier, earlier or "unmapped"), names.get(later, later or UNKNOWN.name)
    return new if kinds_in(legend) else f"{old} → {new}"


def describe_heights(height_change_m: float | None, volume_m3: float | None) -> str:
    """'12.3 m lower · 4,500 m³', or nothing for a change whose height is not known."""
    if height_change_m is None:
        return ""
    height = f"{abs(height_change_m):.1f} m {'lower' if height_change_m < 0 else 'higher'}"
    return height if volume_m3 is None else f"{height} · {abs(volume_m3):,.0f} m³"


def counted_kinds(legend: Legend) -> tuple[LandClass, ...]:
    """The kinds whose objects a run's figures count apart."""
    return tuple(kinds_in(legend)) if legend in (BUILDING_CHANGE, REGISTER_CHANGE) else ()


def describe_counts(figures: Mapping[str, Any]) -> str:
    """'3 new and 1 demolished building', or else '4 changes'."""
    if DEMOLISHED.value not in figures:
        return counted(figures["objects"], "change")
    found = [k for k in kinds_in(REGISTER_CHANGE) if k in (NEW, DEMOLISHED) or figures.get(k.value)]
    first = ", ".join(
        f"{figures[kind.value]:,} {kind.name.split()[0].lower()}" for kind in found[:-1]
    )
    return f"{first} and {counted(figures[found[-1].value], found[-1].name.lower())}"
