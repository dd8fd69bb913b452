"""A QGIS project of styled layers. Its paths are relative, so its folder can be moved."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pyogrio
import rasterio
from pyproj import CRS

from ..contract.results import ResultLayer
from .markup import QGIS_VERSION, Element, element, serialise
from .stored import stored_style

Bounds = tuple[float, float, float, float]

_MARGIN = 0.02


@dataclass(frozen=True)
class LayerGroup:
    """Layers from top to bottom."""

    title: str
    layers: Sequence[ResultLayer]


def write_project(path: Path, *, title: str, groups: Sequence[LayerGroup], view: Path) -> None:
    """Write a .qgs that opens on the CRS and the extent of the raster `view`.

    Groups run from top to bottom. Each layer has the default style that its file has now.
    """
    tree, layers = element("layer-tree-group"), element("projectlayers")
    for group in groups:
        branch = element("layer-tree-group", name=group.title, **_state(True))
        for layer in group.layers:
            identifier = f"layer_{len(layers):06d}"
            source = replace(layer, path=_relative(layer.path, path.parent)).source
            source = source.replace(os.sep, "/")
            source = source if Path(source).is_absolute() else f"./{source}"
            layers.append(_map_layer(layer, identifier, source))
            branch.append(
                element(
                    "layer-tree-layer",
                    id=identifier,
                    name=layer.title,
                    source=source,
                    providerKey=_provider(layer),
                    **_state(layer.visible),
                )
            )
        tree.append(branch)

    with rasterio.open(view) as raster:
        crs, bounds = CRS.from_user_input(raster.crs), raster.bounds
    canvas = element(
        "mapcanvas",
        _extent("extent", bounds),
        element("destinationsrs", _crs(crs)),
        name="theMapCanvas",
    )
    properties = element(
        "properties",
        element("Paths", element("Absolute", "false", type="bool")),
        # Without this, QGIS ignores the project's CRS.
        element("SpatialRefSys", element("ProjectionsEnabled", "1", type="int")),
    )
    default_view = _extent("DefaultViewExtent", bounds)
    default_view.attrib = {side.tag: side.text or "" for side in default_view}
    default_view[:] = [_crs(crs)]
    project = element(
        "qgis",
        element("title", title),
        element("projectCrs", _crs(crs)),
        tree,
        canvas,
        layers,
        properties,
        element("ProjectViewSettings", default_view),
        projectname=title,
        version=QGIS_VERSION,
    )
    path.write_text(serialise(project), encoding="utf-8")


def _map_layer(layer: ResultLayer, identifier: str, source: str) -> Element:
    node = element(
        "maplayer",
        element("id", identifier),
        element("datasource", source),
        element("layername", layer.title),
        element("provider", _provider(layer)),
        type="vector" if layer.table else "raster",
    )
    if layer.table:
        crs = pyogrio.read_info(layer.path, layer=layer.table)["crs"]
    else:
        with rasterio.open(layer.path) as raster:
            crs = raster.crs
    if crs:
        node.append(element("srs", _crs(CRS.from_user_input(crs))))
    style = stored_style(layer.path, layer=layer.table)
    if style is not None:
        node.extend(style)
    return node


def _provider(layer: ResultLayer) -> str:
    return "ogr" if layer.table else "gdal"


def _state(visible: bool) -> dict[str, object]:
    return {"checked": "Qt::Checked" if visible else "Qt::Unchecked", "expanded": int(visible)}


def _relative(path: Path, folder: Path) -> Path:
    try:
        return Path(os.path.relpath(path, folder))
    except ValueError:  # On Windows, no relative path leads to another drive.
        return path.absolute()


def _crs(crs: CRS) -> Element:
    authority = crs.to_authority(min_confidence=100)
    return element(
        "spatialrefsys",
        element("wkt", crs.to_wkt()),
        element("authid", ":".join(authority or ())),
        nativeFormat="Wkt",
    )


def _extent(tag: str, bounds: Bounds) -> Element:
    west, south, east, north = bounds
    margin = _MARGIN * max(east - west, north - south)
    sides = {
        "xmin": west - margin,
        "ymin": south - margin,
        "xmax": east + margin,
        "ymax": north + margin,
    }
    return element(tag, *(element(name, str(value)) for name, value in sides.items()))
