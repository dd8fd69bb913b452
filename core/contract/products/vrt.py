"""Virtual rasters: a scene's bands on one grid with its clouds masked, and a mosaic of scenes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import groupby

from ..markup import Element, element, serialise
from .kinds import ABSENT, COLOURS
from .providers import CloudMask
from .scenes import ProductScene, RasterHeader, SceneBand

_SHOWN, _HIDDEN = 255, 0
# GDAL has a source measure its own statistics, and keep them beside the user's file, unless the
# VRT alters its values. This offset is too small to alter any.
_NEARLY_0 = 1e-300


def scene_vrt(scene: ProductScene) -> str:
    """The bands keep their numbers, so those that the scene lacks are empty.

    A coarser band's pixels are repeated, not interpolated, which would draw the fill into them.
    """
    grid, bands = scene.finest, scene.bands
    stored = {(band.file.data_type, str(band.nodata)) for band in bands.values()}
    as_stored = len(stored) == 1 and not scene.scaled
    data_type = grid.data_type if as_stored else "Float32"
    nodata = next(iter(bands.values())).nodata if as_stored else math.nan
    parts = []
    for number in range(1, max(bands) + 1):
        band = bands.get(number)
        content = _band_content(band, grid) if band else [element("Description", ABSENT)]
        parts.append(_band(number, data_type, nodata, content))
    if scene.mask:
        sources = _mask_sources(*scene.mask, grid)
        parts.append(element("MaskBand", element("VRTRasterBand", *sources, dataType="Byte")))
    return _document(grid, parts)


def mosaic_vrt(scenes: Sequence[RasterHeader], masked: Sequence[bool], *, clouds: bool) -> str:
    """Of scenes' VRTs in one CRS, the first on top. `clouds` stay where no scene is clear."""
    first = scenes[0]
    windows = [scene.window_on(first) for scene in scenes]
    left, top = (math.floor(min(window[axis] for window in windows)) for axis in (0, 1))
    right, bottom = (math.ceil(max(w[axis] + w[axis + 2] for w in windows)) for axis in (0, 1))
    x, a, b, y, d, e = first.transform
    transform = (x + a * left + b * top, a, b, y + d * left + e * top, d, e)
    grid = replace(first, width=right - left, height=bottom - top, transform=transform)
    upwards = list(zip(scenes, masked))[::-1]
    layers = [(scene, False) for scene, has_mask in upwards if has_mask and clouds]
    layers += [] if layers and len(scenes) == 1 else upwards
    parts = []
    for number, (text, colour) in enumerate(zip(first.descriptions, first.colours), 1):
        content = [element("Description", text), element("ColorInterp", colour)]
        for scene, by_mask in layers if text != ABSENT else ():
            skipped = [element("UseMaskBand", "true")] if by_mask else _skipping(scene.nodata)
            content.append(_source(scene, number, grid, *skipped, *_scaling(1, _NEARLY_0)))
        parts.append(_band(number, first.data_type, first.nodata, content))
    return _document(grid, parts)


def _document(grid: RasterHeader, parts: Sequence[Element]) -> str:
    place = element("SRS", grid.crs), element("GeoTransform", ", ".join(map(repr, grid.transform)))
    size = {"rasterXSize": grid.width, "rasterYSize": grid.height}
    return serialise(element("VRTDataset", *place, *parts, **size))


def _band(number: int, data_type: str, nodata: float | None, content: list[Element]) -> Element:
    marked = [] if nodata is None else [element("NoDataValue", repr(nodata))]
    return element("VRTRasterBand", *marked, *content, dataType=data_type, band=number)


def _band_content(band: SceneBand, grid: RasterHeader) -> list[Element]:
    colour = band.file.colours[band.index - 1] if band.file.count > 1 else "Undefined"
    if band.kind:
        colour = band.kind if band.kind in COLOURS else "Undefined"
    scaling = [] if (band.scale, band.offset) == (1, 0) else _scaling(band.scale, band.offset)
    source = _source(band.file, band.index, grid, *_skipping(band.nodata), *scaling)
    return [element("Description", band.kind), element("ColorInterp", colour), source]


def _mask_sources(file: RasterHeader, mask: CloudMask, grid: RasterHeader) -> list[Element]:
    # Overviews may have been averaged, which makes up classes that lie between two real ones.
    exact = element("OpenOptions", element("OOI", "NONE", key="OVERVIEW_LEVEL"))
    sources = [_source(file, 1, grid, exact, element("LUT", _lookup(mask)))]
    for bands, value in ((mask.hidden_by, _HIDDEN), (mask.shown_by, _SHOWN)):
        sources += [
            _source(file, n, grid, exact, *_skipping(0), *_scaling(0, value)) for n in bands
        ]
    for source in sources:
        source.set("resampling", "nearest")
    return sources


@cache
def _lookup(mask: CloudMask) -> str:
    """GDAL interpolates between the entries, so both ends of each run of values are listed."""
    entries: dict[int, int] = {}
    for hidden, run in groupby(range(mask.highest + 1), mask.hides):
        values = list(run)
        entries[values[0]] = entries[values[-1]] = _HIDDEN if hidden else _SHOWN
    return ",".join(f"{value}:{shown}" for value, shown in entries.items())


def _source(file: RasterHeader, band: int, grid: RasterHeader, *more: Element) -> Element:
    sides = ("xOff", "yOff", "xSize", "ySize")
    return element(
        "ComplexSource",
        element("SourceFilename", file.source, relativeToVRT=0),
        element("SourceBand", str(band)),
        element("SrcRect", **dict(zip(sides, (0, 0, file.width, file.height)))),
        element("DstRect", **dict(zip(sides, file.window_on(grid)))),
        *more,
    )


def _skipping(nodata: float | None) -> list[Element]:
    return [] if nodata is None else [element("NODATA", repr(nodata))]


def _scaling(scale: float, offset: float) -> list[Element]:
    return [element("ScaleRatio", repr(scale)), element("ScaleOffset", repr(offset))]
