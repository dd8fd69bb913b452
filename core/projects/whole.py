"""A project's folder, opened as one result that is made of its sheets."""

from __future__ import annotations

import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import shapely
from affine import Affine
from rasterio.crs import CRS

from ..contract import formats
from ..contract import project as files
from ..contract.errors import UserError
from ..contract.project import Project, read_project, sheet_folder
from ..contract.received import stored_source
from ..contract.relocation import with_places
from ..contract.sheet_state import sheet_state
from ..contract.sources import split_source
from ..inputs.limits import some_of
from ..outputs.staging import recover
from ..results.result import Result, open_result
from ..tiling.grid import Grid
from .fitted import STORED_FITTED, Fitted


@dataclass(frozen=True)
class OpenProject:
    """`result` has the project's copy of the map and its alignment, but no scores."""

    stored: Project
    fitted: Fitted
    result: Result


def open_project(name: str | Path) -> OpenProject:
    folder = Path(name).resolve()
    recover(folder)
    project = read_project(folder)
    run = project.run
    try:
        fitted = STORED_FITTED.read(project.scoring)
        land = None if fitted.land is None else tuple(map(tuple, fitted.land.tolist()))
        place = CRS.from_wkt(project.crs), Affine(*fitted.transform)
        grid = Grid(*place, run.grid.height, run.grid.width, land=land)
        run = replace(run, inputs=replace(run.inputs, model=str(folder / project.model)))
        run = with_places(run, folder, "model")
        return OpenProject(project, fitted, Result(folder, run, grid, CRS.from_wkt(run.vector_crs)))
    except (zlib.error, shapely.errors.ShapelyError, *formats.DAMAGED) as error:
        cause = f"{folder / files.PROJECT} is damaged."
        raise UserError(cause, "Restore it from a backup.", repr(error)) from error


def open_whole(name: str | Path, warn: Callable[[str], None]) -> Result:
    """With the sheets that are detected, and the sums of their figures."""
    project = open_project(name)
    whole, sheets, missing = project.result, [], []
    for sheet in project.stored.sheets:
        folder = sheet_folder(whole.folder, sheet)
        if sheet_state(folder).has_result:
            sheets.append(open_result(folder))
        else:
            missing.append(sheet.name)
    if not sheets:
        raise UserError(f"No sheet of {whole.folder} is detected yet.", "Run the project first.")
    if missing:
        warn(f"These sheets are not detected yet, so nothing of them counts: {some_of(missing)}.")
    runs = [sheet.run for sheet in sheets]
    sums = summed(run.figures for run in runs)
    run = replace(
        whole.run,
        observed_m2=sum(run.observed_m2 for run in runs),
        figures=whole.run.figures | {k: v for k, v in sums.items() if "planted" not in k},
        timings_s=summed(run.timings_s for run in (whole.run, *runs)),
        changed_m2=summed(run.changed_m2 or {} for run in runs),
    )
    return replace(whole, run=run, sheets=tuple(sheets))


def summed(figures: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """The sums of those that are numbers."""
    sums: Counter[str] = Counter()
    for own in figures:
        sums.update({name: value for name, value in own.items() if type(value) in (int, float)})
    return dict(sums)


def named_by(result: Result, source: str | None, role: str) -> str | None:
    """An input that a result names. Raises UserError if it may not be opened."""
    if source:
        stored_source(split_source(source)[0], result.folder, role)
    return source
