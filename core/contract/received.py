"""A result folder may come from anyone, so opening it must not reach out to a network.

GDAL goes by a file's content, not its name, and many small text files tell it to read others.
These checks therefore look at the files themselves, before either process hands one to GDAL.
"""

from __future__ import annotations

import html
import re
import sqlite3
import tarfile
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from .errors import UserError
from .files import sqlite_uri
from .options import flag
from .sources import on_disk

_HEAD_BYTES, _MOST_TEXT_BYTES = 1024, 64 * 2**20
_MARKUP = re.compile(
    rb'^(?:\xef\xbb\xbf)?\s*(?:<[?!a-z]|\{\s*")|<(?:VRTData|OGRVRT|GDAL|MRF_)', re.I
)
_SHARE = re.compile(r"[\\/]{2}(?:[?.][\\/]UNC[\\/])?([^\\/]+)", re.I)
_ARCHIVE = re.compile(r"/vsi(zip|tar)/\{?(.+?\.(?:zip|tar|tgz|tar\.gz))\}?(?:/(.*))?$", re.I)
# Such as GPKG:file:table or NETCDF:"file":variable.
_SUBDATASET = re.compile(r'(?:GPKG|NETCDF|HDF5|GTIFF_DIR:\d+):(?:"(.+)"|((?:\w:)?[^:]+))', re.I)
_PART = re.compile(
    r"<(?:Source(?:Filename|Dataset)|\w+Filename|SrcDataSource|DEMPath)\b([^>]*)>([^<]*)<", re.I
)
_ADDRESS = re.compile(r"://|:\\/|/vsi|\\\\\w|&#|OVERVIEW_FILE", re.I)
_NAMESPACE = re.compile(r'\b(?:xmlns(?::\w+)?|xsi:\w+)="[^"]*"')
_REMOTE_SYMBOL = re.compile(r"""\b(?:value|v|shape\w+)\s*=\s*["']+(?:\w+:)?(?://|\\\\)""", re.I)
# What GDAL opens of a folder, and beside a raster.
_RASTERS = re.compile(r"\.(tiff?|jp2|j2k|png|jpe?g|img|vrt|ovr|msk|aux|nc4?|zip|tar|t?gz)$", re.I)
_SIDECARS = (".ovr", ".OVR", ".msk", ".MSK", ".aux", ".AUX")

_allowed = ContextVar("fetching allowed", default=False)


@contextmanager
def fetching(allowed: bool) -> Iterator[None]:
    """Meanwhile, the user has or has not asked for what a result names on a network."""
    token = _allowed.set(allowed)
    try:
        yield
    finally:
        _allowed.reset(token)


def stored_source(source: str, folder: Path, role: str) -> str:
    """A source that the result in `folder` names, if it may be opened."""
    if not _allowed.get() and not is_local(source, folder):
        name = "that is written out in the result" if source.startswith("<") else source
        raise UserError(
            f"The {role} {name} may be on a network, so it is read only with {flag('fetch')}.",
            "Choose that if you trust the result.",
        )
    return source


def check_own_files(folder: Path, names: Collection[str]) -> None:
    """Cartodiff writes plain GeoTIFFs and GeoPackages, which refer to no other file."""
    for name in names:
        path = folder / name
        if path.suffix in (".tif", ".gpkg") and (_text_of(path) or _has_odd_sidecar(path)):
            raise UserError(
                f"{path} refers to other files, so it is not as Cartodiff wrote it.",
                "Ask for the result as it was written, or run the detection again.",
            )


def has_remote_style(gpkg: Path) -> bool:
    """Whether a style that QGIS would give the file's layers has a symbol on a network."""
    styles = [_text_of(gpkg.with_suffix(".qml"))]
    uri = sqlite_uri(gpkg)
    with suppress(sqlite3.Error), closing(sqlite3.connect(uri, uri=True)) as database:
        styles += [str(qml) for (qml,) in database.execute("SELECT styleQML FROM layer_styles")]
    return any(_REMOTE_SYMBOL.search(html.unescape(style)) for style in styles)


def is_local(source: str, folder: Path, seen: set[str] | None = None) -> bool:
    """Whether reading a source stays on this computer, or on the server of the result `folder`."""
    seen = set() if seen is None else seen
    if source in seen:
        return True
    seen.add(source)
    if archive := _ARCHIVE.match(source):
        return is_local(archive[2], folder, seen)
    if part := _SUBDATASET.match(source):
        return is_local(part[1] or part[2], folder, seen)
    if share := _SHARE.match(source):
        home = _SHARE.match(str(folder))
        if home is None or home[1].lower() != share[1].lower():
            return False
    elif re.match(r"\s*(?:[\\/]vsi|[<{]|[\w.+-]{2,}:)", source):
        return False
    try:
        return _stays_local(Path(source), folder, seen)
    except (OSError, ValueError, RuntimeError, EOFError, zipfile.BadZipFile, tarfile.TarError):
        return False


def is_at_hand(path: str, folder: Path) -> bool:
    """Whether a file that a result names exists. No other server is asked."""
    return is_local(path, folder) and on_disk(path)


def _stays_local(path: Path, folder: Path, seen: set[str]) -> bool:
    if path.is_dir():
        files = (file for file in path.rglob("*") if _RASTERS.search(file.name))
        return all(is_local(str(file), folder, seen) for file in files)
    if path.suffix.lower() == ".zip" and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            members = filter(_RASTERS.search, archive.namelist())
            return not any(_is_text(archive.open(name).read(_HEAD_BYTES)) for name in members)
    if path.name.lower().endswith((".tar", ".tgz", ".tar.gz")) and path.is_file():
        with tarfile.open(path) as packed:
            rasters = (each for each in packed if each.isfile() and _RASTERS.search(each.name))
            streams = map(packed.extractfile, rasters)
            return not any(stream and _is_text(stream.read(_HEAD_BYTES)) for stream in streams)
    if _has_odd_sidecar(path):
        return False
    text = _text_of(path)
    for attributes, name in _PART.findall(text):
        name = html.unescape(name).strip()
        if re.search(r"relativeToVRT\s*=\s*.1", attributes, re.I) and name.find(":") < 2:
            name = name if _SHARE.match(name) else str((path.parent / name).resolve())
        if not is_local(name, folder, seen):
            return False
    # What is left of a VRT, and all of any other kind of text, such as a web service's.
    return not _ADDRESS.search(_NAMESPACE.sub("", _PART.sub("<", text)))


def _has_odd_sidecar(raster: Path) -> bool:
    if any(_text_of(Path(f"{raster}{ending}")) for ending in _SIDECARS):
        return True
    return "OVERVIEW_FILE" in html.unescape(_text_of(Path(f"{raster}.aux.xml"))).upper()


def _text_of(path: Path) -> str:
    """Empty unless the file is XML, JSON or a list of settings."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                if _is_text(head := file.read(_HEAD_BYTES)):
                    text = head + file.read(_MOST_TEXT_BYTES)
                    # What is too long to check counts as naming an address.
                    return text.decode("utf-8", "replace") + "://" * len(file.read(1))
    return ""


def _is_text(head: bytes) -> bool:
    """GDAL looks no further than the first zero byte."""
    start = head.partition(b"\0")[0]
    settings = b"\n" in start and b"=" in start and re.fullmatch(rb"[\t\r\n -~]*", start)
    return bool(settings or _MARKUP.search(start))
