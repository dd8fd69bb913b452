"""Which table a layer shows, so that a result finds its way back to the map that it was made of."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from qgis.core import QgsProject, QgsProviderRegistry, QgsVectorLayer

from ...core.contract import results
from ...core.contract.project import is_project, read_project, run_of, write_project
from ...core.contract.received import is_at_hand
from ...core.contract.relocation import copied_map, has_left_its_map, with_places
from ...core.contract.run_record import MAP_KEY, MAP_ORIGIN
from ...core.contract.sources import split_source
from .copies import file_stem
from .files import is_drawing_or_folder, layer_file, open_stored

# All other parts of a source are left out: the user and the password, and also the filter.
_NAMING_PARTS = ("service", "host", "port", "dbname", "path", "schema", "table", "layerName")


@dataclass(frozen=True)
class Origin:
    """`key` is the field that identifies a feature, unless its id does."""

    source: str
    key: str | None

    @classmethod
    def of(cls, layer: QgsVectorLayer) -> Origin:
        keys = layer.primaryKeyAttributes()
        keyed = len(keys) == 1 and id_field(layer) is None
        return cls(_source_of(layer), layer.fields().at(keys[0]).name() if keyed else None)

    def record_in(self, folder: Path) -> None:
        """The engine saw only a copy of the layer, and cannot know this."""
        run = run_of(folder)
        others = {**run.inputs.others, MAP_ORIGIN: self.source, MAP_KEY: self.key}
        run = replace(run, inputs=replace(run.inputs, others=others))
        run = with_places(run, folder, MAP_ORIGIN)
        if is_project(folder):
            write_project(folder, replace(read_project(folder), run=run))
        else:
            results.write_run(folder, run)


def id_field(layer: QgsVectorLayer) -> int | None:
    """The position of the field in which QGIS shows a file's feature ids, such as fid."""
    keys = layer.primaryKeyAttributes()
    return int(keys[0]) if layer.providerType() == "ogr" and len(keys) == 1 else None


def map_layer(folder: Path, project: QgsProject | None) -> QgsVectorLayer | None:
    """The run's map: the project's layer or else, if it is a local file, a new one.

    If it may have been copied along with the result, only the project can tell which is meant.
    """
    run = run_of(folder)
    source = run.inputs.map_source
    nodes = project.layerTreeRoot().findLayers() if project else []
    layers = [node.layer() for node in nodes if isinstance(node.layer(), QgsVectorLayer)]
    layers = [layer for layer in layers if layer.isValid()]
    own = _layer_of(source, folder, layers)
    if has_left_its_map(run, folder):
        other = _layer_of(copy, folder, layers) if (copy := copied_map(run, folder)) else None
        shown = [each for each in layers if each is own or each is other]
        return shown[0] if len(shown) == 1 else None
    return own


def _layer_of(source: str, folder: Path, layers: list[QgsVectorLayer]) -> QgsVectorLayer | None:
    if (name := results.input_name(source)) is not None:
        # Release 0.1.0 kept no more of a copied layer than its name.
        return next((layer for layer in layers if file_stem(layer.name()) == name), None)
    path, own = Path(split_source(source)[0]), None
    local = path.is_absolute() and is_at_hand(str(path), folder)
    if local and not is_drawing_or_folder(str(path)):
        own = open_stored(source, path.stem)
        source, own = (_source_of(own), own) if own.isValid() else (source, None)
    same = (layer for layer in layers if _source_of(layer) == source)
    return min(same, key=lambda layer: bool(layer.subsetString()), default=own)


def _source_of(layer: QgsVectorLayer) -> str:
    registry, provider = QgsProviderRegistry.instance(), layer.providerType()
    parts = registry.decodeUri(provider, layer.source())
    if provider == "ogr":
        path = layer_file(layer)
        if path is None or not path.exists():
            return f"ogr: {layer.name()}"
        if not (name := parts.get("layerName")):
            tables = registry.providerMetadata("ogr").querySublayers(layer.source())
            name = tables[0].name() if tables else path.stem
        return f"{path.resolve()}|layername={name}"
    named = " ".join(f"{part}={parts[part]}" for part in _NAMING_PARTS if parts.get(part))
    return f"{provider}: {named or layer.id()}"
