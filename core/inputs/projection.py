"""Moving boxes, shapes and pixels between coordinate systems and grids."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import pyproj
import shapely
from affine import Affine
from pyproj import Geod, Transformer
from pyproj.exceptions import ProjError
from rasterio.crs import CRS
from rasterio.enums import Resampling
from rasterio.warp import reproject

from ..arrays import Array, Bools, Floats
from ..tiling.grid import Bounds, Grid, Tile

LON_LAT = CRS.from_epsg(4326)

# Reads a tile of a raster, thinned by a step that divides the tile's edges: (bands, rows,
# columns), NaN where there is no data.
Decoder = Callable[[Tile, int], Floats]

# Thinning leaves at least this many of the source's pixels to each of the grid's.
_LEAST_FINENESS = 1.4
_MOST_OF_THE_WORLD, _MOST_STRETCH = 30_000_000, 4


@lru_cache(maxsize=32)
def _transformer(source_wkt: str, target_wkt: str) -> Transformer:
    return Transformer.from_crs(source_wkt, target_wkt, always_xy=True)


def transformer(source: CRS, target: CRS) -> Transformer:
    return _transformer(source.to_wkt(), target.to_wkt())


def lacks_datum_shift(source: CRS, target: CRS) -> bool:
    """Whether the two have different ellipsoids, and PROJ can only take their datums for one."""
    one, other = (pyproj.CRS(crs.to_wkt()) for crs in (source, target))
    radii_m = [crs.ellipsoid.semi_major_metre for crs in (one, other) if crs.ellipsoid]
    if len(radii_m) < 2 or math.isclose(*radii_m, abs_tol=3):
        return False
    try:
        Transformer.from_crs(one, other, allow_ballpark=False)
    except ProjError:
        return True
    return False


def project_bounds(bounds: Bounds, source: CRS, target: CRS) -> Bounds | None:
    """The box around a box in another CRS, or None where that CRS does not reach."""
    if source == target:
        return bounds
    try:
        moved = transformer(source, target).transform_bounds(*bounds, densify_pts=21)
    except ProjError:
        return None
    return moved if all(map(math.isfinite, moved)) else None


def crs_name(crs: CRS) -> str:
    """Such as 'EPSG:32632', or its title if it has no code."""
    return ":".join(crs.to_authority() or (pyproj.CRS(crs.to_wkt()).name,))


def metres_per_unit(crs: CRS, bounds: Bounds) -> float:
    """The true length of a CRS's unit in the middle of a box, on average over both axes."""
    x, y = (bounds[0] + bounds[2]) / 2, (bounds[1] + bounds[3]) / 2
    step = 1e-5 if crs.is_geographic else 1.0
    lons, lats = transformer(crs, LON_LAT).transform([x, x + step, x], [y, y, y + step])
    area_m2 = abs(Geod(ellps="WGS84").polygon_area_perimeter(lons, lats)[0])
    return math.sqrt(2 * area_m2) / step if area_m2 > 0 else 1.0


def project_shapes(shapes: Array, source: CRS, target: CRS) -> Array:
    """Shapes in another CRS. One that lies where that CRS does not reach becomes None."""
    if source == target:
        return shapes
    move = transformer(source, target).transform
    moved: Array = shapely.transform(shapes, lambda xy: np.column_stack(move(xy[:, 0], xy[:, 1])))
    extents = _extents(moved)
    reached = np.isfinite(extents)
    moved[~reached] = None
    # On the far side of the Earth, one that crosses the projection's seam is smeared across it.
    if (wide := np.flatnonzero(reached & (extents > _MOST_OF_THE_WORLD))).size:
        before, after = _extents(shapes[wide]) * _unit_m(source), extents[wide]
        moved[wide[after * _unit_m(target) > _MOST_STRETCH * before]] = None
    return moved


def _extents(shapes: Array) -> Floats:
    boxes = shapely.bounds(shapes)
    with np.errstate(invalid="ignore"):
        return np.asarray((boxes[:, 2:] - boxes[:, :2]).max(axis=1))


def _unit_m(crs: CRS) -> float:
    """Roughly."""
    return 111_000 if crs.is_geographic else float(crs.linear_units_factor[1])


def read_onto(
    source: Grid, grid: Grid, decode: Decoder, *, bands: int, resampling: Resampling
) -> Floats:
    """The pixels of a raster that lies on `source`, on `grid`. NaN where it has none."""
    if same := source.locate(grid):
        return _padded(source, same, 1, decode, bands)
    out: Floats = np.full((bands, *grid.shape), np.nan, np.float32)
    bounds = project_bounds(grid.bounds, grid.crs, source.crs)
    across, down = _fineness(source, grid)
    if bounds is None or not math.isfinite(across + down):
        return out
    # A much finer source is thinned as it is read, so that memory follows the grid's size. The
    # step is a power of two and windows start on its multiples, so neighbouring tiles agree.
    thinning = min(min(across, down) / _LEAST_FINENESS, *source.shape)
    step = 2 ** math.floor(math.log2(max(thinning, 1)))
    times = round(across)
    if resampling == Resampling.bilinear and times > 1 and times % step == 0:
        finer = grid.transform @ Affine.scale(1 / times)
        same = source.locate(Grid(grid.crs, finer, grid.height * times, grid.width * times))
        if same and same == same.snapped(step):
            return _pooled(_padded(source, same, step, decode, bands), times // step)
    reach_px = math.ceil(max(across, down, 1)) + 2 * step
    part = source.covering(bounds).grown(reach_px).snapped(step).overlap(in_steps(source, step))
    if part is None:
        return out
    pixels = decode(part, step)
    out = out.astype(pixels.dtype, copy=False)
    reproject(
        pixels,
        out,
        src_transform=source.at(part).transform @ Affine.scale(step),
        src_crs=source.crs,
        src_nodata=np.nan,
        dst_transform=grid.transform,
        dst_crs=grid.crs,
        dst_nodata=np.nan,
        resampling=resampling,
        # GDAL would guess these from the window's shape, and so blur each tile differently.
        XSCALE=min(1.0, round(step / across, 2)) or 0.01,
        YSCALE=min(1.0, round(step / down, 2)) or 0.01,
    )
    return out


def covered(source: Grid, grid: Grid) -> Bools:
    """Where a grid's pixels lie on a raster."""

    def decode(tile: Tile, step: int) -> Floats:
        return np.ones((1, tile.height // step, tile.width // step), np.float32)

    inside: Bools = read_onto(source, grid, decode, bands=1, resampling=Resampling.nearest)[0] == 1
    return inside


def in_steps(source: Grid, step: int) -> Tile:
    """The part of a raster that whole steps cover."""
    return Tile(0, 0, source.height // step * step, source.width // step * step)


def rims(part: Tile, whole: Tile, step: int) -> list[tuple[int, int]]:
    """What np.pad must add to a thinned part to make the whole."""
    spans = zip(part.inside(whole), whole.shape, strict=True)
    return [(span.start // step, (side - span.stop) // step) for span, side in spans]


def thinned(tile: Tile, step: int) -> dict[str, Any]:
    """The arguments with which rasterio reads a tile at every `step`th pixel."""
    return {"window": tile.window, "out_shape": (tile.height // step, tile.width // step)}


def _padded(source: Grid, tile: Tile, step: int, decode: Decoder, bands: int) -> Floats:
    """A tile of the source's own pixels that may reach beyond it."""
    part = tile.overlap(in_steps(source, step))
    if part is None:
        return np.full((bands, tile.height // step, tile.width // step), np.nan, np.float32)
    pixels = decode(part, step)
    if part == tile:
        return pixels
    return np.pad(pixels, [(0, 0), *rims(part, tile, step)], constant_values=np.nan)


def _pooled(pixels: Floats, times: int) -> Floats:
    """The mean of each square, several times faster than warping."""
    rows = reduce(np.add, (pixels[:, at::times] for at in range(times)))
    sums: Floats = reduce(np.add, (rows[:, :, at::times] for at in range(times)))
    return sums / times**2


def _fineness(source: Grid, grid: Grid) -> tuple[float, float]:
    """How many of the source's columns, and of its rows, one pixel of the grid spans."""
    steps = ((0, 0), (1, 0), (0, 1))
    points = [grid.transform @ (grid.width / 2 + x, grid.height / 2 + y) for x, y in steps]
    if grid.crs != source.crs:
        points = [transformer(grid.crs, source.crs).transform(*point) for point in points]
    (x0, y0), (x1, y1), (x2, y2) = (~source.transform @ point for point in points)
    return math.hypot(x1 - x0, x2 - x0), math.hypot(y1 - y0, y2 - y0)
