"""A result folder's own copy of the map, so that later steps do not depend on the user's file."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path

import rasterio.shutil
from rasterio.vrt import WarpedVRT

from ..contract import results
from ..contract.legend import Legend
from ..inputs.maps import LandMap, VectorMap
from ..inputs.projection import project_bounds
from ..inputs.rasters import open_raster
from ..styles.markup import Element, serialise
from ..styles.stored import stored_legend, stored_style, write_style
from ..styles.vector import style_kinds, style_map
from ..tiling.grid import Grid, Tile
from .layer_import import import_layer

_RENDERER = "renderer-v2"
LARGEST_DOWNLOAD_PX = 10**8


def copy_map(land_map: LandMap, folder: Path, *, within: Grid | None = None) -> None:
    """A vector map keeps its rows and all that it declares; a raster map its own grid and values.

    Of a very large raster on the web, only the part around the grid `within` is copied.
    """
    if isinstance(land_map, VectorMap):
        layer, target = land_map.layer, (folder / results.MAP_COPY, results.MAP_LAYER)
        import_layer(layer, *target)
        if land_map.class_field in layer.features.columns:
            carry_style(
                (Path(layer.path), layer.name), target, land_map.legend, field=land_map.class_field
            )
        else:
            style_kinds(*target, ())
        return
    grid = land_map.grid
    large = grid.height * grid.width > LARGEST_DOWNLOAD_PX and "://" in land_map.source
    part = grid.at(part_under(grid, within)) if within and large else None
    copy_raster(land_map.source, folder / results.MAP_RASTER_COPY, part)


def part_under(grid: Grid, run: Grid) -> Tile:
    """The pixels of a raster map that a run's grid reaches."""
    bounds = project_bounds(run.bounds, run.crs, grid.crs) or grid.bounds
    return grid.covering(bounds).overlap(grid.whole) or grid.whole


def copy_raster(source: str, path: Path, part: Grid | None = None) -> None:
    """A lossless, tiled copy with the source's colour table, class names and QGIS style."""
    layout = {"tiled": True, "compress": "deflate", "zlevel": 2, "bigtiff": "if_safer"}
    with open_raster(source, "map") as dataset, ExitStack() as stack:
        if part:
            size = {"height": part.height, "width": part.width}
            dataset = stack.enter_context(WarpedVRT(dataset, transform=part.transform, **size))
        rasterio.shutil.copy(dataset, path, driver="GTiff", **layout)
    style = stored_style(Path(source), layer=None)
    if style is not None:
        path.with_suffix(".qml").write_text(serialise(style), encoding="utf-8")


def carry_style(
    source: tuple[Path, str], target: tuple[Path, str], legend: Legend, *, field: str
) -> None:
    """Give a layer another's style, with labels and forms. Each is a file and a name.

    The legend's colours take over if the style has one colour for several classes, or has other
    colours than the legend, which holds those that the user last saw.
    """
    style_map(*target, legend, field=field)
    theirs, ours = (stored_style(path, layer=name) for path, name in (source, target))
    if theirs is None or ours is None:
        return
    renderer, by_legend = theirs.find(_RENDERER), ours.findall(_RENDERER)[0]
    stored = stored_legend(source[0], layer=source[1], field=field)
    classes = len(legend) - (legend.background is not None)
    if renderer is None:
        theirs.append(by_legend)
    elif (stored and _colours(legend.styled_as(stored)) != _colours(legend)) or (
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
