"""The one metric grid onto which all of a job's inputs are read."""

from __future__ import annotations

import math
from collections.abc import Sequence

from affine import Affine
from pyproj import Geod
from rasterio.crs import CRS

from ..contract.errors import UserError
from ..contract.options import flag
from ..tiling.grid import Bounds, Grid, Tile
from .imagery import Image
from .land import with_land
from .limits import FEWEST_PIXELS, MAX_ENLARGING, MAX_PIXELS
from .maps import LandMap
from .masks import Mask
from .projection import LON_LAT, project_bounds, transformer

# National grids and UTM stay within this; Web Mercator does not, beyond the equator.
_MAX_SCALE_ERROR = 0.005


def working_grid(
    images: Sequence[Image], land_map: LandMap | None = None, *, resolution_m: float | None = None
) -> Grid:
    """A north-up grid of square pixels in true metres, over what the inputs have in common.

    It keeps the first image's own pixels where it can. Without `resolution_m`, it takes that of
    the coarsest image.
    """
    lead = images[0].grid
    coarsest_m = max(map(resolution_of, images))
    resolution_m = resolution_m or coarsest_m
    finest = min(images, key=resolution_of)
    if resolution_m * MAX_ENLARGING < (finest_m := resolution_of(finest)):
        raise UserError(
            f"A resolution of {resolution_m:.3g} m is more than {MAX_ENLARGING} times as fine as "
            f"the {finest.role} {finest.path}, whose pixels are {finest_m:.3g} m.",
            f"Give {flag('resolution')} in metres. If it is the model's, train one on this image.",
        )
    crs = lead.crs if _is_true_metric(lead) else _utm_zone(lead)
    bounds = _bounds_in(crs, lead.bounds, lead.crs, f"The {images[0].role} {images[0].path}")
    own = lead.transform
    north_up = own.b == own.d == 0 and math.isclose(own.a, -own.e, rel_tol=1e-6) and own.a > 0
    if crs == lead.crs and north_up and math.isclose(own.a, resolution_m, rel_tol=0.02):
        grid = lead
    else:
        # A product that is no longer on its provider's grid gets that back: round coordinates.
        left, top = (0, 0) if images[0].product and crs != lead.crs else (bounds[0], bounds[3])
        grid = Grid(crs, Affine(resolution_m, 0, left, 0, -resolution_m, top), 0, 0)
        grid = grid.at(grid.covering(bounds))

    _refuse_date_line(grid, lead.crs, f"{images[0].role} {images[0].path}")

    def shared_with(name: str, bounds: Bounds, crs: CRS) -> Grid:
        _refuse_date_line(grid, crs, name)
        if shared := _shared(grid, bounds, crs):
            return grid.at(shared)
        raise UserError(
            f"The {name} ({_place(bounds, crs)}) does not overlap the {images[0].role} "
            f"{images[0].path} ({_place(grid.bounds, grid.crs)}).",
            "Choose inputs of the same place, and check that each has the right CRS.",
        )

    for image in images[1:]:
        grid = shared_with(f"{image.role} {image.path}", image.grid.bounds, image.grid.crs)
    if land_map:
        name = f"map {land_map.source.partition('|')[0]}"
        mapped = shared_with(name, land_map.bounds, land_map.crs)
        grid = grid if land_map.endless else mapped
    if grid.height * grid.width > MAX_PIXELS:
        raise UserError(
            f"The scene of {images[0].path} has {grid.width:,} by {grid.height:,} pixels, more "
            f"than the limit of {MAX_PIXELS:,}.",
            "Clip the image, or choose a coarser resolution.",
        )
    if grid.height * grid.width < FEWEST_PIXELS:
        raise UserError(
            f"At a resolution of {resolution_m:.3g} m, the ground that the inputs share is only "
            f"{grid.width} by {grid.height} pixels, and at least {FEWEST_PIXELS} are needed.",
            f"Choose a finer {flag('resolution')}: the imagery has {coarsest_m:.3g} m."
            if resolution_m > coarsest_m
            else "Choose inputs that have more ground in common.",
        )
    return with_land(grid, images, land_map)


def resolution_of(image: Image) -> float:
    """The side, in true metres, of a square as large as one of its pixels."""
    left, bottom, right, top = image.grid.bounds
    try:
        if _is_true_metric(image.grid):
            return image.grid.resolution
        return float(f"{math.sqrt(math.prod(_pixel_sides_m(image.grid))):.3g}")
    except ValueError as error:
        raise UserError(
            f"The {image.role} {image.path} has coordinates ({(left + right) / 2:.0f}, "
            f"{(bottom + top) / 2:.0f}) that are impossible in its CRS.",
            "Assign the right CRS to it.",
        ) from error


def area_of_interest(grid: Grid, area: Mask | None) -> Tile:
    """The part of the grid that a job has to work on."""
    if area is None:
        return grid.whole
    part = grid.covering(area.bounds).overlap(grid.whole) if area.bounds else None
    if part is None:
        raise UserError(
            f"The area of interest {area.source} lies outside the imagery or the map.",
            "Choose an area that they cover.",
        )
    return part


def _shared(grid: Grid, bounds: Bounds, crs: CRS) -> Tile | None:
    # Cutting in the other input's CRS first lets a map of the world meet a grid in one UTM zone.
    ours = project_bounds(grid.bounds, grid.crs, crs)
    if ours is None:
        return None
    left, bottom = max(ours[0], bounds[0]), max(ours[1], bounds[1])
    right, top = min(ours[2], bounds[2]), min(ours[3], bounds[3])
    if left >= right or bottom >= top:
        return None
    common = project_bounds((left, bottom, right, top), crs, grid.crs)
    return grid.covering(common).overlap(grid.whole) if common else None


def _refuse_date_line(grid: Grid, crs: CRS, name: str) -> None:
    there = project_bounds(grid.bounds, grid.crs, crs) if crs.is_geographic else None
    if there and there[0] > there[2]:
        raise UserError(
            f"The scene crosses the 180th meridian, where the degrees of the {name} break off.",
            "Reproject it to a local CRS in metres.",
        )


def _place(bounds: Bounds, crs: CRS) -> str:
    middle = (bounds[0] + bounds[2]) / 2, (bounds[1] + bounds[3]) / 2
    lon, lat = transformer(crs, LON_LAT).transform(*middle)
    if not math.isfinite(lon + lat):
        return "outside its own CRS"
    return f"at {abs(lat):.3f}°{'NS'[lat < 0]} {abs(lon):.3f}°{'EW'[lon < 0]}"


def _bounds_in(crs: CRS, bounds: Bounds, own: CRS, subject: str) -> Bounds:
    moved = project_bounds(bounds, own, crs)
    if moved is None:
        raise UserError(f"{subject} lies outside its own CRS.", "Assign the right CRS to it.")
    return moved


def _lon_lat(grid: Grid, right_px: float = 0, down_px: float = 0) -> tuple[float, float]:
    x, y = grid.transform @ (grid.width / 2 + right_px, grid.height / 2 + down_px)
    lon, lat = transformer(grid.crs, LON_LAT).transform(x, y)
    if not (math.isfinite(lon) and abs(lat) <= 90):
        raise ValueError("The place is not on Earth.")
    return lon, lat


def _pixel_sides_m(grid: Grid) -> tuple[float, float]:
    """The true lengths of a pixel's sides, at the grid's centre."""
    centre, earth = _lon_lat(grid), Geod(ellps="WGS84")
    across, down = (earth.inv(*centre, *_lon_lat(grid, *step))[2] for step in ((1, 0), (0, 1)))
    return across, down


def _is_true_metric(grid: Grid) -> bool:
    if not grid.crs.is_projected or grid.crs.linear_units_factor[1] != 1:
        return False
    scale = math.sqrt(math.prod(_pixel_sides_m(grid))) / grid.resolution
    return abs(scale - 1) < _MAX_SCALE_ERROR


def _utm_zone(grid: Grid) -> CRS:
    lon, lat = _lon_lat(grid)
    return CRS.from_epsg((32601 if lat >= 0 else 32701) + int((lon + 180) % 360 // 6))
