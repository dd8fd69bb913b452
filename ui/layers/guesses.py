"""Guess from a project which layer plays which part, so that a dialog opens filled in."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from qgis.core import (
    Qgis,
    QgsMapLayer,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)

from ...core.contract import results, update_job
from .files import layer_file
from .ground import is_picture_service
from .groups import is_result, shown_results
from .legend import styled_field

_CLASS_WORDS = ("class", "landcover", "cover", "lulc", "landuse", "code", "type", "label", "categ")
_NOT_MAPS = tuple(f"|layername={table}" for table in (update_job.CHANGES, update_job.DEFECTS))
_EARLIER = {"before", "pre", "old", "earlier", "t1"}
_LATER = {"after", "post", "new", "later", "t2"}


@dataclass(frozen=True)
class Guess:
    map: QgsMapLayer | None
    before: QgsRasterLayer | None
    after: QgsRasterLayer | None


def guess_layers(project: QgsProject) -> Guess:
    """An earlier image is guessed only where names tell the dates: a swap would spoil the run."""
    layers = [
        layer
        for layer in project.layerTreeRoot().layerOrder()
        if layer.isValid() and not is_result(layer) and not layer.source().endswith(_NOT_MAPS)
    ]
    polygons = [
        layer
        for layer in layers
        if isinstance(layer, QgsVectorLayer) and layer.geometryType() == Qgis.GeometryType.Polygon
    ]
    services = [layer for layer in layers if is_picture_service(layer)]
    rasters = [r for r in layers if isinstance(r, QgsRasterLayer) and r not in services]
    paletted = [layer for layer in rasters if layer.renderer().type() == "paletted"]
    maps = [layer for layer in polygons if styled_field(layer)] + paletted + polygons
    images = [layer for layer in rasters if layer not in paletted]
    # A one-band raster beside colour imagery is more often an elevation model than a photograph.
    images = [image for image in images if image.bandCount() > 1] or images
    # A web layer beside files is more often a background map, unless its name has a date.
    images += [layer for layer in services if any(_age(layer)) or not images]
    after = max(images, key=_age, default=None)
    dated = [image for image in images if _age(image) < _age(after) and any(_age(image))]
    return Guess(next(iter(maps), None), max(dated, key=_age, default=None), after)


def guess_class_field(layer: QgsVectorLayer) -> str | None:
    names: list[str] = layer.fields().names()
    by_name = (name for word in _CLASS_WORDS for name in names if word in name.lower())
    texts = (field.name() for field in layer.fields() if not field.isNumeric())
    return styled_field(layer) or next(by_name, None) or next(texts, None)


def guess_model(project: QgsProject) -> str:
    """The model that the topmost result in the project has learned, or nothing."""
    models = (folder / results.MODEL for folder in shown_results(project))
    return next((str(path) for path in models if path.exists()), "")


def guess_output(project: QgsProject, layer: QgsMapLayer | None, name: str) -> Path:
    """A path that is not taken yet, beside the project or else beside the layer's file."""
    file = None if layer is None else layer_file(layer)
    places = [project.homePath(), file and file.parent]
    folder = next((Path(p) for p in places if p and _is_writable(Path(p))), Path.home())
    first = folder / name
    numbered = (first.with_stem(f"{first.stem}-{n}") if n > 1 else first for n in count(1))
    return next(path for path in numbered if not path.exists())


def _age(image: QgsRasterLayer) -> tuple[int, str]:
    """Sorts from earlier to later by what the name says: words first, then a date."""
    words = set(re.split(r"[\W_]+", image.name().lower()))
    date = re.search(r"(?<!\d)(19|20)\d\d([-_.]?[01]\d)?([-_.]?[0-3]\d)?(?!\d)", image.name())
    digits = re.sub(r"\D", "", date.group()) if date else ""
    return bool(words & _LATER) - bool(words & _EARLIER), digits


def _is_writable(folder: Path) -> bool:
    return folder.is_dir() and os.access(folder, os.W_OK)
