"""Aligning the surface models of two dates, and saying what was found."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...alignment.heights import Heights, align_heights
from ...alignment.views import MapView, View
from ...contract.jobs.base import PairJob
from ...contract.run_record import STORED_SHIFT
from ...inputs.surfaces import Surfaces
from ...pipeline.opening import measure_shift, report_shift
from ...pipeline.run import whole_source
from ...reporting import Reporter

LEVELLING = "Levelling the surface models"

# With more noise than this, a house of two storeys does not stand out.
_TOO_NOISY_M = 2.5


def align_surfaces(
    job: PairJob,
    surfaces: Surfaces | None,
    views: Sequence[View],
    reporter: Reporter,
    *,
    align_with: MapView | None = None,
) -> Heights | None:
    """They are moved as the images are: onto the map, or else the later one onto the earlier."""
    if surfaces is None:
        return None
    aligning = job.align != "none"
    with reporter.stage(LEVELLING) as advance:
        heights = align_heights(surfaces, views, advance, align_with=align_with, aligning=aligning)
    for given, read, shift in zip(surfaces, heights.surfaces, heights.shifts, strict=True):
        role = given.raster.role
        if read.unit_m != given.unit_m:
            reporter.warn(
                f"The relief of one surface model is 3.3 times that of the other, so the {role} "
                f"is read in {'metres' if read.unit_m == 1 else 'feet'}."
            )
        if shift:
            anchor = "the map" if align_with else "the earlier one"
            report_shift(shift, heights.grid, role, anchor, reporter)
    reporter.say(
        f"On unchanged ground, the later surface model lay {heights.offset_m:+.1f} m above the "
        f"earlier one, and was levelled. They differ by {heights.noise_m:.2f} m of noise, so "
        f"changes in height count from {heights.least_change_m:.1f} m."
    )
    if heights.noise_m > _TOO_NOISY_M:
        reporter.warn(
            "The surface models agree so poorly that only tall buildings can be found. Check that "
            "they show the same place, and that neither is a model of the bare terrain."
        )
    return heights


def describe_surfaces(heights: Heights | None) -> dict[str, Any]:
    """Their part of `run.json`."""
    if heights is None:
        return {}
    dates = zip(("before", "after"), heights.surfaces, heights.shifts, strict=True)
    found = {
        date: {
            "unit_m": surface.unit_m,
            "shift": STORED_SHIFT.write(measure_shift(shift, heights.grid)),
        }
        for date, surface, shift in dates
    }
    metres = np.round([heights.offset_m, heights.noise_m, heights.least_change_m], 2).tolist()
    names = ("offset_m", "noise_m", "least_change_m")
    return {"heights": found | dict(zip(names, metres, strict=True))}


def surface_inputs(before: str | None, after: str | None) -> dict[str, object]:
    """As `run.json` names them."""
    return {"before_dsm": whole_source(before), "after_dsm": whole_source(after)}
