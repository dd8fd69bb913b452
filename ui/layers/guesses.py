"""Guess from a project which layer plays which part and which method suits, to fill a dialog in."""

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

from ...core.contract import results
from ...core.contract.jobs import update as update_job
from ...core.contract.methods import BUILDINGS, DAMAGE, LAND_COVER, SEGMENTS
from ..model_files import read_facts
from .coverage import is_picture_service
from .files import layer_file
from .groups import is_result, shown_results
from .legend import styled_field
from .products import delivery_of
from .sheet_index import home_of

_FIELD_WORDS = {
    "class_field": (
        "class",
        "landcover",
        "cover",
        "lulc",
        "landuse",
        "code",
        "type",
        "label",
        "categ",
    ),
    "sheet_field": ("name", "sheet"),
    "damage_field": ("damage", "subtype", "grade", "grading"),
    "district_field": ("name", "nom", "adm", "district"),
}
_KEY = r"(?i)^((osm|building|bldg|full)_?id|u?uid|id|egid|toid|identificatie)$"
_HEIGHTS = {"dsm", "ndsm", "surface", "height", "heights", "mns"}
_FOOTPRINTS = {"building", "buildings", "footprint", "footprints"}
_REGISTERS = {"register", "cadastre"}
_NOT_MAPS = tuple(f"|layername={table}" for table in (update_job.CHANGES, update_job.DEFECTS))
_EARLIER = {"before", "pre", "old", "earlier", "t1"}
_LATER = {"after", "post", "new", "later", "t2"}

_DISASTER = {"disaster", "damage", "event", "earthquake", "quake", "hurricane", "blast", "tornado"}


@dataclass(frozen=True)
class Guess:
    """The layers, by the names of the jobs' fields."""

    map: QgsMapLayer | None = None
    before: QgsRasterLayer | None = None
    after: QgsRasterLayer | None = None
    before_dsm: QgsRasterLayer | None = None
    after_dsm: QgsRasterLayer | None = None
    buildings: QgsVectorLayer | None = None
    before_buildings: QgsVectorLayer | None = None
    after_buildings: QgsVectorLayer | None = None
    register: QgsVectorLayer | None = None

    @property
    def image(self) -> QgsRasterLayer | None:
        return self.before or self.after


def guess_layers(project: QgsProject) -> Guess:
    """An earlier layer is guessed only where names tell the dates: a swap would spoil the run."""
    layers = _own_layers(project)
    polygons = [
        layer
        for layer in layers
        if isinstance(layer, QgsVectorLayer) and layer.geometryType() == Qgis.GeometryType.Polygon
    ]
    services = [layer for layer in layers if is_picture_service(layer)]
    rasters = [r for r in layers if isinstance(r, QgsRasterLayer) and r not in services]
    paletted = [layer for layer in rasters if layer.renderer().type() == "paletted"]
    classed = [layer for layer in polygons if named_field(layer, "class_field")]
    maps = [layer for layer in polygons if styled_field(layer)] + paletted + classed + polygons
    heights = [layer for layer in rasters if _is_grey(layer) and words_of(layer) & _HEIGHTS]
    images = [layer for layer in rasters if layer not in (*paletted, *heights)]
    # A one-band raster beside colour imagery is more often an elevation model than a photograph.
    images = [image for image in images if image.bandCount() > 1] or images
    # A web layer beside files is more often a background map, unless its name has a date.
    images += [layer for layer in services if any(_age(layer)) or not images]
    footprints = [layer for layer in polygons if words_of(layer) & _FOOTPRINTS]
    graded = [layer for layer in polygons if named_field(layer, "damage_field")]
    return Guess(
        next(iter(maps), None),
        *_two_dates(images),
        *_both_dates(heights),
        next(iter(graded), None) or min(footprints, key=_age, default=None),
        *_both_dates(footprints),
        next((layer for layer in polygons if words_of(layer) & _REGISTERS), None)
        or min(footprints, key=_age, default=None),
    )


def has_heights(project: QgsProject) -> bool:
    """Whether two of the project's layers could be surface models."""
    return sum(map(_is_grey, _own_layers(project))) > 1


def guess_field(layer: QgsVectorLayer, setting: str) -> str | None:
    if setting == "id_field":
        named = (n for n in layer.fields().names() if re.search(_KEY, n) and n.lower() != "fid")
        keys = (layer.fields().at(at).name() for at in layer.primaryKeyAttributes())
        return next(named, None) or next((name for name in keys if name != "fid"), None)
    if setting != "class_field":
        return named_field(layer, setting) or styled_field(layer)
    texts = (field.name() for field in layer.fields() if not field.isNumeric())
    return styled_field(layer) or named_field(layer, setting) or next(texts, None)


def named_field(layer: QgsVectorLayer, setting: str) -> str | None:
    """The field that has a usual name for a setting such as `class_field`."""
    names: list[str] = layer.fields().names()
    words = _FIELD_WORDS[setting]
    return next((name for word in words for name in names if word in name.lower()), None)


def guess_model(project: QgsProject, method: str) -> str:
    """The model that the project's topmost result of this method has learned, or nothing."""
    models = (folder / results.MODEL for folder in shown_results(project))
    return next((str(m) for m in models if (facts := read_facts(m)) and facts.method == method), "")


def guess_output(project: QgsProject, layer: QgsMapLayer | None, name: str) -> Path:
    """A path that is not taken yet, beside the project or else beside the layer's file."""
    delivery = None if layer is None else delivery_of(layer)
    file = None if layer is None else Path(delivery) if delivery else layer_file(layer)
    places = [project.homePath(), file and file.parent]
    folder = next((Path(p) for p in places if p and _is_writable(Path(p))), Path.home())
    return free_path(folder / name)


def free_path(first: Path) -> Path:
    numbered = (first.with_stem(f"{first.stem}-{n}") if n > 1 else first for n in count(1))
    return next(path for path in numbered if not path.exists())


def words_of(layer: QgsMapLayer) -> set[str]:
    """Also those that a year follows at once, as in DSM2019."""
    return set(re.split(r"[\W_]+|\d{4,}", layer.name().lower()))


def _own_layers(project: QgsProject) -> list[QgsMapLayer]:
    """Those that no job has written, from the top."""
    return [
        layer
        for layer in project.layerTreeRoot().layerOrder()
        if layer.isValid()
        and not (is_result(layer) or home_of(layer))
        and not layer.source().endswith(_NOT_MAPS)
    ]


def _is_grey(layer: QgsMapLayer) -> bool:
    single = isinstance(layer, QgsRasterLayer) and layer.width() and layer.bandCount() == 1
    return bool(single and layer.renderer().type() != "paletted")


def _two_dates(layers: list[QgsMapLayer]) -> tuple[QgsMapLayer | None, QgsMapLayer | None]:
    """The latest layer, after the one before it if there is any."""
    later = max(layers, key=_age, default=None)
    dated = [layer for layer in layers if _age(layer) < _age(later) and any(_age(layer))]
    return max(dated, key=_age, default=None), later


def _both_dates(layers: list[QgsMapLayer]) -> tuple[QgsMapLayer | None, QgsMapLayer | None]:
    """For layers that are of no use alone."""
    earlier, later = _two_dates(layers)
    return (None, None) if earlier is None else (earlier, later)


def _age(image: QgsMapLayer) -> tuple[int, str]:
    """Sorts from earlier to later by what the name says: words first, then a date."""
    words = words_of(image)
    date = re.search(r"(?<!\d)(19|20)\d\d([-_.]?[01]\d)?([-_.]?[0-3]\d)?(?!\d)", image.name())
    digits = re.sub(r"\D", "", date.group()) if date else ""
    return bool(words & _LATER) - bool(words & _EARLIER), digits


def _is_writable(folder: Path) -> bool:
    return folder.is_dir() and os.access(folder, os.W_OK)


def suggest_method(guess: Guess) -> tuple[str, str]:
    """The method, and the reason to show for it. In doubt it is land cover, which needs none."""
    if guess.before is None or guess.after is None:
        return LAND_COVER, ""
    if _has_damage(guess.buildings) and (
        guess.map is guess.buildings or not _has_classes(guess.map)
    ):
        return DAMAGE, "Suggested, because the project's footprints have a damage field."
    if guess.before_dsm is not None and guess.register is not None and guess.map is guess.register:
        return BUILDINGS, "Suggested, because the project has two surface models and footprints."
    if _has_classes(guess.map):
        return LAND_COVER, ""
    if guess.before_dsm is not None and guess.after_dsm is not None:
        return BUILDINGS, "Suggested, because the project has two surface models and no map."
    if guess.buildings is not None and words_of(guess.after) & _DISASTER:
        return DAMAGE, "Suggested, because the project has footprints and images of a disaster."
    if guess.map is None:
        return SEGMENTS, "Suggested, because the project has two images and no map."
    return LAND_COVER, ""


def _has_damage(layer: QgsVectorLayer | None) -> bool:
    return layer is not None and any("damage" in name.lower() for name in layer.fields().names())


def _has_classes(layer: QgsMapLayer | None) -> bool:
    if not isinstance(layer, QgsVectorLayer):
        return layer is not None
    return bool(styled_field(layer) or named_field(layer, "class_field"))
