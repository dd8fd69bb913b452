"""Finding the layer that a source names, in a file, a folder or a zip archive."""

from __future__ import annotations

import re
import zipfile
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import pyogrio

from ..contract.errors import UserError
from ..contract.legend import class_key
from .rasters import absolute, on_disk, require_file, sidecar
from .wording import some_of

LAYER_MARK = "|layername="

_IN_ARCHIVE = re.compile(r"(.*?\.gdb)/.*|(.*\.(?:shp|gpkg|fgb|geojson))", re.IGNORECASE)


@dataclass(frozen=True)
class Place:
    """`path` is the user's file. `dataset` is what GDAL opens, which may lie inside it."""

    path: str
    dataset: str
    layer: str


def find_layer(source: str, role: str) -> Place:
    """Take `path`, `path|layername=NAME` or `path|layerid=N`. GDAL's errors pass through."""
    path, mark, choice = (source, "", "") if on_disk(source) else source.partition("|")
    require_file(path, role)
    kind, _, wanted = choice.partition("=")
    if mark and (kind not in ("layername", "layerid") or re.search(r"\|\w+=", wanted)):
        raise UserError(
            f"The {role} {source} has a filter or an option that only QGIS understands.",
            f'Export the layer to a GeoPackage, or name it as "{path}{LAYER_MARK}NAME".',
        )
    _check_shapefile(Path(path), role)
    found = [
        (Place(path, dataset, str(name)), str(shape or ""))
        for dataset in _datasets(path)
        for name, shape in pyogrio.list_layers(dataset)
    ]
    areas = [place for place, shape in found if shape and not re.search("Point|Line", shape)]
    if not areas:
        raise UserError(f"The {role} {path} holds no polygons.", "Choose a polygon layer.")
    if kind == "layerid":
        matches = [place for index, (place, _) in enumerate(found) if str(index) == wanted]
    elif wanted:
        layers = [place for place, shape in found if shape]
        matches = [place for place in layers if place.layer == wanted]
        matches = matches or [p for p in layers if class_key(p.layer) == class_key(wanted)]
    else:
        matches = areas
    if len(matches) == 1:
        return matches[0]
    if len(matches) > 1 and len({place.layer for place in matches}) == 1:
        raise UserError(
            f"The {role} {path} has several layers called {matches[0].layer}.",
            "Unpack it, and choose one of them.",
        )
    problem = f"has no layer '{wanted}'" if wanted else "has several layers"
    names = [place.layer for place in areas]
    raise UserError(
        f"The {role} {path} {problem}.",
        f'Name one of {some_of(names, 30)}, as in "{path}{LAYER_MARK}{names[0]}".',
    )


def declares_encoding(place: Place) -> bool:
    """Whether a Shapefile has a .cpg beside it."""
    path = Path(place.path)
    if _is_archive(place.path):
        with zipfile.ZipFile(path) as archive:
            names = [PurePosixPath(name).name.lower() for name in archive.namelist()]
        return f"{place.layer.lower()}.cpg" in names
    return bool(sidecar(path / f"{place.layer}.shp" if path.is_dir() else path, ".cpg"))


def _is_archive(path: str) -> bool:
    return path.lower().endswith(".zip") and zipfile.is_zipfile(path)


def _datasets(path: str) -> list[str]:
    """GDAL looks only at the top of an archive, but people zip folders."""
    whole = absolute(path)
    if not _is_archive(path):
        # pyogrio takes "!" for the end of an archive's name, unless the path is one of GDAL's own.
        return [f"/vsisubfile/0_0,{whole}" if whole.startswith("/") and "!" in whole else whole]
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
    members = {found[1] or found[2] for found in map(_IN_ARCHIVE.fullmatch, names) if found}
    return [f"/vsizip/{whole}/{member}" for member in sorted(members)] or [whole]


def _check_shapefile(path: Path, role: str) -> None:
    if path.suffix.lower() != ".shp" or not path.is_file():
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
