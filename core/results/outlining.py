"""Drawing a result's changes on its own imagery and map."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from ..arrays import Array, Ints
from ..contract import results
from ..contract.errors import UserError
from ..contract.forms import SQUARED, Form
from ..contract.profile import Profile
from ..inputs.projection import project_shapes
from ..inputs.vectors import PlacedShapes, polygons_only
from ..outlines.chips import UNOBSERVED, Chip
from ..outlines.drawing import Detected, Outlined, draw
from ..reporting import Advance
from ..tiling.grid import Grid, Tile
from ..tiling.open_files import keeping_open
from .forms import forms_of, map_features
from .result import Result
from .stored_views import StoredView, views_of

# A mapped building is gone as a whole if half of it is, and the rest is small or this share.
_REST_M2, _REST_SHARE = 150.0, 0.25
# The buildings that are gone are a change's outline if they make up this much of it.
_EXPLAINED = 0.75


@dataclass(frozen=True)
class Chips:
    """Reads a result's imagery and map. The images are opened for the first chip."""

    result: Result
    warn: Callable[[str], None] = lambda text: None

    @cached_property
    def views(self) -> list[StoredView]:
        """The later date first. There are none if the images are gone."""
        try:
            views = views_of(self.result) if self.result.has(results.SURVEY) else {}
        except UserError as error:
            self.warn(f"{error.cause} So no outline can follow the imagery.")
            return []
        if any(own.view.image.band_count != len(own.view.mean) for own in views.values()):
            self.warn("The images have changed since the run, so no outline can follow them.")
            return []
        return [views[date] for date in ("after", "before") if date in views]

    def __call__(self, tile: Tile) -> Chip:
        result, ground = self.result, np.zeros(tile.shape, np.int16)
        if result.method.has_map:
            ground[:] = result.read_classes(results.MAP_RASTER, tile)
        score = results.MARGIN_SCORE if result.has(results.MARGIN_SCORE) else results.SCORE
        ground[result.read(score, tile) == results.NOT_OBSERVED] = UNOBSERVED
        return Chip(tile, tuple(view.read(tile).values for view in self.views), ground)


def candidate_of(
    pixels: shapely.Geometry, earlier: Form, later: Form, grid: Grid, mmu_px: float
) -> Detected:
    """Where part of a building is gone, the new line is a wall too."""
    gone = earlier.kind == SQUARED
    form = earlier if gone and later.kind != SQUARED else later
    return Detected(pixels, form.kind, form.area_m2 / grid.pixel_area, form.corners, mmu_px, gone)


def in_pixels(shapes: Array, grid: Grid) -> Array:
    """From the grid's CRS to its columns and rows."""
    moved: Array = shapely.transform(
        shapes, lambda xy: np.column_stack(~grid.transform @ tuple(xy.T))
    )
    return moved


def on_lattice(shapes: Array) -> Array:
    """Undoes the errors of projection, so that pixels have their edges in common again."""
    return polygons_only(shapely.transform(shapes, lambda xy: np.round(xy * 64) / 64))


@dataclass(frozen=True)
class Outliner:
    """`forms` are by position in the legend. No outline grows onto a `protected` class."""

    chips: Chips
    forms: Sequence[Form]
    protected: Collection[int]

    @classmethod
    def of(cls, chips: Chips, profile: Profile | None) -> Outliner:
        protected = profile.classes(profile.protected, chips.result.legend) if profile else ()
        return cls(chips, forms_of(chips.result, profile), protected)

    def outlines(
        self, pixels: Array, codes: Ints, mmus_px: Array, advance: Advance
    ) -> tuple[Ints, Array, Array]:
        """For changes with these transitions: each outline's change, its pixels and its shape.

        All shapes are in the grid's CRS.
        """
        result, grid = self.chips.result, self.chips.result.grid
        candidates, rows, pairs = [], [], list(map(result.legend.transition_of, codes.tolist()))
        for row, shape in enumerate(on_lattice(in_pixels(pixels, grid))):
            earlier, later = pairs[row]
            forms = self.forms[earlier], Form() if later is None else self.forms[later]
            own = candidate_of(shape, *forms, grid, float(mmus_px[row]))
            parts = self.candidates(own, earlier, later)
            candidates += parts
            rows += [row] * len(parts)
        with keeping_open():
            drawn = draw(candidates, self.chips, advance)
        return (
            np.array([rows[own.row] for own in drawn], np.int64),
            grid.placed(np.array([own.pixels for own in drawn], object)),
            grid.placed(np.array([self._clear(own) for own in drawn], object)),
        )

    def candidates(self, change: Detected, earlier: int, later: int | None) -> list[Detected]:
        """What is drawn for a change. A building that is gone has the outline of the map."""
        if not change.gone:
            return [change]
        return self._as_mapped(change, self._mapped_under(change.pixels, [earlier]))

    @cached_property
    def _polygons(self) -> PlacedShapes | None:
        """The user's own, such as parcels or a register."""
        layer = self.chips.result.old_map()
        return PlacedShapes.of(layer.features, self.chips.result.grid.crs) if layer else None

    @cached_property
    def _features(self) -> tuple[shapely.STRtree, Ints]:
        """The parts of the map's buildings and protected features, and their classes."""
        result = self.chips.result
        shapes, classes = map_features(result)
        squared = [at for at, form in enumerate(self.forms) if form.kind == SQUARED]
        rows = np.flatnonzero(np.isin(classes, [*squared, *self.protected]))
        placed = project_shapes(polygons_only(shapes[rows]), result.crs, result.grid.crs)
        # Taking parts copies them, so a shape of one part stays as it is.
        several = shapely.get_num_geometries(placed) > 1
        parts, owners = shapely.get_parts(placed[several], return_index=True)
        rows = np.append(rows[~several], rows[several][owners])
        return shapely.STRtree(np.append(placed[~several], parts)), classes[rows]

    def _mapped_under(self, shape: shapely.Geometry, wanted: Collection[int]) -> Array:
        """Those of these classes that meet a shape. Both are in pixels."""
        (tree, classes), grid = self._features, self.chips.result.grid
        rows = tree.query(grid.placed(np.array([shape]))[0], "intersects")
        parts = shapely.get_parts(tree.geometries[rows[np.isin(classes[rows], list(wanted))]])
        return polygons_only(in_pixels(parts, grid))

    def _as_mapped(self, change: Detected, walls: Array) -> list[Detected]:
        """With the outlines of those of these polygons that it takes whole, if they explain it."""
        areas, shared = (
            shapely.area(walls),
            shapely.area(shapely.intersection(walls, change.pixels)),
        )
        rest = np.maximum(_REST_M2 / self.chips.result.grid.pixel_area, _REST_SHARE * areas)
        gone = areas - shared <= np.minimum(areas / 2, rest)
        if shared[gone].sum() < _EXPLAINED * change.pixels.area:
            return [change]
        walls = walls[gone]
        if len(walls) == 1 or shapely.area(walls).min() < change.mmu_px:
            return [replace(change, known=shapely.union_all(walls))]
        parts = polygons_only(shapely.intersection(walls, change.pixels))
        return [replace(change, pixels=p, known=w) for p, w in zip(parts, walls, strict=True)]

    def _clear(self, outline: Outlined) -> shapely.Geometry:
        """Without the protected features that its pixels do not lie on."""
        shape = outline.shape
        if self.protected:
            for other in self._mapped_under(shape, self.protected):
                # A pixel counts where its centre is, so the pixels reach a little further.
                if not other.intersects(outline.pixels.buffer(-0.49)):
                    shape = shape.difference(other)
        return outline.pixels if shape.is_empty else shape
