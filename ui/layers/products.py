"""A satellite product or a folder of sheets as one layer, in true colour.

The layer shows a VRT in the user's profile, so nothing is written beside the delivery. The engine
gets the delivery itself.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from osgeo import gdal
from qgis.core import QgsApplication, QgsCoordinateReferenceSystem, QgsMapLayer, QgsRasterLayer

from ...core.contract.errors import UserError
from ...core.contract.products.delivery import (
    ARCHIVES,
    RASTERS,
    home_of,
    list_delivery,
    may_be_product,
)
from ...core.contract.products.kinds import COLOURS
from ...core.contract.products.product import Product, find_product
from ...core.contract.products.scenes import RasterHeader
from ...core.contract.products.vrt import mosaic_vrt, scene_vrt
from .composites import band_numbers, limits_of, show_bands
from .copies import digest_of
from .files import layer_file

_IMAGE, _CLEAR, _SOURCE = "image.vrt", "clear.vrt", "source.txt"
# Reflectance is linear, so forest would be nearly black.
_GAMMA = 1.35
# The layer of a larger folder would take minutes to open.
_MOST_SHEETS = 2000
# As QGIS names a part of a Sentinel-2 product, which may lie in an archive.
_SENTINEL_PART = re.compile(
    r"SENTINEL2_L(?:1C|2A):(?:/vsizip/(.+?\.zip)/.+|([^:]+|\w:[^:]+)):[126]0m:EPSG_\d+"
)


def open_delivery(path: Path) -> QgsRasterLayer | None:
    """None for an ordinary file, and for a folder without georeferenced images."""
    if not may_be_product(path):
        return None
    path = path.resolve()
    if path.name.lower().endswith("gz"):
        # Or GDAL would leave a note of the archive's size beside it.
        gdal.SetConfigOption("CPL_VSIL_GZIP_WRITE_PROPERTIES", "NO")
    try:
        product = find_product(path, _read_header)
        folder = _write_product(path, product) if product else _write_sheets(path)
    except OSError as error:
        cause = f"No layer can be made of {path} ({error.strerror})."
        raise UserError(cause, "Check the path, and the free space on the disk.") from error
    if folder is None:
        return None
    layer = QgsRasterLayer(str(folder / _IMAGE), _title(path), "gdal")
    if layer.isValid() and product and (bands := band_numbers(layer, COLOURS)):
        show_bands(layer, bands, limits_of(without_clouds(layer), bands, layer.extent()))
        layer.brightnessFilter().setGamma(_GAMMA)
    return layer if layer.isValid() else None


def delivery_of(layer: QgsMapLayer) -> str | None:
    """The folder or file that a layer was made of."""
    file = layer_file(layer)
    if file is None or file.name != _IMAGE or file.parent.parent != _home():
        return None
    note = file.with_name(_SOURCE)
    return note.read_text("utf-8", "surrogateescape") if note.exists() else None


def whole_product_of(layer: QgsMapLayer) -> str | None:
    """Of a Sentinel-2 layer that QGIS has opened, which has one resolution and no cloud mask."""
    found = _SENTINEL_PART.fullmatch(layer.source())
    return (found[1] or found[2]) if found else None


def without_clouds(layer: QgsRasterLayer) -> QgsRasterLayer:
    """For a stretch, which clouds would spoil."""
    file = layer_file(layer)
    if file is None or not delivery_of(layer) or not file.with_name(_CLEAR).exists():
        return layer
    return QgsRasterLayer(str(file.with_name(_CLEAR)), "", "gdal")


def _home() -> Path:
    return Path(QgsApplication.qgisSettingsDirPath(), "cartodiff", "products").absolute()


def _title(path: Path) -> str:
    named = Path(home_of(str(path)))
    endings = "|".join(map(re.escape, (*ARCHIVES, *RASTERS, ".nc", ".safe")))
    return re.sub(f"({endings})+$", "", named.name, flags=re.IGNORECASE)


def _folder_for(path: Path, content: Sequence[str]) -> Path:
    """It is named after its content, so a layer never changes under a project that shows it."""
    text = "\n".join([str(path), *content]).encode("utf-8", "replace")
    folder = _home() / digest_of(text)[:16]
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _write_product(path: Path, product: Product) -> Path:
    texts = [scene_vrt(scene) for scene in product.scenes]
    folder = _folder_for(path, texts)
    if (folder / _SOURCE).exists():
        return folder
    crs, headers, masked = product.scenes[0].finest.crs, [], []
    for number, (scene, text) in enumerate(zip(product.scenes, texts)):
        file = folder / f"scene-{number}.vrt"
        file.write_text(text, "utf-8")
        own, wanted = map(QgsCoordinateReferenceSystem.fromWkt, (scene.finest.crs, crs))
        masked.append(bool(scene.mask) and own == wanted)
        if own != wanted:
            # Its clouds become gaps, as GDAL heeds the mask of a source without a nodata value.
            nodata = {"srcNodata": "None", "dstNodata": "nan"} if scene.mask else {}
            source, file = str(file), folder / f"warped-{number}.vrt"
            _gdal(partial(gdal.Warp, str(file), source, format="VRT", dstSRS=crs, **nodata), path)
        headers.append(_header(_gdal(partial(gdal.Open, str(file)), path), str(file)))
    (folder / _IMAGE).write_text(mosaic_vrt(headers, masked, clouds=True), "utf-8")
    if product.masks:
        (folder / _CLEAR).write_text(mosaic_vrt(headers, masked, clouds=False), "utf-8")
    (folder / _SOURCE).write_text(str(path), "utf-8", "surrogateescape")
    return folder


def _write_sheets(path: Path) -> Path | None:
    rasters = list_delivery(path).rasters if path.is_dir() else ()
    files = [f for f in rasters if f.lower().endswith(RASTERS) and not f.startswith("/vsi")]
    if len(files) > _MOST_SHEETS:
        raise UserError(
            f"The folder {path} has more than {_MOST_SHEETS:,} images, too many for one layer.",
            "Join them with Raster ▸ Miscellaneous ▸ Build Virtual Raster, and choose that.",
        )
    headers = list(filter(None, map(_read_header, files)))
    if not headers:
        return None
    folder = _folder_for(path, list(map(repr, headers)))
    if not (folder / _SOURCE).exists():
        # The last one lies on top.
        sheets = [header.source for header in reversed(headers)]
        joined = str(folder / (_IMAGE if "Palette" in headers[0].colours else "sheets.vrt"))
        header = _header(_gdal(partial(gdal.BuildVRT, joined, sheets), path), joined)
        if not (folder / _IMAGE).exists():
            (folder / _IMAGE).write_text(mosaic_vrt([header], [False], clouds=True), "utf-8")
        (folder / _SOURCE).write_text(str(path), "utf-8", "surrogateescape")
    return folder


def _read_header(source: str) -> RasterHeader | None:
    dataset = _gdal(partial(gdal.Open, source), source)
    if not dataset.RasterCount:
        parts = tuple(name for name, _ in dataset.GetSubDatasets())
        return RasterHeader.of_container(source, parts) if parts else None
    placed = dataset.GetGeoTransform() != (0, 1, 0, 0, 0, 1)
    return _header(dataset, source) if placed and dataset.GetDriver().ShortName != "VRT" else None


def _header(dataset: gdal.Dataset, source: str) -> RasterHeader:
    bands = [dataset.GetRasterBand(number + 1) for number in range(dataset.RasterCount)]
    return RasterHeader(
        source,
        dataset.RasterXSize,
        dataset.RasterYSize,
        tuple(dataset.GetGeoTransform()),
        dataset.GetProjection(),
        gdal.GetDataTypeName(bands[0].DataType),
        bands[0].GetNoDataValue(),
        tuple(band.GetDescription() for band in bands),
        tuple(gdal.GetColorInterpretationName(band.GetColorInterpretation()) for band in bands),
        tuple(band.GetScale() or 1.0 for band in bands),
        tuple(band.GetOffset() or 0.0 for band in bands),
    )


def _gdal(call: Callable[[], gdal.Dataset], subject: object) -> gdal.Dataset:
    """Whether GDAL raises or returns None is a setting of all QGIS, which is not ours to change."""
    try:
        if (dataset := call()) is not None:
            return dataset
        details = gdal.GetLastErrorMsg()
    except RuntimeError as error:
        details = str(error)
    raise UserError(f"QGIS cannot read {subject}.", "Download or copy it again.", details)
