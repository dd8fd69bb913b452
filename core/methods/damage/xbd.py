"""A folder in the layout of the xBD dataset, laid out as one scene.

Its pictures have no place on Earth, so they are set side by side on made-up ground. From there on
they are read, aligned and sampled like any folder of sheets.
"""

from __future__ import annotations

import json
import math
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from affine import Affine
from rasterio.crs import CRS
from rasterio.dtypes import dtype_rev, typename_fwd
from rasterio.errors import NotGeoreferencedWarning

from ...arrays import Array
from ...contract.errors import UserError
from ...inputs.rasters import open_raster
from ...inputs.vectors import Features
from ...outputs.vectors import texts, write_layer
from ...styles.markup import element, serialise
from .footprints import read_levels

FIELD = "damage"

_ROLE = "xBD image"
_PRE, _POST = "_pre_disaster", "_post_disaster"
_CRS = CRS.from_epsg(32631)
_PIXEL_M = 0.5
_FIRST_PLACE = Affine(_PIXEL_M, 0, 480_000, 0, -_PIXEL_M, 100_000)
_SPACING_PX = 1024
# A model that has learnt from these parts can no longer be scored on them.
_FOR_SCORING = re.compile(r"(?<![a-z])(test|hold)", re.IGNORECASE)


@dataclass(frozen=True)
class LaidOut:
    """Two folders of sheets, and a layer with the levels in `FIELD`. `left_out` names parts."""

    before: str
    after: str
    buildings: str
    left_out: list[str]


def lay_out(source: str, scratch: Path) -> LaidOut:
    """Write references to the pictures, not copies of them, into the folder `scratch`."""
    labels, left_out = _label_files(Path(source))
    across = math.ceil(math.sqrt(len(labels)))
    before, after, layer = scratch / "before", scratch / "after", scratch / "buildings.gpkg"
    shapes: list[Array] = []
    levels: list[str] = []
    for index, label in enumerate(labels):
        row, col = divmod(index, across)
        place = _FIRST_PLACE @ Affine.translation(col * _SPACING_PX, row * _SPACING_PX)
        for folder, date in ((before, _PRE), (after, _POST)):
            # A folder's sheets are picked by their endings, but GDAL knows a VRT by its content.
            _write_sheet(_picture(label, date), place, folder / f"{index}.vrt.tif")
        own_shapes, own_levels = _read_label(label, place)
        shapes.append(own_shapes)
        levels += own_levels
    if not levels:
        raise UserError(
            f"The xBD folder {source} has no buildings.", "Choose a labelled part of it."
        )
    read_levels(levels, f"The xBD folder {source}")
    write_layer(layer, "buildings", Features(np.concatenate(shapes), _CRS, {FIELD: texts(levels)}))
    return LaidOut(str(before), str(after), str(layer), left_out)


def _label_files(folder: Path) -> tuple[list[Path], list[str]]:
    """Those of the folder itself, or of its parts for training; and its other parts' names."""
    pattern = f"labels/[!.]*{_POST}.json"
    if own := sorted(folder.glob(pattern)):
        return own, []
    found = sorted(folder.glob(f"*/{pattern}"))
    if not found:
        problem = f"has no labels/NAME{_POST}.json" if folder.is_dir() else "is not a folder"
        raise UserError(
            f"The xBD folder {folder} {problem}.", "Choose the folder that holds images and labels."
        )
    left_out = sorted(filter(_FOR_SCORING.search, {path.parts[-3] for path in found}))
    kept = [path for path in found if path.parts[-3] not in left_out]
    if not kept:
        raise UserError(
            f"The xBD folder {folder} has only parts for scoring: {', '.join(left_out)}.",
            "Add the part train, or choose one of these itself to learn from it anyway.",
        )
    return kept, left_out


def _picture(label: Path, date: str) -> Path:
    stem = label.stem.removesuffix(_POST) + date
    paths = [label.parent.parent / "images" / (stem + ending) for ending in (".png", ".tif")]
    found = next((path for path in paths if path.is_file()), None)
    if found is None:
        raise UserError(f"The {_ROLE} {paths[0]} does not exist.", f"Add it, or remove {label}.")
    return found


def _read_label(path: Path, place: Affine) -> tuple[Array, list[str]]:
    try:
        records = json.loads(path.read_bytes())["features"]["xy"]
        shapes = shapely.from_wkt(texts(record["wkt"] for record in records))
        levels = [str(record["properties"].get("subtype") or "") for record in records]
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        shapely.GEOSException,
    ) as error:
        cause = f"The xBD label file {path} is damaged."
        raise UserError(cause, "Copy it again, or remove it.", repr(error)) from error
    return shapely.transform(shapes, lambda xy: np.column_stack(place @ tuple(xy.T))), levels


def _write_sheet(picture: Path, place: Affine, path: Path) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        with open_raster(str(picture), _ROLE) as dataset:
            (height, width), kinds = dataset.shape, dataset.dtypes[:3]
    if max(height, width) > _SPACING_PX:
        raise UserError(
            f"The {_ROLE} {picture} is larger than {_SPACING_PX} by {_SPACING_PX} pixels.",
            "Train on it as two images and a building layer.",
        )
    bands = (
        element(
            "VRTRasterBand",
            element(
                "SimpleSource",
                element("SourceFilename", str(picture.resolve())),
                element("SourceBand", str(band)),
            ),
            dataType=typename_fwd[dtype_rev[kind]],
            band=band,
        )
        for band, kind in enumerate(kinds, 1)
    )
    placing = element("GeoTransform", ", ".join(map(str, place.to_gdal())))
    size = {"rasterXSize": width, "rasterYSize": height}
    sheet = element("VRTDataset", element("SRS", _CRS.to_string()), placing, *bands, **size)
    path.parent.mkdir(exist_ok=True)
    path.write_text(serialise(sheet), encoding="utf-8")
