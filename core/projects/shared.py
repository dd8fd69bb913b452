"""What the sheets of a project share, opened once. It goes to each worker of a cluster."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from rasterio.crs import CRS

from ..alignment.heights import Heights
from ..alignment.lattice import spread_windows
from ..alignment.views import MapView, View
from ..arrays import Bools, Floats
from ..comparison.comparison import Comparison, Scene
from ..contract import VERSION, results
from ..contract.errors import UserError
from ..contract.legend import Legend
from ..contract.project import Project
from ..inference.model import Model, open_checked_model
from ..inference.validation import read_model
from ..inputs.classes import positions_in
from ..inputs.maps import LandMap, RasterMap, VectorMap
from ..inputs.masks import Mask, open_clouds, open_mask
from ..inputs.missing_crs import Assumption, assuming
from ..inputs.projection import project_bounds
from ..inputs.rasters import grid_of, open_raster
from ..inputs.surfaces import open_surfaces
from ..inputs.vector_maps import class_texts
from ..inputs.vectors import Features, PlacedShapes, read_box
from ..methods.land_cover.compare import Calibration
from ..methods.land_cover.detect import comparison_of
from ..methods.land_cover.heights import ClassHeights
from ..methods.land_cover.sources import on_grid
from ..methods.land_cover.weights import Scoring
from ..outputs.resuming import fingerprint
from ..results.result import Result
from ..results.stored_views import views_of
from ..results.thresholds import Thresholds
from ..tiling.grid import Grid, Tile
from .fitted import Fitted, ModelFit
from .index import SheetIndex
from .whole import OpenProject, named_by, open_project

# The network in the precision that was chosen, if that is not float32.
CONVERTED = "model.converted"

_WINDOWS_ACROSS, _WINDOW_PX = 4, 64
# In standard deviations of the band. Decoders differ by less, and dates by more.
_SAME_BRIGHTNESS = 0.01


@dataclass(frozen=True)
class Shared:
    """`whole` is the project as a result without scores. `mask` is all that any sheet checks.

    `edition` differs if any input that the scores depend on does, such as a mended image.
    """

    project: Project
    fitted: Fitted
    whole: Result
    index: SheetIndex
    mask: Mask
    views: Sequence[View]
    model: Model
    by_class: ClassHeights | None
    thresholds: Thresholds
    edition: str

    @property
    def grid(self) -> Grid:
        return self.whole.grid

    @property
    def calibration(self) -> Calibration | None:
        if self.whole.run.settings.others.get("compare") == "plain":
            return None
        own = self.fitted.model
        return Calibration(Scoring.of(self.model.card), own.features, own.spectral)

    def land_map(self, tile: Tile) -> LandMap:
        """As the project copied it. Of a vector map, the features that meet a tile."""
        whole, raster = self.whole, self.fitted.raster
        if raster:
            path = str(whole.folder / results.MAP_RASTER_COPY)
            with open_raster(path, "copy of the map") as dataset:
                grid = grid_of(dataset, "copy of the map")
            return RasterMap(
                path, grid, whole.legend, raster.values, raster.positions, raster.colours
            )
        part = self.grid.at(tile)
        box = project_bounds(part.bounds, part.crs, whole.crs)
        layer = read_box(whole.folder / results.MAP_COPY, results.MAP_LAYER, box, whole.crs)
        name, columns = whole.run.inputs.class_field or "", layer.features.columns
        positions = positions_in(whole.legend, class_texts(columns[name]))
        reach = self.fitted.reach and Features(np.array([self.fitted.reach]), whole.crs, {})
        return VectorMap(layer, name, whole.legend, positions, reach=reach)

    def scene(self, tile: Tile) -> Scene:
        """It has the map for a tile and for what is read around that."""
        return self.scene_with(on_grid(self.land_map(self.model.frame(tile.grown(128))), self.grid))

    def scene_with(self, labels: MapView) -> Scene:
        before = self.views[0] if len(self.views) > 1 else None
        return Scene(self.model, labels, self.views[-1], before, self.fitted.model.alike)

    def comparison(self, scene: Scene) -> Comparison:
        return comparison_of(scene, self.calibration, self.by_class)


def open_shared(folder: str | Path, device: str = "auto") -> Shared:
    project = open_project(folder)
    whole, fitted = project.result, project.fitted
    inputs, grid = whole.run.inputs, whole.grid
    named = partial(named_by, whole)
    with as_created(whole):
        clouds = open_clouds(named(inputs.cloud_mask, "cloud mask"), grid.crs)
        views = [replace(own.view, clouds=clouds) for own in views_of(whole).values()]
        _check_images(views, fitted.brightness)
        area = named(inputs.area, "area of interest")
        wanted = open_mask(area, "area of interest", grid.crs) if area else None
        surfaces = [
            named(inputs.others.get(n), "surface model") for n in ("before_dsm", "after_dsm")
        ]
        by_class = _class_heights(fitted, views[-1], *surfaces)
    index = SheetIndex.of(project.stored.sheets, grid)
    mask = Mask("", None, partial(_checked, index.placed, wanted))
    thresholds = Thresholds.of(whole.run.settings, whole.folder)
    model = _open_model(project, device)
    sources = inputs.before, inputs.after, inputs.cloud_mask, area, *surfaces
    edition = f"{zlib.crc32(repr([VERSION, *map(fingerprint, sources)]).encode()):x}"
    return Shared(
        project.stored, fitted, whole, index, mask, views, model, by_class, thresholds, edition
    )


@contextmanager
def as_created(whole: Result) -> Iterator[None]:
    """Meanwhile, inputs without a CRS have the one that they were given then."""
    wkt = whole.run.assumed_crs
    with assuming(Assumption(CRS.from_wkt(wkt) if wkt else None)):
        yield


def brightness_of(views: Sequence[View]) -> Floats:
    """Of each image's first band in some windows, or NaN where that cannot be read."""
    windows = spread_windows(views[0].grid, across=_WINDOWS_ACROSS, size_px=_WINDOW_PX)
    means = np.full((len(views), len(windows)), np.nan)
    for date, view in enumerate(views):
        for at, window in enumerate(windows):
            with suppress(UserError):
                pixels = view.image.read(view.grid.at(window))
                if pixels.valid.any():
                    means[date, at] = pixels.values[0][pixels.valid].mean() / view.deviation[0]
    return means


def _check_images(views: Sequence[View], recorded: Floats) -> None:
    """A part of a mosaic may be mended, but another image would meet a foreign alignment."""
    fits = all(view.image.band_count == len(view.mean) for view in views)
    differences = np.abs(brightness_of(views) - recorded) if fits else np.ones_like(recorded)
    for view, own in zip(views, differences, strict=True):
        if (own > _SAME_BRIGHTNESS).sum() > (own <= _SAME_BRIGHTNESS).sum():
            raise UserError(
                f"The {view.image.role} {view.image.path} is not the one that the project was "
                "created with.",
                "Put that image back, or create a new project.",
            )


def _checked(sheets: PlacedShapes, area: Mask | None, grid: Grid) -> Bools:
    inside = sheets.rasterize(grid) >= 0
    return inside & area.read(grid) if area else inside


def _class_heights(
    fitted: Fitted, view: View, before: str | None, after: str | None
) -> ClassHeights | None:
    own = fitted.heights
    if own is None or not (surfaces := open_surfaces(before, after, view.image, unit="metres")):
        return None
    read = tuple(replace(s, unit_m=unit) for s, unit in zip(surfaces, own.units_m, strict=True))
    return ClassHeights(
        Heights(read, view.grid, own.shifts, own.offsets_m, own.noise_m), own.usual_m
    )


def _open_model(project: OpenProject, device: str) -> Model:
    run, path = project.result.run, project.result.folder / project.stored.model
    # A graphics card would run int8 slowly, if at all.
    model = open_checked_model(str(path), device="cpu" if run.precision == "int8" else device)
    if model.sha256 != run.model_hash:
        cause = f"{path} is not the model that the project was created with."
        raise UserError(cause, "Put that model back, or create a new project.")
    model = with_classes(model, project.fitted.model, run.legend)
    if project.fitted.model.converted:
        content, _ = read_model(str(path.with_name(CONVERTED)))
        model = model.in_precision(run.precision or "", content)
    else:
        model.use_winograd()
    return replace(model, passes=run.passes or 1)


def with_classes(model: Model, fit: ModelFit, legend: Legend) -> Model:
    """The model as it was matched with the map's classes."""
    known = legend.background is not None and legend.background < fit.classes
    own = Legend(legend.classes[: fit.classes], legend.background if known else None)
    card = replace(model.card, legend=own, unlearnt=fit.unlearnt)
    return replace(model, card=card, groups=fit.groups)
