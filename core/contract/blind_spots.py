"""What the planted changes say, in the words and rows that the summary, report and dock share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

from .legend import LandClass, Legend
from .planted import Plant, PlantedCheck, Tally, tallies
from .units import counted, describe_area

CEILING = (
    "Planted changes are mostly easier to find than real ones of the same classes and size, so "
    "each figure is roughly a ceiling on recall. Larger or plainer changes than these are found "
    "more often. The figures say nothing about false alarms, and use no heights."
)

# A run is blind to a kind of change if it finds at most this share of enough of them.
_BLIND_SHARE, _FEWEST_PLANTS = 0.25, 4
_MOST_NAMED = 3


@dataclass(frozen=True)
class ClassRow:
    """`direction` is "to" or "from". `cells` follow `sizes_m2`."""

    direction: str
    land_class: LandClass
    cells: tuple[Tally, ...]

    @property
    def total(self) -> Tally:
        return sum(self.cells, Tally())


def sizes_m2(check: PlantedCheck) -> list[float]:
    return sorted(check.by(attrgetter("area_m2")))


def class_rows(check: PlantedCheck, legend: Legend) -> list[ClassRow]:
    """By new class and then by old class, each with the worst first."""
    rows, sizes = [], sizes_m2(check)
    for direction, side in (("to", "later"), ("from", "earlier")):
        counts = check.by(attrgetter(side, "area_m2"))
        own = [
            ClassRow(
                direction, legend.classes[at], tuple(counts.get((at, s), Tally()) for s in sizes)
            )
            for at in sorted(check.by(attrgetter(side)))
        ]
        rows += sorted(own, key=lambda row: row.total.share)
    return rows


def untested(check: PlantedCheck, legend: Legend) -> str:
    """A sentence on the classes for which nothing could be planted, or nothing."""
    parts = []
    for direction, side in (("to", "later"), ("from", "earlier")):
        tested = check.by(attrgetter(side))
        if names := [legend.classes[at].name for at in check.mapped if at not in tested]:
            parts.append(f"changes {direction} {_few(names, ', ')}")
    return f"Not tested: {'; '.join(parts)}." if parts and check.total.planted else ""


def blind_spots(check: PlantedCheck, legend: Legend) -> list[str]:
    """Each completes "This run ...". What a wider one explains is not said again.

    They speak of small changes alone, as the same run may well find larger ones than it planted.
    """
    plants, spots = [plant for plant in check.plants if plant.found is not None], []
    if _is_blind(check.total):
        return [f"{_misses(check.total)} small changes of any kind"]
    for size_m2 in sizes_m2(check)[:0:-1]:
        by_size = tallies((p for p in plants if p.area_m2 < size_m2), attrgetter("area_m2"))
        small = sum(by_size.values(), Tally())
        if _is_blind(small) and all(own.share <= _BLIND_SHARE for own in by_size.values()):
            spots.append(f"{_misses(small)} changes of {describe_area(max(by_size))} or less")
            plants = [plant for plant in plants if plant.area_m2 >= size_m2]
            break
    return spots + _blind_classes(plants, legend)


def _blind_classes(plants: Sequence[Plant], legend: Legend) -> list[str]:
    names, spots = [own.name for own in legend.classes], []
    for direction, side in (("to", attrgetter("later")), ("from", attrgetter("earlier"))):
        by_class = tallies(plants, side)
        blind = [position for position in sorted(by_class) if _is_blind(by_class[position])]
        spots += [f"{_misses(by_class[p])} small changes {direction} {names[p]}" for p in blind]
        plants = [plant for plant in plants if side(plant) not in blind]
    pairs = tallies(plants, attrgetter("earlier", "later"))
    for (old, new), own in sorted(pairs.items(), key=lambda item: (item[1].share, item[0])):
        back = pairs.get((new, old), Tally())
        if back.planted and max(own.share, back.share) <= _BLIND_SHARE:
            if old < new and _is_blind(own + back):
                between = f"between {names[old]} and {names[new]}"
                spots.append(f"{_misses(own + back)} small changes {between}")
        elif _is_blind(own):
            spots.append(f"{_misses(own)} small changes from {names[old]} to {names[new]}")
    return spots


def describe_check(check: PlantedCheck, legend: Legend) -> str:
    """A sentence or two."""
    total = check.total
    if not total.planted:
        return check.skipped or "The planted changes are all too small for these settings."
    text = f"It found {total.found:,} of {counted(total.planted, 'planted change')}"
    text += f" ({total.share:.0%})."
    spots = blind_spots(check, legend)
    return f"{text} This run {_few(spots, '; ')}." if spots else text


def _is_blind(tally: Tally) -> bool:
    return tally.planted >= _FEWEST_PLANTS and tally.share <= _BLIND_SHARE


def _misses(tally: Tally) -> str:
    return "misses most" if tally.found else "misses nearly all"


def _few(texts: Sequence[str], separator: str) -> str:
    shown = len(texts) if len(texts) <= _MOST_NAMED + 1 else _MOST_NAMED
    rest = [f"and {len(texts) - shown:,} more"] if texts[shown:] else []
    return separator.join([*texts[:shown], *rest])
