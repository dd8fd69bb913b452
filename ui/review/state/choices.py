"""The verdicts that the dock offers for each method, and their keys."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ....core.contract import kinds
from ....core.contract import verdicts as words
from ....core.contract.methods import MethodSpec
from ....core.contract.verdicts import Verdict


@dataclass(frozen=True)
class Choice:
    """A key and the verdict that it gives. A grade also gives `to_class`."""

    key: str
    title: str
    verdict: str
    colour: str
    tip: str
    to_class: str | None = None

    @property
    def name(self) -> str:
        """What tells it from the other choices."""
        return self.to_class or self.verdict


_REAL = Choice("1", "Real change", words.REAL_CHANGE, "#1f9d55", "The ground has changed.")
_WRONG = Choice(
    "2",
    "Map was wrong",
    words.MAP_WAS_WRONG,
    "#2b7bd6",
    "The ground is the same, but the old map has the wrong class.",
)
_FALSE = Choice("3", "False alarm", words.FALSE_ALARM, "#d6453d", "The old map is still right.")
_UNSURE = Choice("4", "Cannot tell", words.CANNOT_TELL, "#7d8590", "The map stays as it is.")
_SURVEY = Choice(
    "5",
    "New survey",
    words.NEEDS_SURVEY,
    "#d65ca8",
    "It has changed in a way that no one class can tell. The map stays, and the polygon is listed.",
)
_SIGNS = (
    "The roof and the walls look as they did.",
    "Part of the roof is missing, burnt or cracked, or water or mud lies around the building.",
    "Part of the roof or a wall has fallen in, or water or mud has entered the building.",
    "It has collapsed, burnt out, or gone.",
)

# The keys stay the same, so that a hand that is used to one method does not slip in another.
CHANGES = (_REAL, _WRONG, _FALSE, _UNSURE)
_TIPS_WITHOUT_A_MAP = {
    words.FALSE_ALARM: "There is no such change here.",
    words.CANNOT_TELL: "It is left out of the changes.",
}
GRADES = (
    *(
        Choice(str(level), grade.name, words.GRADED, grade.colour, sign, grade.value)
        for level, (grade, sign) in enumerate(zip(kinds.GRADES, _SIGNS), 1)
    ),
    replace(_UNSURE, key="5", tip="It keeps the model's level, and nothing is learnt from it."),
    Choice(
        "6",
        kinds.NO_BUILDING.name,
        words.GRADED,
        "#2b7bd6",
        "No building stood here before, so it is left out of the counts.",
        kinds.NO_BUILDING.value,
    ),
)

_BY_NAME = {choice.name: choice for choice in (*GRADES, *CHANGES, _SURVEY)}


def choices_for(method: MethodSpec, *, fixed: bool) -> tuple[Choice, ...]:
    if fixed:
        return (*CHANGES, _SURVEY)
    if method.grades:
        return GRADES
    tips = {} if method.has_map else _TIPS_WITHOUT_A_MAP
    offered = (own for own in CHANGES if own.verdict in method.verdicts)
    return tuple(replace(own, tip=tips.get(own.verdict, own.tip)) for own in offered)


def choice_of(verdict: Verdict) -> Choice:
    """The choice that gives this verdict."""
    name = verdict.to_class if verdict.verdict == words.GRADED else verdict.verdict
    return _BY_NAME.get(name, _UNSURE)
