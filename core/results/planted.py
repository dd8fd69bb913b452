"""Applying a result's thresholds to its planted changes."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from scipy.special import expit, logit

from ..contract.blind_spots import blind_spots, describe_check
from ..contract.planted import (
    NOT_LEARNT,
    CoveringObject,
    Plant,
    PlantedCheck,
    read_check,
    write_check,
)
from ..contract.run_record import SCORE_SHIFTS
from ..contract.units import describe_area
from .result import Result
from .thresholds import Thresholds, compile_rules


def restate_check(result: Result, thresholds: Thresholds, folder: Path) -> PlantedCheck | None:
    """Write into `folder` which plants these thresholds find, if the result has any check."""
    check = read_check(result.folder)
    if check is None:
        return None
    legend, rules = result.legend, compile_rules(thresholds, result.legend, result.grid)

    def passes(earlier: int, later: int | None, area_m2: float, width_m: float) -> bool:
        code = legend.transition_code(earlier, later)
        large = round(area_m2 / result.grid.pixel_area) >= rules.mmu_px[code]
        return bool(large and width_m >= thresholds.min_width_m and not rules.ignored[code])

    def score_of(earlier: int, own: CoveringObject) -> float:
        shifts, code = result.run.findings.get(SCORE_SHIFTS, {}), legend.transition_code
        shift = shifts.get(str(code(earlier, own.later)), shifts.get("others"))
        return float(expit(logit(min(own.score, 0.995)) + shift)) if shift else own.score

    def found(plant: Plant) -> bool | None:
        if not passes(plant.earlier, plant.later, plant.area_m2, plant.width_m):
            return None
        return any(
            passes(plant.earlier, own.later, own.area_m2, own.width_m)
            for own in plant.detections
            if score_of(plant.earlier, own) >= thresholds.threshold
        )

    check = replace(check, plants=tuple(replace(own, found=found(own)) for own in check.plants))
    write_check(folder, check)
    return check


def check_figures(check: PlantedCheck, result: Result) -> dict[str, Any]:
    total = check.total
    return {
        "learnt": not check.not_learnt,
        "planted_changes": total.planted,
        "planted_recall": round(total.share, 3) if total.planted else None,
        "blind_spots": blind_spots(check, result.legend),
    }


def checked_summary(
    check: PlantedCheck, result: Result, summary: str, figures: dict[str, Any]
) -> str:
    """The first line is the headline."""
    if check.not_learnt:
        area = describe_area(figures["changed_area_m2"])
        return f"{NOT_LEARNT}\nIt is kept, and marks {area} as changed."
    return f"{summary}\n{describe_check(check, result.legend)}"
