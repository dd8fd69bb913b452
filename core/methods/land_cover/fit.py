"""Whether the aligned images fit the map at all, and fit it in the order of their dates."""

from __future__ import annotations

from collections.abc import Sequence

from ...alignment.agreement import MapAgreement, measure_agreement
from ...alignment.coarse import NEAR_PX, REACH_M, coarse_matches
from ...alignment.views import View
from ...contract.errors import SwappedDatesError, UserError
from ...contract.jobs.land_cover import DetectJob, TrainJob
from ...contract.options import flag
from ...inputs.projection import crs_name, lacks_datum_shift
from ...reporting import Reporter
from .relabel import Contrast
from .sources import Sources, on_grid

FITTING = "Checking that the map fits"

# The earlier image has to contradict the map in this many patches, and this many more for each of
# the later one's. A cloud or a glint makes only a few, and old errors of the map count for neither.
_FEWEST_CONTRADICTIONS, _CLEARLY_MORE = 8, 4
# The probe is fitted to the earlier image and leans to its side, so it has less to show.
_FEWEST_BY_PROBE, _MORE_BY_PROBE = 6, 2
# Another sensor or light also contradicts a detailed map more often: for this share of its patches.
_MISREAD_SHARE = 0.04
# A map of fewer patches can be right and still have nothing to show for it.
_FEWEST_PATCHES = 30
# An image says nothing of a map if it explains this little of it, and hardly more than by chance.
_LITTLE_EXPLAINED, _ABOVE_CHANCE = 0.3, 0.08
# A missing datum shift is seldom under this.
_DATUM_SHIFT_M = 20

_ASSIGN = "Assign the CRS by its EPSG code, in QGIS with Processing > Assign projection."


def check_fit(
    job: DetectJob | TrainJob, sources: Sources, views: Sequence[View], reporter: Reporter
) -> None:
    """Refuse what would end in a confident, wrong result. `views` come earlier first."""
    aligning = not (isinstance(job, DetectJob) and job.align == "none")
    ordered = len(views) < 2 or (isinstance(job, DetectJob) and job.keep_dates)
    anyway = f" To go on as they lie, choose no alignment ({flag('align')} none)."
    anyway *= isinstance(job, DetectJob)
    unmatched = [date for date, view in enumerate(views) if aligning and not _matched(view)]
    if aligning:
        _check_datum(sources, views, unmatched, anyway, reporter)
    if ordered and not unmatched:
        return
    with reporter.stage(FITTING) as advance:
        mmu_px = sources.mmu.in_pixels(sources.grid.pixel_area)
        labels = on_grid(sources.land_map, sources.grid)
        agreement = measure_agreement(views, labels, mmu_px, advance)
    for date in unmatched:
        if _is_unrelated(agreement, date) and not _lies_in_place(sources, date):
            image = views[date].image
            raise UserError(
                f"The {image.role} {image.path} cannot be brought together with the map: no edges "
                f"match within {REACH_M} m, and its colours say nothing of the classes.",
                f"Check that both show the same place, and that each has the right CRS.{anyway}",
            )
    if not ordered and _fits_later_better(agreement):
        raise _swapped(*agreement.contradicted)


def check_order(contrasts: Sequence[Contrast]) -> None:
    """By the probe, which tells classes apart where colour cannot, but comes later in a run."""
    later = sum(own.sure_changes() for own in contrasts)
    earlier = sum(own.swapped().sure_changes() for own in contrasts)
    if earlier >= _FEWEST_BY_PROBE + _MORE_BY_PROBE * later:
        raise _swapped(earlier, later)


def _swapped(earlier: int, later: int) -> SwappedDatesError:
    return SwappedDatesError(
        f"The map fits the later image clearly better than the earlier one, which contradicts "
        f"it in {earlier:,} sampled places against {later:,}. The two may be swapped.",
        f"Give the image that the map shows as {flag('before')}. If the order is right, "
        f"choose {flag('keep_dates')}.",
    )


def _fits_later_better(agreement: MapAgreement) -> bool:
    earlier, later = agreement.contradicted
    usual = _CLEARLY_MORE * later + _MISREAD_SHARE * agreement.patches
    clearly = earlier >= _FEWEST_CONTRADICTIONS + usual
    return clearly and agreement.explained[1] > agreement.explained[0]


def _is_unrelated(agreement: MapAgreement, date: int) -> bool:
    by_chance = min(_LITTLE_EXPLAINED, agreement.by_chance[date] + _ABOVE_CHANCE)
    return agreement.patches >= _FEWEST_PATCHES and agreement.explained[date] < by_chance


def _matched(view: View) -> bool:
    """By its windows, or else by the coarse search."""
    return bool(view.shift and (view.shift.trusted_share or view.shift.largest_px > NEAR_PX))


def _lies_in_place(sources: Sources, date: int) -> bool:
    """A coarse map's edges may match only on coarse pixels."""
    labels = on_grid(sources.land_map, sources.grid)
    match = coarse_matches(sources.images, sources.grid, labels, sources.clouds)[date]
    return match.lead > 0 and not match.offset_px.any()


def _check_datum(
    sources: Sources, views: Sequence[View], unmatched: list[int], anyway: str, reporter: Reporter
) -> None:
    land_map, grid = sources.land_map, sources.grid
    for view in views:
        own = view.image.grid.crs
        if not lacks_datum_shift(land_map.crs, own):
            continue
        cause = (
            f"No datum shift is known between the CRS of the map ({crs_name(land_map.crs)}) and "
            f"that of the {view.image.role} ({crs_name(own)})"
        )
        if not all(_lies_in_place(sources, date) for date in unmatched):
            raise UserError(
                f"{cause}, so they may lie hundreds of metres apart, and their edges do not show "
                "how far.",
                _ASSIGN + anyway,
            )
        if view.shift and view.shift.largest_px * grid.resolution > _DATUM_SHIFT_M:
            reporter.warn(f"{cause}. The missing datum is the likely cause of the shift. {_ASSIGN}")
