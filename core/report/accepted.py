"""`accepted`: one feature for each accepted change, with all that a page of the atlas says."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pyogrio
from pyogrio.errors import DataSourceError

from ..contract import kinds, results, verdicts
from ..contract.errors import UserError
from ..contract.events import Finished
from ..contract.jobs.report import ACCEPTED, AcceptedJob
from ..contract.units import counted, describe_area
from ..inputs.vectors import Features
from ..outputs.staging import staged_file
from ..outputs.vectors import texts, write_layer
from ..reporting import Reporter
from ..results.result import Result, open_result
from ..review.decisions import decisions
from ..update.planning import outcomes_of
from ..update.summary import count_outcomes
from .changes import AUTOMATIC, CONFIRMED, MAP_WRONG, Change, confirmed, keys_for


def accepted(job: AcceptedJob, reporter: Reporter) -> Finished:
    """The areas are those that `update` writes. Shapes are in the CRS of the result's rasters."""
    result, out = open_result(job.folder), Path(job.out).absolute()
    _check(result, out)
    decided = decisions(result, reporter.warn)
    outcomes = outcomes_of(result, decided)
    count_outcomes(outcomes, decided, reporter)
    changes = confirmed(result, [], decided, outcomes, (CONFIRMED, AUTOMATIC, MAP_WRONG))
    key_field, keys = keys_for(result, changes, job.key)
    # By key, with 9 before 10.
    order = sorted(range(len(changes)), key=lambda row: (len(keys[row] or ""), keys[row] or ""))
    changes, keys = [changes[row] for row in order], [keys[row] for row in order]
    given = [change.decision for change in changes if change.decision]
    columns = {
        "key": texts(keys),
        "from_class": texts(change.earlier for change in changes),
        "to_class": texts(change.later for change in changes),
        "classes": texts(_classes(change, result) for change in changes),
        "area_m2": np.round([change.area_m2 for change in changes], 2),
        "area": texts(describe_area(change.area_m2) for change in changes),
        **{n: texts(getattr(d, n) for d in given) for n in ("verdict", "reviewer", "time", "note")},
    }
    shapes = np.array([change.shape for change in changes], object)
    with staged_file(out) as path:
        write_layer(path, ACCEPTED, Features(shapes, result.grid.crs, columns))
    summary = f"Listed {counted(len(changes), 'accepted change')} in {out.name}."
    return Finished(summary, str(out), {"changes": len(changes), "key_field": key_field})


def _classes(change: Change, result: Result) -> str:
    """A line for each transition, the largest first. Where there are several, with its area."""
    ground = sorted(change.ground, key=lambda each: -each.area_m2)
    return "\n".join(
        kinds.change_name(result.legend, each.from_class, each.to_class)
        + f" ({describe_area(each.area_m2)})" * (len(ground) > 1)
        for each in ground
    )


def _check(result: Result, out: Path) -> None:
    if verdicts.REAL_CHANGE not in result.method.verdicts:
        raise UserError("This result has grades, and no changes to accept.", "Write its report.")
    if out.suffix.lower() != ".gpkg" or out.name in results.FILES:
        raise UserError(f"The list cannot be called {out.name}.", "Name it, say, accepted.gpkg.")
    if out.is_file() and out.stat().st_size:
        try:
            layers = {str(name) for name, _ in pyogrio.list_layers(out)}
        except DataSourceError:
            layers = set()
        if layers != {ACCEPTED}:
            cause = f"{out} exists, and holds something other than an earlier list."
            raise UserError(cause, "Choose another name, or move that file.")
