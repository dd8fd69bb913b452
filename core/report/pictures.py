"""Pictures that the page carries within itself: reduced rasters, and outlines drawn over them."""

from __future__ import annotations

import base64
import io
import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import shapely
from affine import Affine
from PIL.Image import fromarray

from ..arrays import Array, Bools, Floats, Ints
from ..contract import results
from ..contract.errors import UserError
from ..inputs.rasters import open_raster
from ..outputs.rasters import read_grid
from ..results.result import Result
from ..styles.palette import to_rgb
from ..tiling.grid import Grid, Tile

# The grey of a picture where it has nothing to show.
BLANK = 236

MAX_COUNTED_PX = 4_200_000

if TYPE_CHECKING:
    from .photographs import Photograph

# A picture names what it shows, in a parameter of its address.
_NAMED = re.compile(r'"(data:image/(?:jpeg|png);of=([\w.-]+);base64,[A-Za-z0-9+/=]+)"')


def read_reduced(path: Path, tile: Tile, shape: tuple[int, int]) -> Ints:
    """A tile that lies within the raster, at another size. The type's top value is nodata."""
    grid = read_grid(path)
    with open_raster(str(path), "result file") as dataset:
        if grid.land is None or dataset.overviews(1):
            values: Ints = dataset.read(1, window=tile.window, out_shape=shape)
            return values
        # GDAL would go through all the empty land.
        values = np.full(shape, dataset.nodata, dataset.dtypes[0])
        rows, cols = _sampled(tile, shape)
        for part in filter(None, map(tile.overlap, grid.tiles())):
            down = (rows >= part.row) & (rows < part.row + part.height)
            across = (cols >= part.col) & (cols < part.col + part.width)
            own = np.ix_(rows[down] - part.row, cols[across] - part.col)
            values[np.ix_(down, across)] = dataset.read(1, window=part.window)[own]
    return values


def reduced(result: Result, name: str, tile: Tile, shape: tuple[int, int]) -> Ints:
    """The same of a result's raster, which for a project is put together from its sheets."""
    if not result.sheets:
        return read_reduced(result.folder / name, tile, shape)
    values = np.tile(result.sheets[0].read(name, Tile(-1, 0, 1, 1)), shape)
    rows, cols = _sampled(tile, shape)
    for sheet, place in zip(result.sheets, result.places, strict=True):
        down = np.flatnonzero((rows >= place.row) & (rows < place.row + place.height))
        across = np.flatnonzero((cols >= place.col) & (cols < place.col + place.width))
        if len(down) and len(across) and (part := place.overlap(tile)):
            own, score = (
                reduced(sheet, each, part.relative_to(place), (len(down), len(across)))
                for each in (name, results.SCORE)
            )
            # Its margin only fills what no other sheet has.
            there = values[np.ix_(down, across)]
            values[np.ix_(down, across)] = np.where(has_data(score) | ~has_data(there), own, there)
    return values


def _sampled(tile: Tile, shape: tuple[int, int]) -> list[Ints]:
    """The rows and the columns that a tile keeps at another size."""
    return [
        start + ((np.arange(count) + 0.5) * side / count).astype(int)
        for start, side, count in zip((tile.row, tile.col), tile.shape, shape, strict=True)
    ]


def has_data(values: Ints) -> Bools:
    present: Bools = values != np.iinfo(values.dtype).max
    return present


def fitted(tile: Tile, longest_px: int) -> tuple[int, int]:
    """The tile's shape, halved until it is no longer than this. Overviews come in such steps."""
    step = 2 ** max(0, math.ceil(math.log2(max(tile.shape) / longest_px)))
    return math.ceil(tile.height / step), math.ceil(tile.width / step)


def counting_shape(grid: Grid) -> tuple[int, int]:
    """How many pixels to count areas on: all of a small scene, and a lattice of a large one."""
    step = math.ceil(math.sqrt(grid.height * grid.width / MAX_COUNTED_PX))
    return math.ceil(grid.height / step), math.ceil(grid.width / step)


def resized(grid: Grid, shape: tuple[int, int]) -> Grid:
    """The same ground in another number of pixels."""
    scale = Affine.scale(grid.width / shape[1], grid.height / shape[0])
    return Grid(grid.crs, grid.transform @ scale, *shape)


def shares_by_value(values: Ints) -> dict[int, float]:
    # Classes lie in long runs, which are far fewer to count than their pixels.
    flat = values.ravel()
    if not flat.size:
        return {}
    ends = np.append(np.flatnonzero(flat[1:] != flat[:-1]), flat.size - 1)
    counts = np.bincount(flat[ends], np.diff(ends, prepend=-1))
    return {value: float(counts[value] / flat.size) for value in np.flatnonzero(counts).tolist()}


@dataclass(frozen=True)
class ScaleBar:
    length: float
    label: str


@dataclass(frozen=True)
class MapFrame:
    """The ground of `grid`, drawn with its longer side `size` units long."""

    grid: Grid
    size: float

    @property
    def units_per_px(self) -> float:
        return self.size / max(self.grid.shape)

    @property
    def width(self) -> float:
        return round(self.grid.width * self.units_per_px, 1)

    @property
    def height(self) -> float:
        return round(self.grid.height * self.units_per_px, 1)

    @property
    def north_deg(self) -> float:
        """How far the CRS's north is turned clockwise from the top of the picture."""
        inverse = ~self.grid.transform
        return round(math.degrees(math.atan2(inverse.b, -inverse.e)), 1)

    def place(self, xy: Floats) -> Floats:
        to_units = Affine.scale(self.units_per_px) @ ~self.grid.transform
        placed: Floats = np.column_stack(to_units @ (xy[:, 0], xy[:, 1]))
        return placed

    def path(self, shapes: Array | list[shapely.Geometry]) -> str:
        """The outlines as SVG path data, without the steps of pixels that would only be clutter."""
        tolerance = min(max(0.5, 0.75 * self.units_per_px), 2.5)
        placed = shapely.transform(shapes, self.place)
        # Keeping the topology is slow, and needed only for what would otherwise vanish.
        simple = shapely.simplify(placed, tolerance, preserve_topology=False)
        lost = shapely.area(simple) < 0.7 * shapely.area(placed)
        simple[lost] = shapely.simplify(placed[lost], tolerance)
        rings = shapely.get_rings(shapely.get_parts(simple))
        counts = shapely.get_num_coordinates(rings)
        points = np.delete(shapely.get_coordinates(rings), np.cumsum(counts) - 1, axis=0)
        pattern = "".join("M" + " ".join(["%.1f %.1f"] * (n - 1)) + "Z" for n in counts.tolist())
        return pattern % tuple(points.ravel().tolist())

    def scale_bar(self, share: float) -> ScaleBar:
        """The longest round distance that fits into this share of the longer side."""
        room_m = share * max(self.grid.shape) * self.grid.resolution
        decade = 10 ** math.floor(math.log10(room_m))
        metres = max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= room_m)
        label = f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
        return ScaleBar(round(metres / self.grid.resolution * self.units_per_px, 1), label)


@dataclass(frozen=True)
class Picture:
    uri: str

    @property
    def is_photograph(self) -> bool:
        return self.uri.startswith("data:image/jpeg")


class PictureCache:
    """A run's pictures. Those that an `earlier` report of the same run has are not made again."""

    def __init__(self, result: Result, warn: Callable[[str], None], earlier: Path | None) -> None:
        self._result, self._warn = result, warn
        self._kept: dict[str, str] = {}
        if earlier is not None:
            with suppress(OSError, ValueError):
                self._kept = {name: uri for uri, name in _NAMED.findall(earlier.read_text("utf-8"))}

    def picture(self, date: str, tile: Tile, shape: tuple[int, int], *, instead: str) -> Picture:
        """Of a date's image or, if that cannot be had, of the result's raster `instead`."""
        name = "-".join(map(str, (date, instead, tile.row, tile.col, *tile.shape, *shape)))
        if name in self._kept:
            return Picture(self._kept[name])
        photographs = self._photographs
        try:
            if photographs is None:
                name = ""
            elif date in photographs and (seen := photographs[date].read(tile, shape)) is not None:
                return Picture(data_uri(seen, "JPEG", name))
        except UserError as error:
            name = ""
            self._warn(f"Some pictures show maps in place of the images. {error.cause}")
        return Picture(self._classes(instead, tile, shape, name))

    @cached_property
    def _photographs(self) -> dict[str, Photograph] | None:
        # The readers of imagery take longer to import than the rest of a report takes to write.
        from .photographs import open_photographs

        return open_photographs(self._result, self._warn)

    def _classes(self, raster: str, tile: Tile, shape: tuple[int, int], name: str) -> str:
        """Paler than the changes."""
        legend = self._result.legend
        codes = reduced(self._result, raster, tile, shape)
        colours = np.full((np.iinfo(codes.dtype).max + 1, 3), BLANK, np.uint8)
        colours[list(legend.codes())] = [to_rgb(pale(own.colour)) for own in legend.classes]
        return data_uri(colours.take(codes, axis=0), "PNG", name)


def pale(colour: str) -> str:
    return "#" + "".join(f"{round(0.6 * part + 0.4 * 255):02x}" for part in to_rgb(colour))


def data_uri(pixels: Array, kind: str, name: str = "") -> str:
    stream = io.BytesIO()
    fromarray(np.ascontiguousarray(pixels)).save(stream, kind, quality=82, compress_level=3)
    media = f"image/{kind.lower()}" + (f";of={name}" if name else "")
    return f"data:{media};base64,{base64.b64encode(stream.getvalue()).decode()}"
