"""How changes are drawn into a map, from a job's options, its run and its profile."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
import shapely
from rasterio.crs import CRS

from ..arrays import Array, Floats
from ..contract.errors import UserError
from ..contract.field_rules import FieldRule, parse_field_rules
from ..contract.forms import SQUARED, Form
from ..contract.jobs.update import DISSOLVE, NO_BUILDINGS, SIMPLIFY_PX, SNAP_PX, EditsJob, UpdateJob
from ..contract.legend import Legend
from ..contract.options import flag
from ..contract.profile import Profile, read_profile
from ..contract.units import Mmu, parse_metres
from ..inputs.projection import project_shapes, transformer
from ..outlines.chips import Reader, blank
from ..results.forms import forms_of
from ..results.outlining import Chips
from ..results.result import Result
from ..results.sheet_lines import read_lines
from ..results.thresholds import NO_PROFILE, Thresholds
from ..tiling.grid import Grid

# A polygon is a sliver if it is narrower than this on average.
_SLIVER_PX = 0.5


@dataclass(frozen=True)
class DrawingRules:
    """The map is in `crs`; lengths and areas are measured in that of `grid`.

    `mmu_m2` is that of changes, and `map_mmus_m2` has the map's own for those classes that have
    one. With `dissolve_all`, new pieces also join the old features of their class that they adjoin.
    Outlines are drawn from `chips`, by the classes' `forms`. With `redraws`, reviewed ones are too.
    `continuations` are the parts of changes beyond a sheet's lines, in the CRS of `grid`.
    """

    grid: Grid
    crs: CRS
    snap_m: float
    simplify_m: float
    mmu_m2: float
    buildings: frozenset[int] = frozenset()
    protected: frozenset[int] = frozenset()
    background: int | None = None
    dissolve_all: bool = False
    map_mmus_m2: dict[int, float] = field(default_factory=dict)
    key: str | None = None
    fields: tuple[FieldRule, ...] = ()
    # Those of them that are a profile's, which may serve maps with other fields too.
    shared_fields: tuple[FieldRule, ...] = ()
    forms: tuple[Form, ...] = ()
    chips: Reader = blank
    redraws: bool = False
    continuations: tuple[shapely.Geometry, ...] = ()

    def form(self, position: int) -> Form:
        own = self.forms[position] if 0 <= position < len(self.forms) else Form()
        squared = position in self.buildings
        return own if squared == (own.kind == SQUARED) else Form(SQUARED) if squared else Form()

    @property
    def margin_m(self) -> float:
        """Polygons within this distance of an outline have a say in how it is drawn."""
        leftover_m = 2 * math.sqrt(max([self.mmu_m2, *self.map_mmus_m2.values()]))
        return 2 * self.snap_m + 4 * self.simplify_m + 2 * self.grid.resolution + leftover_m

    def smallest_m2(self, position: int) -> float:
        """The smallest polygon of a class that the map may get."""
        return self.map_mmus_m2.get(position, self.mmu_m2)

    @property
    def sliver_m(self) -> float:
        return _SLIVER_PX * self.grid.resolution

    def on_ground(self, shapes: Array) -> Array:
        return project_shapes(shapes, self.crs, self.grid.crs)

    def on_map(self, shapes: Array) -> Array:
        return project_shapes(shapes, self.grid.crs, self.crs)

    def ground_points(self, points: Floats) -> Floats:
        if self.crs == self.grid.crs:
            return points[:, :2]
        move = transformer(self.crs, self.grid.crs).transform
        return np.column_stack(move(points[:, 0], points[:, 1]))

    def areas_m2(self, shapes: Array) -> Floats:
        areas: Floats = np.nan_to_num(shapely.area(self.on_ground(shapes)))
        return areas

    def surroundings(self, shapes: Array, width_m: float) -> Array:
        """A box around each shape, with a margin of at least this width."""
        bounds = shapely.bounds(self.on_ground(shapes)) + np.array([-1, -1, 1, 1]) * width_m
        return self.on_map(shapely.box(*bounds.T))


def rules_for(
    job: UpdateJob | EditsJob, result: Result, thresholds: Thresholds | None = None
) -> DrawingRules:
    thresholds, grid = thresholds or Thresholds.of(result.run.settings, result.folder), result.grid
    profile, legend = thresholds.profile or Profile(), result.legend
    if job.profile:
        unwanted = job.profile.strip().lower() == NO_PROFILE
        profile = Profile() if unwanted else read_profile(job.profile)

    def square_metres(mmu: Mmu) -> float:
        return mmu.in_pixels(grid.pixel_area) * grid.pixel_area

    own = enumerate(profile.map_mmu_by_class(legend))
    forms = forms_of(result, profile, _buildings(job.buildings, legend))
    lines = (read_lines(own.folder) for own in result.sheets or [result])
    return DrawingRules(
        grid,
        result.crs,
        snap_m=SNAP_PX * grid.resolution if job.snap is None else parse_metres(job.snap),
        simplify_m=(
            SIMPLIFY_PX * grid.resolution if job.simplify is None else parse_metres(job.simplify)
        ),
        mmu_m2=square_metres(thresholds.mmu if job.mmu is None else Mmu.parse(job.mmu)),
        buildings=frozenset(at for at, form in enumerate(forms) if form.kind == SQUARED),
        protected=frozenset(profile.classes(profile.protected, legend)),
        background=legend.background,
        dissolve_all=job.dissolve == DISSOLVE[1],
        map_mmus_m2={at: square_metres(mmu) for at, mmu in own if mmu is not None},
        key=job.key,
        fields=(*profile.fields, *parse_field_rules(job.fields or "")),
        shared_fields=profile.fields,
        forms=tuple(forms),
        chips=Chips(result),
        redraws=job.simplify is not None or job.buildings is not None,
        continuations=tuple(shape for own in lines if own for shape in own.continuations),
    )


def _buildings(option: str | None, legend: Legend) -> set[int] | None:
    if option is None:
        return None
    if option.strip().casefold() == NO_BUILDINGS:
        return set()
    # A class's own name may hold a comma.
    names = [option] if legend.find(option) is not None else option.split(",")
    return {_position(name, legend) for name in names if name.strip()}


def _position(name: str, legend: Legend) -> int:
    position = legend.find(name)
    if position is None:
        known = ", ".join(land_class.value for land_class in legend.classes[:30])
        raise UserError(
            f"{flag('buildings')} includes '{name.strip()}', which the map does not have.",
            f"Choose from {known}, with commas between them; or write {NO_BUILDINGS}.",
        )
    return position
