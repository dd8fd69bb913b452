"""Places, outlines and a scale bar in the units of an SVG map."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely
from affine import Affine

from ..arrays import Array, Floats
from ..tiling.grid import Grid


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
