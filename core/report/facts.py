"""What the sections of a report share, read once."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from heapq import nlargest
from pathlib import Path
from typing import Any

import numpy as np

from ..accuracy.assessment import Assessment, Estimates, estimate, read_assessment
from ..arrays import Ints
from ..contract import kinds, results, verdicts
from ..contract.edits import UNDER_MAP_MMU, Outcome, by_transition
from ..contract.errors import UserError
from ..contract.jobs.report import MOST_PICTURES, ReportJob
from ..contract.legend import UNKNOWN, LandClass
from ..contract.units import describe_area
from ..results.result import Result
from ..results.thresholds import Thresholds
from ..review.decisions import Decision
from ..styles.transitions import transition_styles
from ..update.planning import outcomes_of
from .changes import (
    CONFIRMED,
    RULED_OUT,
    STANDINGS,
    Change,
    areas_by_transition,
    confirmed,
    read_changes,
    standing_of,
    with_decisions,
)
from .pictures import PictureCache
from .reduced import counting_shape, has_data, reduced, shares_by_value
from .wording import decimals_for

# The values of the old class and the new one.
ClassPair = tuple[str, str]

_GREY = "#9aa3ad"


@dataclass(frozen=True)
class Terms:
    """The words in which the shared sections speak of a method's findings."""

    overview_title: str = "Where the changes are"
    gallery_title: str = "The main changes"
    standings: Mapping[str, str] = field(default_factory=lambda: STANDINGS)
    # On the overview map: all that is drawn, unless the level says; the confirmed; the small.
    drawn: str = ""
    confirmed: str = "Confirmed changes"
    small: str = "changes"
    # What chooses the pictures besides sureness, and whether they show a score.
    chosen_by: str = "their size"
    scores: bool = True
    # Says what a change is, where that is not plain.
    definition: str = ""


@dataclass(frozen=True)
class Facts:
    """`levels_folder` has the files that `refine` rewrites, and `home` has the verdicts.

    `detected` is empty at the pixel level, which has areas but no changes to count. A method
    that lists other things than changes has a subclass. `outcomes` say what `update` makes of the
    accepted `decisions`, once a person has confirmed any.
    """

    result: Result
    levels_folder: Path
    home: Path
    level: str
    detected: list[Change]
    confirmed: list[Change]
    decisions: list[Decision]
    pictures: PictureCache
    job: ReportJob
    warn: Callable[[str], None] = field(repr=False)
    terms: Terms = field(default_factory=Terms)
    outcomes: Sequence[Outcome] = ()

    @property
    def has_map(self) -> bool:
        return self.result.method.has_map

    @cached_property
    def has_heights(self) -> bool:
        return any(change.height_change_m is not None for change in self.detected)

    @cached_property
    def detected_m2(self) -> dict[ClassPair, float]:
        """By ground: each pixel of a change counts towards its own transition."""
        if self.by_ground:
            stored, legend = self.result.run.changed_m2 or {}, self.result.legend
            return {legend.transition_values(int(code)): m2 for code, m2 in stored.items()}
        if self.level == "pixel":
            return _pixel_areas(self)
        return areas_by_transition(filter(self.is_change, self.detected))

    @property
    def by_ground(self) -> bool:
        """A result of release 0.1.0 knows only each change's main transition, until `refine`."""
        return self.has_map and self.result.run.changed_m2 is not None

    def is_change(self, change: Change) -> bool:
        """Whether something that is listed and mapped counts as a change."""
        return True

    def severity(self, later: str) -> int:
        """Of a change to this class. The severest come first, and are drawn on top."""
        return 1

    @property
    def listed(self) -> list[Change]:
        """Every detected change, and then the confirmed ones that are none of those."""
        return [*self.detected, *(change for change in self.confirmed if change.fid is None)]

    def more_columns(self) -> dict[str, Sequence[str | float | None]]:
        """For the table of all that is `listed`."""
        return {}

    def conclusion(self) -> tuple[str, dict[str, Any]]:
        """What `report` says that it wrote, and its figures."""
        detected_m2, confirmed_m2 = self.detected_total_m2, sum(self.confirmed_m2.values())
        text = (
            f"{describe_area(detected_m2)} of change detected, "
            f"{describe_area(confirmed_m2) if confirmed_m2 else 'none'} confirmed by review"
        )
        kept_out_m2 = sum(each.area_m2 for each in self.unwritten.get(UNDER_MAP_MMU, ()))
        if kept_out_m2:
            in_map = describe_area(abs(confirmed_m2 - kept_out_m2))
            text += f", of which the map's minimum mapping unit lets {in_map} into the map"
        areas_m2 = {
            "detected": detected_m2,
            "confirmed": confirmed_m2,
            "under_map_mmu": kept_out_m2,
        }
        return text, {f"{name}_m2": round(area_m2, 2) for name, area_m2 in areas_m2.items()}

    @cached_property
    def unwritten(self) -> dict[str, list[Outcome]]:
        """What people confirmed and the map does not get, by the reason."""
        found: dict[str, list[Outcome]] = {}
        for each in self.outcomes:
            if each.reason and standing_of(self.decisions[each.group]) == CONFIRMED:
                found.setdefault(each.reason, []).append(each)
        return found

    @property
    def automatic_m2(self) -> float:
        """The ground that the map gets from verdicts that no person gave."""
        automatic = (each for each in self.outcomes if self.decisions[each.group].automatic)
        return sum(each.area_m2 for each in by_transition(automatic))

    @property
    def detected_total_m2(self) -> float:
        """Exact, even where a lattice of pixels has missed all of it."""
        if self.level == "pixel":
            return float(self.result.run.figures["changed_area_m2"])
        return sum(self.detected_m2.values())

    @cached_property
    def confirmed_m2(self) -> dict[ClassPair, float]:
        return areas_by_transition(self.confirmed)

    @cached_property
    def mapped_m2(self) -> dict[str, float]:
        """Each class's area in the old map, where the ground was observed."""
        result, shape = self.result, counting_shape(self.result.grid)
        codes, scores = (
            reduced(result, name, result.grid.whole, shape)
            for name in (results.MAP_RASTER, results.SCORE)
        )
        shares = shares_by_value(codes[has_data(codes) & has_data(scores)])
        return {
            land_class.value: shares.get(code, 0.0) * result.run.observed_m2
            for land_class, code in zip(result.legend.classes, result.legend.codes(), strict=True)
        }

    def transition_codes(self, shape: tuple[int, int]) -> Ints:
        """Of the whole scene at this size, with 0 where nothing has changed or was seen."""
        levels = replace(self.result, folder=self.levels_folder)
        codes = reduced(levels, results.TRANSITIONS, levels.grid.whole, shape)
        return np.where(has_data(codes), codes, 0)

    @property
    def counted_exactly(self) -> bool:
        return counting_shape(self.result.grid) == self.result.grid.shape

    @cached_property
    def decimals(self) -> int:
        """Of a hectare, in every table."""
        return decimals_for(max(self.detected_total_m2, sum(self.confirmed_m2.values())))

    @cached_property
    def standing_changes(self) -> list[Change]:
        """The confirmed changes, and the detected ones that nobody has ruled out."""
        settled = (CONFIRMED, *RULED_OUT)
        return [*self.confirmed, *(c for c in self.detected if c.standing not in settled)]

    @cached_property
    def highlights(self) -> list[Change]:
        """The changes that get pictures: the largest, each weighed by how sure and how bad."""

        def weight(change: Change) -> float:
            sureness = 1 if change.standing == CONFIRMED else change.score or 0
            return change.area_m2 * sureness * self.severity(change.later)

        count = MOST_PICTURES if self.job.all_changes else self.job.pictures
        return nlargest(count, filter(self.is_change, self.standing_changes), weight)

    @property
    def dates(self) -> dict[str, str]:
        """Those that the job gives, by "before" and "after"."""
        given = {"before": self.job.before_date, "after": self.job.after_date}
        return {date: text.strip() for date, text in given.items() if text and text.strip()}

    @cached_property
    def assessment(self) -> Assessment | None:
        try:
            return read_assessment(self.home)
        except UserError as error:
            self.warn(f"The sample is missing from this report. {error}")
            return None

    @cached_property
    def estimates(self) -> Estimates | None:
        return estimate(self.assessment) if self.assessment else None

    def land_class(self, value: str) -> LandClass:
        """Reviewers can draw on unmapped land, and older verdicts may be of another legend."""
        position = self._positions.get(value)
        if position is None:
            return LandClass(value, value or "unmapped", _GREY)
        return self.result.legend.classes[position]

    def new_class(self, value: str) -> LandClass:
        """What a change became."""
        return self.land_class(value) if value else UNKNOWN

    def transition_name(self, earlier: str, later: str) -> str:
        return kinds.change_name(self.result.legend, earlier, later)

    def transition_colour(self, earlier: str, later: str) -> str:
        """As in QGIS."""
        if kinds.kinds_in(self.result.legend):
            return self.land_class(later).colour
        if earlier == later or not {earlier, later} <= self._positions.keys():
            return UNKNOWN.colour
        pair = self._positions[earlier], self._positions[later]
        return transition_styles(self.result.legend, {pair: 1})[0].colour

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {own.value: position for position, own in enumerate(self.result.legend.classes)}


def with_changes(facts: Facts) -> Facts:
    """Fill in the changes that were detected, with their verdicts, and those confirmed."""
    result, level, detected = facts.result, facts.level, []
    if level != "pixel":
        layer = results.OBJECTS if level == "object" else results.POLYGONS
        fitting = [d for d in facts.decisions if level == "object" or d.level == verdicts.POLYGON]
        detected = with_decisions(result, read_changes(result, facts.levels_folder, layer), fitting)
    outcomes = _outcomes(facts)
    real = confirmed(result, detected, facts.decisions, outcomes)
    return replace(facts, detected=detected, confirmed=real, outcomes=outcomes)


def _outcomes(facts: Facts) -> Sequence[Outcome]:
    if not any(standing_of(decision) == CONFIRMED for decision in facts.decisions):
        return ()
    result = replace(facts.result, staged=facts.levels_folder)
    try:
        thresholds = Thresholds.of(result.run.settings, facts.levels_folder)
        return outcomes_of(result, facts.decisions, thresholds)
    except UserError as error:
        facts.warn(f"The confirmed changes are missing from this report. {error}")
        return ()


def _pixel_areas(facts: Facts) -> dict[ClassPair, float]:
    grid, legend = facts.result.grid, facts.result.legend
    codes = facts.transition_codes(counting_shape(grid))
    shares = shares_by_value(codes[codes > 0])
    return {legend.transition_values(c): s * facts.detected_total_m2 for c, s in shares.items()}
