"""The inputs and classes that training and detection of building change share."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...alignment.align import ALIGNING, alignment_seconds
from ...alignment.heights import Heights
from ...alignment.lattice import Lattice
from ...alignment.views import MapView, View
from ...contract import kinds
from ...contract.errors import UserError
from ...contract.events import Notice
from ...contract.jobs.buildings import AUTO, VARIANTS, BuildingsJob
from ...contract.methods import BUILDINGS
from ...contract.options import flag
from ...inference.model import Model
from ...inference.validation import incomplete
from ...inputs.maps import LandMap
from ...inputs.surfaces import Surfaces, open_surfaces
from ...pipeline.opening import Pair, align_dates, open_pair
from ...reporting import Reporter
from ..elevation.surfaces import LEVELLING, align_surfaces

NO_BUILDING, BUILDING, NEW, DEMOLISHED = (
    kinds.BUILDING_CHANGE.classes.index(kind)
    for kind in (kinds.NO_BUILDING, kinds.BUILDING, kinds.NEW, kinds.DEMOLISHED)
)

# The network's logits are for continuing, new and demolished. Its second output has the logit of a
# building at each date.
MASKS = "buildings"

WITH_HEIGHTS, WITHOUT_HEIGHTS, POST_CLASSIFICATION = VARIANTS

PAPER = "paper"
# In the card of a network that is wired as published: the change in height that it reads as 1.
HEIGHT_RANGE = "height_range_m"


@dataclass(frozen=True)
class Dates:
    """The aligned inputs, ready to be read by tiles."""

    before: View
    after: View
    heights: Heights | None


@dataclass(frozen=True)
class BuildingsSources:
    job: BuildingsJob
    pair: Pair
    surfaces: Surfaces | None

    @property
    def notices(self) -> list[Notice]:
        of_surfaces = (notice for surface in self.surfaces or () for notice in surface.notices)
        return [*self.pair.notices, *of_surfaces]

    @property
    def seconds(self) -> dict[str, float]:
        guess_s = alignment_seconds(self.pair.grid, 2)
        return {ALIGNING: guess_s, **({LEVELLING: guess_s} if self.surfaces else {})}

    def align(self, reporter: Reporter, *, align_with: MapView | None = None) -> Dates:
        job, pair = self.job, self.pair
        views = align_dates(
            job, pair.images, pair.grid, reporter, clouds=pair.clouds, align_with=align_with
        )
        heights = align_surfaces(job, self.surfaces, views, reporter, align_with=align_with)
        return Dates(views[0], views[1], heights)

    def align_on_register(self, register: MapView, reporter: Reporter) -> Dates:
        """A surface model's walls are often too blurred to be matched with footprints. So the two
        are aligned with each other, and then move as the earlier image does."""
        job, pair = self.job, self.pair
        views = align_dates(
            job,
            pair.images,
            pair.grid,
            reporter,
            clouds=pair.clouds,
            align_with=register,
            map_name="the register",
        )
        heights = align_surfaces(job, self.surfaces, views, reporter)
        if heights and (move := views[0].shift) and not heights.shifts[0]:
            lattice, later = Lattice.over(pair.grid.whole), heights.shifts[1]
            both = later.on(lattice, 1).plus(move.on(lattice, 1)) if later else move
            heights = replace(heights, shifts=(move, both))
        return Dates(views[0], views[1], heights)


def open_sources(
    job: BuildingsJob,
    *,
    model: str | None,
    area: str | None = None,
    footprints: LandMap | None = None,
    recipe: str | None = None,
) -> BuildingsSources:
    pair = open_pair(job, BUILDINGS, model=model, area=area, polygons=footprints)
    if pair.model:
        _check(pair.model)
    surfaces = open_surfaces(job.before_dsm, job.after_dsm, pair.after, unit=job.height_unit)
    if pair.model and pair.model.card.layers and not surfaces:
        raise UserError(
            f"The model {model} was trained with heights, and no surface models were given.",
            f"Give both {flag('before_dsm')} and {flag('after_dsm')}.",
        )
    paper = is_published(pair.model) if pair.model else recipe == PAPER
    usual = ("homography", "invariant") if paper else ("shift", "local")
    align = usual[0] if job.align == AUTO else job.align
    tones = usual[1] if job.tones == AUTO else job.tones
    return BuildingsSources(replace(job, align=align, tones=tones), pair, surfaces)


def is_published(model: Model) -> bool:
    return HEIGHT_RANGE in model.card.network.options


def variant_of(model: Model) -> str:
    return str(model.card.settings.get("variant"))


def _check(model: Model) -> None:
    card, variant = model.card, variant_of(model)
    fits = variant in VARIANTS and (card.dates, card.layers) == (2, variant == WITH_HEIGHTS)
    if not fits or card.legend != kinds.BUILDING_CHANGE or card.patch_px:
        raise incomplete(str(model.path), "Its card is not that of a building-change network.")
