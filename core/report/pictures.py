"""Pictures that the page carries within itself."""

from __future__ import annotations

import base64
import io
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from PIL.Image import fromarray

from ..arrays import Array
from ..contract.errors import UserError
from ..results.result import Result
from ..styles.palette import to_rgb
from ..tiling.grid import Tile
from .photographs import BLANK, Photograph, open_photographs
from .reduced import reduced

# A picture names what it shows, in a parameter of its address.
_NAMED = re.compile(r'"(data:image/(?:jpeg|png);of=([\w.-]+);base64,[A-Za-z0-9+/=]+)"')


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
