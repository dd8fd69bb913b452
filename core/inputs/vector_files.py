"""Finding the layer that a source names, in a file, folder or archive, and reading its records."""

from __future__ import annotations

import codecs
import json
import re
import warnings
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import pyogrio.raw

from ..arrays import Array, Ints
from ..contract.errors import UserError
from ..contract.legend import class_key
from ..contract.options import flag
from ..contract.sources import on_disk, split_source
from ..tiling.grid import Bounds
from .limits import some_of
from .rasters import UNWRITABLE, absolute, for_reading, require_file, sidecar

LAYER_MARK = "|layername="

# In a folder or an archive. The second kind counts only where there is none of the first.
_MEMBERS = (
    re.compile(r"(.*?\.gdb)/.*|(.*\.(?:shp|gpkg|fgb|geojson))", re.IGNORECASE),
    re.compile(r"()(.*\.(?:tab|mif|gml|kml|kmz|dxf|sqlite))", re.IGNORECASE),
)

SHAPEFILE = "ESRI Shapefile"
# In this character set every byte is a letter, so nothing is lost.
_BYTES = "ISO-8859-1"
# Or GDAL would take GeoJSON's "12:30" for a time, and pyogrio fail on a list of booleans.
_AS_WRITTEN = {"DATE_AS_STRING": "YES", "ARRAY_AS_STRING": "YES"}
# A DBF's language byte names a code page, but for these: none, and that of whoever wrote the file.
_LANGUAGE_BYTE, _NO_LANGUAGE = 29, (b"", b"\x00", b"\x57")
_SAMPLED_FEATURES = 200


@dataclass(frozen=True)
class LayerSource:
    """`path` is the user's file. `dataset` is what GDAL opens, which may lie inside it."""

    path: str
    dataset: str
    name: str


class SeveralLayersError(UserError):
    """A source names none of its `layers`."""

    layers: Sequence[LayerSource] = ()


def find_layer(source: str, role: str) -> LayerSource:
    """Take `path`, `path|layername=NAME` or `path|layerid=N`. GDAL's errors pass through."""
    path, choice = (source, "") if on_disk(source) else split_source(source)
    require_file(path, role)
    kind, _, wanted = choice.partition("=")
    if choice and (kind not in ("layername", "layerid") or re.search(r"\|\w+=", wanted)):
        raise UserError(
            f"The {role} {source} has a filter or an option that only QGIS understands.",
            f'Export the layer to a GeoPackage, or name it as "{path}{LAYER_MARK}NAME".',
        )
    datasets = _datasets(path)
    for dataset in datasets:
        _check_shapefile(Path(dataset.removeprefix(UNWRITABLE)), role)
    found = [
        (LayerSource(path, dataset, str(name)), str(shape or ""))
        for dataset in datasets
        for name, shape in pyogrio.list_layers(dataset)
    ]
    areas = [layer for layer, shape in found if shape and not re.search("Point|Line", shape)]
    # Closed lines are outlines. `apply` could not write polygons among them in a GeoPackage.
    if not areas and not path.lower().endswith(".gpkg"):
        areas = [layer for layer, shape in found if "Line" in shape]
    if not areas:
        raise UserError(f"The {role} {path} holds no polygons.", "Choose a polygon layer.")
    if kind == "layerid":
        matches = [layer for index, (layer, _) in enumerate(found) if str(index) == wanted]
    elif wanted:
        layers = [layer for layer, shape in found if shape]
        matches = [layer for layer in layers if layer.name == wanted]
        matches = matches or [p for p in layers if class_key(p.name) == class_key(wanted)]
    else:
        matches = areas
    if len(matches) == 1:
        return matches[0]
    names = [layer.name for layer in areas]
    cause = f"The {role} {path} " + (
        f"has no layer '{wanted}'." if wanted else "has several layers."
    )
    remedy = f'Name one of {some_of(names, 30)}, as in "{path}{LAYER_MARK}{names[0]}".'
    if len(matches) > 1 and len({layer.name for layer in matches}) == 1:
        cause = f"The {role} {path} has several layers called {matches[0].name}."
        remedy = "Choose one of its files, unpacked."
    if wanted:
        raise UserError(cause, remedy)
    error = SeveralLayersError(cause, remedy)
    error.layers = areas
    raise error


def _is_archive(path: str) -> bool:
    return path.lower().endswith(".zip") and zipfile.is_zipfile(path)


def _datasets(path: str) -> list[str]:
    """GDAL looks only at the top of a folder or an archive, and only for some formats."""
    whole, names = absolute(path), []
    if archive := _is_archive(path):
        with zipfile.ZipFile(path) as file:
            names = file.namelist()
    elif on_disk(path) and Path(path).is_dir() and not whole.lower().endswith(".gdb"):
        names = [file.relative_to(whole).as_posix() for file in Path(whole).rglob("*")]
    names = [name for name in names if not re.search(r"(^|/)(__MACOSX|\.[^./])", name)]
    for pattern in _MEMBERS:
        if members := {found[1] or found[2] for found in map(pattern.fullmatch, names) if found}:
            paths = [f"{whole}/{member}" for member in sorted(members)]
            return [f"/vsizip/{each}" if archive else for_reading(each) for each in paths]
    return [for_reading(path)]


def stored_bytes(layer: LayerSource) -> int | None:
    """Of the files that hold a layer, unpacked. None for a VRT, or for what is not on disk."""
    path = Path(layer.path)
    if not on_disk(layer.path) or path.suffix.lower() in (".vrt", ".gz"):
        return None
    if path.is_dir():
        return sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
    if path.suffix.lower() in (".zip", ".kmz") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())
    return (sidecar(path, ".map") or path).stat().st_size


def sampled_size(layer: LayerSource, box: Bounds | None) -> tuple[int, int]:
    """The features in a box or in all, and a low estimate of their bytes as WKB, from a sample."""
    read = partial(pyogrio.raw.read, layer.dataset)
    query = f"SELECT COUNT(*) FROM {_ogr(layer.name)}"
    count = int(read(sql=query, sql_dialect="OGRSQL")[3][0][0])
    size = min(count // 100 + 1, _SAMPLED_FEATURES)
    # A VRT would have to read all that it skips.
    starts = [0] if layer.path.lower().endswith(".vrt") else [0, count // 2, max(count - size, 0)]
    means = []
    for start in starts if count else ():
        wkb = read(layer=layer.name, columns=[], skip_features=start, max_features=size)[2]
        means.append(np.median([len(shape or b"") for shape in wkb] or [0]))
    if box:
        count = len(pyogrio.read_bounds(layer.dataset, layer=layer.name, bbox=box)[0])
    return count, int(count * min(means, default=0))


def _check_shapefile(path: Path, role: str) -> None:
    if path.suffix.lower() != ".shp" or not on_disk(str(path)):
        return
    remedy = "Copy it again with all files of the same name: .shp, .shx, .dbf, .prj and .cpg."
    if not sidecar(path, ".shx"):
        raise UserError(f"The {role} {path} lacks its .shx file.", remedy)
    try:
        with path.open("rb") as file:
            promised = 2 * int.from_bytes(file.read(28)[24:], "big")
    except OSError as error:
        raise UserError(f"The {role} {path} cannot be read ({error.strerror}).", remedy) from error
    # GDAL would take the shapes that are cut off for empty ones.
    if path.stat().st_size < promised:
        raise UserError(f"The {role} {path} is incomplete.", remedy)


def read_header(layer: LayerSource) -> dict[str, Any]:
    """What pyogrio tells of a layer. Its field names may be in the wrong character set."""
    with suppress(UnicodeDecodeError):
        return dict(pyogrio.read_info(layer.dataset, layer=layer.name, **_AS_WRITTEN))
    return dict(pyogrio.read_info(layer.dataset, layer=layer.name, encoding=_BYTES))


def read_records(
    layer: LayerSource, info: dict[str, Any], subject: str, *, encoding: str | None, **which: Any
) -> tuple[Ints, Array, dict[str, Array], str | None]:
    """Ids, shapes, columns, and the encoding if that is not the one in which GDAL reads the layer.

    A Shapefile's text is in `encoding`, else in the one that it declares, else in UTF-8. In other
    formats, `encoding` is for text that is neither declared nor UTF-8, as in MapInfo's "Neutral".
    `which` are pyogrio's `columns`, `bbox` and `read_geometry`.
    """
    # GDAL recodes the text to UTF-8 if it knows the encoding that is declared.
    if info["driver"] != SHAPEFILE or (
        not encoding and info["encoding"] == "UTF-8" and _declares_encoding(layer)
    ):
        with suppress(UnicodeDecodeError):
            return *_read(layer, None, which), None
    fids, wkb, columns = _read(layer, _BYTES, which)
    encoding = encoding or "UTF-8"
    meant = _decoded(columns, encoding, subject)
    for column in columns.values():
        if meant and column.dtype == object:
            np.ma.getdata(column)[:] = [meant.get(cell, cell) for cell in np.ma.getdata(column)]
    return fids, wkb, {meant.get(name, name): cells for name, cells in columns.items()}, encoding


def _read(
    layer: LayerSource, encoding: str | None, which: dict[str, Any]
) -> tuple[Ints, Array, dict[str, Array]]:
    """Times come as text, with their zones. So do dates, if any of them is impossible."""
    read = partial(pyogrio.raw.read, layer.dataset, encoding=encoding, return_fids=True)
    records = partial(read, layer=layer.name, datetime_as_string=True, **_AS_WRITTEN)
    again = {"bbox": which.get("bbox"), "read_geometry": "bbox" in which}
    names: list[str] = []
    dates: list[str] = []
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        try:
            meta, fids, wkb, cells = records(**which)
        except ValueError:
            info = pyogrio.read_info(layer.dataset, layer=layer.name, encoding=encoding)
            kinds = dict(zip(map(str, info["fields"]), info["dtypes"], strict=True))
            names = [name for name in kinds if name in which.get("columns", kinds)]
            dates = [name for name in names if kinds[name].startswith("datetime")]
            if not dates:
                raise
            meta, fids, wkb, cells = records(**which | {"columns": [*{*names} - {*dates}]})

    def by_id(reader: Callable[..., Any], **how: Any) -> list[Any]:
        _, some, _, (values,) = reader(**how, **again)
        return list(map(dict(zip(some.tolist(), values.tolist(), strict=True)).get, fids.tolist()))

    columns = {}
    for name, column, dtype in zip(map(str, meta["fields"]), cells, meta["dtypes"], strict=True):
        column = column.astype(dtype) if dtype == "datetime64[D]" else column
        columns[name] = _with_nulls(column, dtype)
        if dtype == "int64" and column.dtype.kind == "f" and (abs(column) >= 2**53).any():
            exact = by_id(records, columns=[name], where=f"{_ogr(name)} IS NOT NULL")
            np.ma.getdata(columns[name])[:] = [value or 0 for value in exact]
    for name in dates:
        query = f"SELECT CAST({_ogr(name)} AS character(40)) FROM {_ogr(layer.name)}"
        texts = by_id(read, sql=query, sql_dialect="OGRSQL")
        column = np.array([text and text.replace("/", "-") for text in texts], object)
        columns[name] = _with_nulls(column, "object")
    if any("Several features with id" in str(each.message) for each in heard):
        fids = _ids_in_geojson(Path(layer.path), fids)
    return fids, wkb, {name: columns[name] for name in names or columns}


def _ogr(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _ids_in_geojson(path: Path, fids: Ints) -> Ints:
    """GDAL numbers the features that have no id as it goes, and so takes the ids of later ones."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError, OverflowError):
        features = json.loads(path.read_bytes())["features"]
        own = [each.get("id", (each.get("properties") or {}).get("id")) for each in features]
        rows = {fid: row for row, fid in reversed(list(enumerate(own))) if isinstance(fid, int)}
        ids = max([0, *rows]) + np.cumsum(~np.isin(np.arange(len(own)), [*rows.values()]))
        ids[[*rows.values()]] = [*rows]
        return ids if len(ids) == len(fids) else fids
    return fids


def _declares_encoding(layer: LayerSource) -> bool:
    language = start_of(layer, ".dbf")[_LANGUAGE_BYTE : _LANGUAGE_BYTE + 1]
    return bool(start_of(layer, ".cpg").strip()) or language not in _NO_LANGUAGE


def start_of(layer: LayerSource, ending: str, size: int = 32) -> bytes:
    """The first bytes of a layer's file with this ending. Nothing if it lacks that file."""
    if _is_archive(layer.path):
        wanted = layer.dataset.rpartition(".")[0].lower() + ending
        with zipfile.ZipFile(layer.path) as archive:
            for name in archive.namelist():
                if f"/vsizip/{absolute(layer.path)}/{name}".lower() == wanted:
                    with archive.open(name) as member:
                        return member.read(size)
    elif file := sidecar(Path(layer.dataset.removeprefix(UNWRITABLE)), ending):
        with file.open("rb") as stream:
            return stream.read(size)
    return b""


def _decoded(columns: dict[str, Array], encoding: str, subject: str) -> dict[str, str]:
    """The true text of each name and cell that was read as bytes and is not ASCII."""
    cells = set(columns).union(*(c.tolist() for c in columns.values() if c.dtype == object))
    stored = [cell for cell in cells if isinstance(cell, str) and not cell.isascii()]
    remedy = (
        f"Name its encoding with {flag('encoding')}, such as windows-1252, windows-1251 or GBK."
    )
    try:
        b" ".decode(encoding, "ignore")
    except (LookupError, ValueError) as error:
        raise UserError(f"There is no character set called '{encoding}'.", remedy) from error
    # A field's width may have cut the last character in two. This decoder drops such a rest.
    decoder = codecs.getincrementaldecoder(encoding)
    with suppress(UnicodeError):
        meant = {text: decoder().decode(text.encode(_BYTES)) for text in stored}
        if not stored or not all(map(str.isascii, meant.values())):
            return meant
    raise UserError(f"{subject} has text that is not in {encoding}.", remedy)


def _with_nulls(column: Array, declared: str) -> Array:
    """pyogrio turns whole numbers with nulls into floats; this turns them back."""
    if column.dtype.kind == "f":
        null = np.isnan(column)
        column = np.where(null, 0, column).astype(declared)
    elif column.dtype.kind == "M":
        null = np.isnat(column)
    else:
        null = np.array([value is None for value in column], bool)
        if declared.startswith("list"):
            lists = (
                None if v is None else json.dumps(v.tolist(), ensure_ascii=False) for v in column
            )
            column = np.fromiter(lists, object)
    masked: Array = np.ma.masked_array(column, null)
    return masked
