"""The levels of damage in force, kept up item by item so that a key press never counts them all."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from ...core.contract.kinds import NO_BUILDING
from .items import Item


class Grades:
    """`counts` are of all buildings, and `by_people` of those that a model can learn from.

    `differing` has the grades that are not the model's level.
    """

    def __init__(self, buildings: Iterable[Item]) -> None:
        self.counts = Counter(item.to_class for item in buildings)
        self.by_people: Counter[str] = Counter()
        self.differing: dict[Item, str] = {}
        self._given: dict[Item, tuple[str, bool]] = {}

    def __contains__(self, item: Item) -> bool:
        return item in self._given

    def level_of(self, item: Item) -> str:
        """Its grade, else the model's level."""
        return self._given[item][0] if item in self._given else item.to_class

    def follow(self, item: Item) -> None:
        """Take note that an item's verdicts have changed."""
        if item in self._given:
            self._count(item, *self._given.pop(item), -1)
            self.differing.pop(item, None)
        if item.is_graded and (signed := item.signed):
            level = signed.verdict.to_class
            self._given[item] = level, not signed.step.automatic
            self._count(item, *self._given[item], 1)
            if level != item.to_class or item.fid is None:
                self.differing[item] = level

    def _count(self, item: Item, level: str, by_person: bool, sign: int) -> None:
        self.counts[level] += sign
        if item.fid is not None:
            self.counts[item.to_class] -= sign
        if by_person and level != NO_BUILDING.value:
            self.by_people[level] += sign
