"""A folder of sheets: which files count, the grid over them, and that they belong together."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from ..contract.errors import UserError
from ..contract.events import Notice
from ..contract.products.delivery import RASTERS
from ..tiling.grid import Grid
from .limits import MAX_PIXELS, MAX_SHEETS, check_limit, some_of
from .projection import project_bounds
from .rasters import is_placed, open_raster
from .sheets import ImageSheet, open_sheet

_SAME_GROUND = 0.9


def sheet_files(folder: Path) -> list[Path]:
    """The images in a folder and its subfolders, without hidden files."""
    files = (path for path in folder.rglob("*") if path.suffix.lower() in RASTERS)
    shown = (f for f in files if not any(p.startswith(".") for p in f.relative_to(folder).parts))
    return sorted(shown)


def open_folder(folder: Path, role: str) -> tuple[list[ImageSheet], list[Notice]]:
    files = sheet_files(folder)
    subject = f"The folder {folder} of the {role}"
    check_limit(len(files), MAX_SHEETS, subject, "sheets", "Split it into several runs.")
    sheets: list[ImageSheet] = []
    unplaced = []
    for file in files:
        with open_raster(str(file), role) as dataset:
            placed = is_placed(dataset)
        if placed:
            sheets.append(open_sheet(str(file), role, like=sheets[-1] if sheets else None))
        else:
            unplaced.append(file.name)
    if not sheets:
        raise UserError(
            f"{subject} holds no georeferenced image.",
            "Choose a folder of GeoTIFF or JPEG 2000 files, or of PNG or JPEG with world files.",
        )
    first = sheets[0]
    for sheet in sheets:
        same_type = sheet.layout.data_type == first.layout.data_type
        alike = same_type or _unit_of(sheet) == _unit_of(first)
        if sheet.layout.order != first.layout.order or not alike:
            raise UserError(
                f"The sheets {first.path} and {sheet.path} differ in their bands or data type.",
                "Keep only the sheets of one acquisition in the folder.",
            )
    left_out = f"These files of the {role} are not georeferenced, so they are left out: "
    return sheets, [Notice(f"{left_out}{some_of(unplaced)}.", warning=True)] if unplaced else []


def grid_over(sheets: list[ImageSheet], folder: str) -> tuple[Grid, shapely.STRtree]:
    """A grid with the pixels of the commonest kind of sheet, and the sheets' boxes on it."""
    kinds = [(sheet.grid.crs.to_wkt(), f"{sheet.grid.resolution:.3g}") for sheet in sheets]
    usual = sheets[kinds.index(Counter(kinds).most_common(1)[0][0])].grid
    boxes = []
    for sheet in sheets:
        bounds = project_bounds(sheet.grid.bounds, sheet.grid.crs, usual.crs)
        if bounds is None:
            raise UserError(f"The sheet {sheet.path} lies far from the others.", "Check its CRS.")
        boxes.append(shapely.box(*bounds))
    tree = shapely.STRtree(boxes)
    grid = usual.at(usual.covering(tuple(shapely.total_bounds(boxes))))
    remedy = "Check that all of them have the right CRS, or split them into several runs."
    subject = f"The box around the sheets in {folder}"
    check_limit(grid.height * grid.width, MAX_PIXELS, subject, "pixels", remedy)
    return grid, tree


def doubles_in(tree: shapely.STRtree) -> list[tuple[int, int]]:
    """The pairs of sheets that show the same ground."""
    pairs = tree.query(tree.geometries)
    pairs = pairs[:, pairs[0] < pairs[1]]
    one, other = tree.geometries[pairs]
    larger = np.maximum(shapely.area(one), shapely.area(other))
    doubles = pairs[:, shapely.area(shapely.intersection(one, other)) > _SAME_GROUND * larger]
    return [(first, second) for first, second in doubles.T.tolist()]


def refuse_doubles(sheets: list[ImageSheet], tree: shapely.STRtree) -> None:
    """Two dates in one folder would be mixed without a sign."""
    for first, second in doubles_in(tree):
        raise UserError(
            f"The sheets {sheets[first].path} and {sheets[second].path} show the same ground.",
            "Keep only the sheets of one date in the folder, each in one format. If they are "
            "bands, end their names with _red, _green, _blue and so on, or with _B1, _B2.",
        )


def in_one_unit(sheets: list[ImageSheet], role: str) -> tuple[list[ImageSheet], list[Notice]]:
    """The sheets with the scales and offsets that are to be applied."""
    scalings = {sheet.scaling for sheet in sheets}
    if all(sheet.layout.data_type == "uint8" for sheet in sheets) and len(scalings) == 1:
        # Pictures and other people's models take bytes as they are.
        return [replace(sheet, scaling=()) for sheet in sheets], []
    declared = next((sheet.scaling for sheet in sheets if sheet.scaling), ())
    assumed = tuple((scale, 0.0) for scale, _ in declared)
    bare = [not (sheet.scaling or _is_float(sheet)) for sheet in sheets]
    if not any(bare) or all(scale == 1 for scale, _ in declared):
        return sheets, []
    names = (Path(sheet.path).name for sheet, own in zip(sheets, bare, strict=True) if own)
    text = (
        f"These sheets of the {role} declare no scale, so they get that of the others, without "
        f"an offset: {some_of(names)}."
    )
    scaled = [
        replace(s, scaling=assumed) if own else s for s, own in zip(sheets, bare, strict=True)
    ]
    return scaled, [Notice(text, warning=True)]


def _unit_of(sheet: ImageSheet) -> str:
    """Measured values can be mixed, however they are stored. Plain whole numbers cannot."""
    scaled = any(scale != 1 for scale, _ in sheet.scaling)
    return "measured" if scaled or _is_float(sheet) else sheet.layout.data_type


def _is_float(sheet: ImageSheet) -> bool:
    return sheet.layout.data_type.startswith("float")
