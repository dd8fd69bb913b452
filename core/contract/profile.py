"""A profile: what a mapping specification says about changes."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from .errors import UserError
from .legend import Legend, class_key
from .units import Mmu


@dataclass(frozen=True)
class Rule:
    """The transitions from one set of classes to another.

    Each side names a class by value or name, a set of the profile, or a pattern in which `*` stands
    for any text. `mask` limits an ignored transition to a polygon layer or raster.
    """

    earlier: str
    later: str
    mask: str | None = None
    mmu: Mmu | None = None


@dataclass(frozen=True)
class Profile:
    """In `mmus`, the first rule that fits a transition gives its minimum mapping unit."""

    name: str = ""
    mmu: Mmu | None = None
    min_width_m: float | None = None
    sets: tuple[tuple[str, tuple[str, ...]], ...] = ()
    ignore: tuple[Rule, ...] = ()
    flag: tuple[Rule, ...] = ()
    groups: tuple[tuple[str, ...], ...] = ()
    protected: tuple[str, ...] = ()
    buildings: tuple[str, ...] = ()
    mmus: tuple[Rule, ...] = ()

    def classes(self, words: tuple[str, ...], legend: Legend) -> set[int]:
        """The positions in a legend that these words name."""
        sets = {class_key(name): members for name, members in self.sets}
        members = (member for word in words for member in sets.get(class_key(word), (word,)))
        return {position for member in members for position in self._matches(member, legend)}

    def transitions(self, rule: Rule, legend: Legend) -> list[tuple[int, int]]:
        earlier, later = (self.classes((side,), legend) for side in (rule.earlier, rule.later))
        return [(a, b) for a in sorted(earlier) for b in sorted(later) if a != b]

    def check(self, legend: Legend) -> None:
        """Raise if the profile names a class that the legend lacks."""
        for rule in (*self.ignore, *self.flag, *self.mmus):
            self.transitions(rule, legend)
        for words in (*self.groups, self.protected, self.buildings):
            self.classes(words, legend)

    def _matches(self, word: str, legend: Legend) -> Iterator[int]:
        position = legend.find(word)
        if position is not None:
            yield position
        elif "*" in word:
            for position, land_class in enumerate(legend.classes):
                if _fits(word, land_class.value) or _fits(word, land_class.name):
                    yield position
        else:
            known = ", ".join(land_class.value for land_class in legend.classes[:30])
            raise UserError(
                f"The profile {self.name} names the class '{word}', which the map does not have.",
                f"Correct it to one of {known}; or write '{word}*' if some maps lack it.",
            )


def _fits(pattern: str, text: str) -> bool:
    first, *middle, last = re.split(r"\*+", class_key(pattern))
    rest = class_key(text)
    if not rest.startswith(first):
        return False
    rest = rest[len(first) :]
    for part in middle:
        _, found, rest = rest.partition(part)
        if not found:
            return False
    return rest.endswith(last)
