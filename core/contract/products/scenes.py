"""A scene: the bands of one acquisition, whichever files they lie in, and its cloud mask."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from .providers import CloudMask, Sensor

_DAY = re.compile(r"(?<!\d)((?:19|20)\d\d)-?([01]\d)-?([0-3]\d)(?!\d)")
# Band files of one scene may differ by this share of its width, as their pixels do.
_SLACK = 0.1


@dataclass(frozen=True)
class RasterHeader:
    """What GDAL says of a raster. `transform` is in its order, and so are the names of types."""

    source: str
    width: int
    height: int
    transform: tuple[float, ...]
    crs: str
    data_type: str
    nodata: float | None
    # Of each band:
    descriptions: tuple[str, ...]
    colours: tuple[str, ...]
    scales: tuple[float, ...]
    offsets: tuple[float, ...]
    subdatasets: tuple[str, ...] = ()

    @classmethod
    def of_container(cls, source: str, subdatasets: tuple[str, ...]) -> RasterHeader:
        return cls(source, 0, 0, (), "", "", None, (), (), (), (), subdatasets)

    @property
    def count(self) -> int:
        return len(self.descriptions)

    def window_on(self, other: RasterHeader) -> tuple[float, float, float, float]:
        """The column, row, width and height that this raster covers among another's pixels."""
        x, a, b, y, d, e = self.transform
        far = x + a * self.width + b * self.height, y + d * self.width + e * self.height
        (left, top), (right, bottom) = (other.pixel_at(*corner) for corner in ((x, y), far))
        return round(left, 6), round(top, 6), round(right - left, 6), round(bottom - top, 6)

    def pixel_at(self, east: float, north: float) -> tuple[float, float]:
        x, a, b, y, d, e = self.transform
        area, east, north = a * e - b * d, east - x, north - y
        return (e * east - b * north) / area, (a * north - d * east) / area

    def shows_the_ground_of(self, other: RasterHeader) -> bool:
        own, whole = self.window_on(other), (0, 0, other.width, other.height)
        return all(abs(a - b) <= _SLACK * side for a, b, side in zip(own, whole, whole[2:] * 2))


# None for a raster that is not georeferenced and has no subdatasets.
ReadHeader = Callable[[str], "RasterHeader | None"]


@dataclass(frozen=True)
class SceneBand:
    """Band `index` of a file. Its values are the stored ones times `scale`, plus `offset`."""

    file: RasterHeader
    index: int
    kind: str
    scale: float
    offset: float
    nodata: float | None


@dataclass(frozen=True)
class ProductScene:
    """`bands` go by the provider's numbers. `files` are all that belong to it, used or not."""

    name: str
    sensor: Sensor | None
    bands: dict[int, SceneBand]
    files: tuple[str, ...]
    mask: tuple[RasterHeader, CloudMask] | None = None

    @property
    def finest(self) -> RasterHeader:
        return max((band.file for band in self.bands.values()), key=lambda file: file.width)

    @property
    def scaled(self) -> bool:
        return any((band.scale, band.offset) != (1, 0) for band in self.bands.values())

    @property
    def day(self) -> date | None:
        """When it was taken, if its name or that of its folder says so."""
        for name in reversed(self.files[0].split("/")[-2:]):
            if found := _DAY.search(name):
                with suppress(ValueError):
                    return date(*map(int, found.groups()))
        return None
