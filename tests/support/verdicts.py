"""Verdicts for tests, written to a result's log as the dock writes them."""

from cartodiff.core.contract import verdicts
from cartodiff.core.contract.damage_levels import LEGEND
from cartodiff.core.contract.verdicts_log import append


def decide(result, shape, verdict=verdicts.REAL_CHANGE, *, reviewer="reviewer-a", **fields):
    """Log one verdict, and return its step. `fields` are those of a Verdict, and `replaces`."""
    replaces, outline = fields.pop("replaces", ()), fields.pop("outline", None)
    fields = {"level": verdicts.OBJECT, "from_class": "", "to_class": "", **fields}
    packed = {"shape": verdicts.pack(shape.wkb), "outline": outline and verdicts.pack(outline.wkb)}
    given = (verdicts.Verdict(verdict, **packed, **fields),)
    model = result.run.model_hash
    step = verdicts.Step(reviewer, result.crs.to_wkt(), model, given, tuple(replaces))
    append(result.folder, step)
    return step


def grade(result, shape, level, **fields):
    """Log a level of damage from 1 to 4, or 0 for what is no building."""
    fields = {"level": verdicts.BUILDING, "from_class": "building", **fields}
    return decide(result, shape, verdicts.GRADED, to_class=LEGEND.classes[level].value, **fields)
