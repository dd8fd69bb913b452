"""A map that has a file, a folder or a layer for each class, read as one layer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import PurePosixPath

import numpy as np
import shapely

from ..arrays import Array
from ..contract.errors import UserError
from ..contract.options import flag
from .limits import MAX_CLASSES, MAX_VERTICES, check_limit
from .projection import project_shapes
from .vector_files import LayerSource, SeveralLayersError
from .vectors import Features, VectorLayer, read_layer

# As the class field, it stands for the name of a polygon's layer.
LAYER_FIELD = "layer"

_SAMPLED = 200
_DATABASES = (".gpkg", ".gdb", ".sqlite")


def merge_layers(
    several: SeveralLayersError,
    role: str,
    encoding: str | None,
    class_field_of: Callable[[VectorLayer], str | None] | None,
) -> tuple[VectorLayer, str]:
    """The layers as one, and its class field. Without `class_field_of`, the user has asked for it.

    Layers that have classes of their own, or show the same ground, may be editions of one map.
    """
    subject = f"The {role} {several.layers[0].path}"
    check_limit(len(several.layers), MAX_CLASSES, subject, "layers", several.remedy)
    remedy = f"{several.remedy} If each is one class, set {flag('class_field')} to {LAYER_FIELD}."
    doubt = UserError(several.cause, remedy)
    names, layers, fields, vertices = [], [], set(), 0
    for source in several.layers:
        layer = read_layer(source, role, allow_empty=True, encoding=encoding)
        vertices += int(shapely.get_num_coordinates(layer.features.shapes).sum())
        check_limit(vertices, MAX_VERTICES, subject, "vertices", several.remedy)
        if (shapely.area(layer.features.shapes) > 0).any():
            field = class_field_of and class_field_of(layer)
            if field and len(set(layer.features.columns[field].tolist())) > 1:
                raise doubt
            names.append(_name_of(source, several.layers))
            layers.append(layer)
            fields.add(field)
    if not layers:
        raise UserError(f"{subject} holds no polygons.", "Choose a polygon layer.")
    crs = layers[0].features.crs
    parts = [project_shapes(each.features.shapes, each.features.crs, crs) for each in layers]
    if class_field_of and len(layers) > 1:
        inside = _shares_inside(parts) > 0.5
        # A database also holds other things, such as the outline of the district.
        if (inside if layers[0].path.lower().endswith(_DATABASES) else inside & inside.T).any():
            raise doubt
    columns = _joined_columns([layer.features for layer in layers])
    field = fields.pop() if len(fields) == 1 else None
    if not field or field not in columns:
        field = LAYER_FIELD
        columns = {f"own_{n}" if n.lower() == field else n: cells for n, cells in columns.items()}
        by_name = np.repeat(np.array(names, object), list(map(len, parts)))
        columns = {field: np.ma.masked_array(by_name, False), **columns}
    shapes = np.concatenate(parts)
    features = Features(shapes, crs, columns, np.arange(1, len(shapes) + 1))
    return VectorLayer(layers[0].path, "", features, layers[0].dataset, derived=True), field


def _name_of(layer: LayerSource, every: Sequence[LayerSource]) -> str:
    """A file's only layer may have any name, such as 'entities'."""
    alone = sum(other.dataset == layer.dataset for other in every) == 1
    return PurePosixPath(layer.dataset.replace("\\", "/")).stem if alone else layer.name


def _shares_inside(parts: Sequence[Array]) -> Array:
    """`[a, b]` is the share of layer a's sampled polygons that lie on those of layer b."""
    owners = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    tree, shares = shapely.STRtree(np.concatenate(parts)), np.zeros((len(parts),) * 2)
    for at, shapes in enumerate(parts):
        some = shapes[:: len(shapes) // _SAMPLED + 1]
        points, rows = tree.query(shapely.point_on_surface(some), predicate="within")
        others = np.unique(np.column_stack([points, owners[rows]]), axis=0)[:, 1]
        shares[at] = np.bincount(others, minlength=len(parts)) / len(some)
    np.fill_diagonal(shares, 0)
    return shares


def _joined_columns(parts: Sequence[Features]) -> dict[str, Array]:
    """Every field that has a value anywhere. One that differs in type becomes text."""
    ends, columns = np.cumsum([0, *map(len, parts)]).tolist(), dict[str, Array]()
    by_key = [{name.casefold(): cells for name, cells in p.columns.items()} for p in parts]
    for key, name in {n.casefold(): n for part in parts for n in part.columns}.items():
        types = {own[key].dtype for own in by_key if key in own}
        numbers = all(kind.kind in "biuf" for kind in types)
        dtype = np.result_type(*types) if numbers or len(types) == 1 else np.dtype(object)
        column = np.ma.masked_array(np.zeros(ends[-1], dtype), True)
        for own, (start, end) in zip(by_key, pairwise(ends), strict=True):
            if key in own:
                column[start:end] = own[key] if numbers or len(types) == 1 else own[key].astype(str)
        if column.count():
            columns[name] = column
    return columns
