"""A result folder's own copy of the map, so that later steps do not depend on the user's file."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import rasterio.shutil

from ..contract import results
from ..contract.legend import Legend
from ..inputs.maps import LandMap, VectorMap
from ..inputs.rasters import open_raster
from ..styles.geopackage import write_style
from ..styles.markup import Element, serialise
from ..styles.stored import stored_legend, stored_style
from ..styles.vector import style_map
from .attributes import read_table
from .vectors import write_map

MAP_RASTER_COPY = "old_map_original.tif"

_RENDERER = "renderer-v2"


def copy_map(land_map: LandMap, folder: Path) -> None:
    """A vector map keeps its ids, fields and style; a raster map its own grid and values."""
    if not isinstance(land_map, VectorMap):
        copy_raster(land_map.source, folder / MAP_RASTER_COPY)
        return
    layer, path = land_map.layer, folder / results.MAP_COPY
    table = read_table(layer.path, layer.name)
    if layer.features.fids is not None:
        fids = layer.features.fids.tolist()
        table = replace(table, rows={fid: table.rows[fid] for fid in fids})
    write_map(path, results.MAP_LAYER, layer.features.shapes, layer.features.crs, table)
    source = (Path(layer.path), layer.name)
    carry_style(source, (path, results.MAP_LAYER), land_map.legend, field=land_map.class_field)


def copy_raster(source: str, path: Path) -> None:
    """A lossless, tiled copy with the source's colour table, class names and QGIS style."""
    with open_raster(source, "map") as dataset:
        layout = {"tiled": True, "compress": "deflate", "zlevel": 2, "bigtiff": "if_safer"}
        rasterio.shutil.copy(dataset, path, driver="GTiff", **layout)
    style = stored_style(Path(source), layer=None)
    if style is not None:
        path.with_suffix(".qml").write_text(serialise(style), encoding="utf-8")


def carry_style(
    source: tuple[Path, str], target: tuple[Path, str], legend: Legend, *, field: str
) -> None:
    """Give a layer the style of another, with its labels and forms. Each is a file and a name.

    The legend's colours take over if the style has one colour for several classes, or has other
    colours than the legend, which holds those that the user last saw.
    """
    style_map(*target, legend, field=field)
    theirs, ours = (
        stored_style(source[0], layer=source[1]),
        stored_style(target[0], layer=target[1]),
    )
    if theirs is None or ours is None:
        return
    renderer, by_legend = theirs.find(_RENDERER), ours.findall(_RENDERER)[0]
    stored = stored_legend(source[0], layer=source[1], field=field)
    classes = len(legend) - (legend.background is not None)
    if renderer is None:
        theirs.append(by_legend)
    elif (stored and _colours(legend.dressed_as(stored)) != _colours(legend)) or (
        renderer.get("type") == "singleSymbol" and classes > 1
    ):
        theirs.remove(renderer)
        theirs.append(by_legend)
    elif stored:
        lacking = [at for at, c in enumerate(legend.classes) if stored.find(c.value) is None]
        _add_categories(renderer, by_legend, [at for at in lacking if at != legend.background])
    write_style(*target, serialise(theirs))


def _colours(legend: Legend) -> list[str]:
    return [land_class.colour for land_class in legend.classes]


def _add_categories(renderer: Element, donor: Element, positions: list[int]) -> None:
    """Without a category, a class that only the update brings into the map would not be drawn."""
    categories, symbols = renderer.find("categories"), renderer.find("symbols")
    if categories is None or symbols is None:
        return
    taken = {symbol.get("name") for symbol in symbols}
    free = (
        str(number) for number in range(len(taken) + len(positions)) if str(number) not in taken
    )
    for position, name in zip(positions, free, strict=False):
        category = donor.findall("categories/category")[position]
        symbol = donor.findall("symbols/symbol")[position]
        category.set("symbol", name)
        symbol.set("name", name)
        categories.append(category)
        symbols.append(symbol)
