"""The layer of an update that lists the polygons which reviewers marked for a new survey."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..contract import verdicts
from ..contract.jobs.update import SURVEY
from ..contract.units import counted
from ..inputs.vectors import Features
from ..outputs.vectors import texts, write_layer
from ..reporting import Reporter
from ..results.result import Result
from ..review.decisions import Decision
from ..styles.markup import serialise, style_document
from ..styles.stored import write_style
from ..styles.vector import hatch, single
from .geometry import shape_array
from .keys import keys_of
from .rules import DrawingRules

_COLOUR = "#f08c00"


def write_survey(
    path: Path, decided: Sequence[Decision], result: Result, rules: DrawingRules, reporter: Reporter
) -> bool:
    """Whether there was any."""
    marked = [d for d in decided if d.verdict == verdicts.NEEDS_SURVEY and not d.conflict]
    if not marked:
        return False
    shapes = shape_array(each.shape for each in marked)
    columns = {
        "key": texts(keys_of(result, shapes, [each.map_fid for each in marked], rules.key)[1]),
        "from_class": texts(each.from_class for each in marked),
        "area_m2": np.round(rules.areas_m2(shapes), 2),
        **{n: texts(getattr(each, n) for each in marked) for n in ("reviewer", "time", "note")},
    }
    write_layer(path, SURVEY, Features(shapes, rules.crs, columns))
    write_style(path, SURVEY, serialise(style_document(single(hatch(_COLOUR)))))
    reporter.say(f"Marked for a new survey: {counted(len(marked), 'polygon')}, in '{SURVEY}'.")
    return True
