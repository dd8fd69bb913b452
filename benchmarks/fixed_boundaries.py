"""Polygon F1 with fixed boundaries, beside that of the polygon level with free ones.

    python benchmarks/fixed_boundaries.py CASES OUT [--result CASE=FOLDER]... [--steps N]

`dubai-villas@recoded` is simulated: it is the true map, with one polygon in twenty given another
class at random. Its model is trained on that map. Any other case needs a finished result.
A polygon has truly changed if more than the MMU of it has, or if it is no larger than the MMU and
most of it has. Those two sizes are scored apart.
"""

from __future__ import annotations

import argparse
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import rasterio
from cartodiff.api import DetectJob, RefineJob, run
from cartodiff.core.arrays import Bools, Ints
from cartodiff.core.contract import results
from cartodiff.core.inputs.vectors import PlacedShapes, read_polygons
from cartodiff.core.outputs.vectors import write_layer
from cartodiff.core.results.result import Result, open_result
from cartodiff.core.review.candidates import read_features
from cartodiff.core.tiling.grid import Grid

_RECODED, _SHARE, _SEED = "dubai-villas@recoded", 0.05, 0


def recoded_result(case: Path, out: Path, steps: int | None) -> tuple[Path, Ints]:
    """A finished run on the recoded map, and the ids of the polygons that were recoded."""
    true = read_polygons(str(case / "current.gpkg"), "map").features
    random, classes = np.random.default_rng(_SEED), np.array(true.columns["class"])
    rows, names = np.flatnonzero(random.random(len(true)) < _SHARE), np.unique(classes)
    classes[rows] = [random.choice(names[names != own]) for own in classes[rows]]
    if not (out / "recoded" / results.RUN).exists():
        (out / "recoded.gpkg").unlink(missing_ok=True)
        write_layer(out / "recoded.gpkg", "map", replace(true, columns={"class": classes}))
        job = DetectJob(map=str(out / "recoded.gpkg"), after=str(case / "after.tif"))
        run(replace(job, out=str(out / "recoded"), mmu="500m2", steps=steps))
    return out / "recoded", np.asarray(true.fids)[rows]


def truth_of(result: Result, truth: Path | Ints, mmu_m2: float) -> tuple[Ints, Bools, Bools, Bools]:
    """The polygons' ids, and which are judged, are larger than the MMU, and have changed."""
    layer = result.old_map(whole=True)
    assert layer is not None
    grid, fids = result.grid, np.asarray(layer.features.fids)
    if isinstance(truth, Path):
        with rasterio.open(truth) as file:
            grid, mask = Grid(file.crs, file.transform, *file.shape), file.read(1)
    rows = PlacedShapes.of(layer.features, grid.crs).rasterize(grid) + 1
    pixels = np.bincount(rows.ravel(), minlength=len(fids) + 1)[1:]
    large = pixels * grid.pixel_area > mmu_m2
    if not isinstance(truth, Path):
        return fids, pixels > 0, large, np.isin(fids, truth)
    changed, seen = (
        np.bincount(rows[m], minlength=len(fids) + 1)[1:] for m in (mask == 1, mask < 2)
    )
    true = np.where(large, changed * grid.pixel_area > mmu_m2, 2 * changed > pixels)
    return fids, (pixels > 0) & (2 * seen >= pixels), large, true


def show(name: str, folder: Path, truth: Path | Ints, mmu_m2: float) -> None:
    fids, judged, large, true = truth_of(open_result(folder), truth, mmu_m2)
    for boundaries in ("free", "fixed"):
        run(RefineJob(str(folder), boundaries=boundaries))
        found = np.isin(fids, np.asarray(read_features(folder, results.POLYGONS).fids))
        cells = [name, boundaries]
        for own in (judged & large, judged & ~large):
            hits, reported, real = ((own & each).sum() for each in (found & true, found, true))
            cells += [f"{hits} of {real}", str(reported - hits)]
            cells.append(f"{2 * hits / max(reported + real, 1):.3f}")
        print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("cases", "out"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--result", action="append", default=[])
    parser.add_argument("--steps", type=int)
    arguments = parser.parse_args()
    cases, out = arguments.cases.absolute(), arguments.out.absolute()
    out.mkdir(parents=True, exist_ok=True)
    sizes = [f"{what}, {size}" for size in ("large", "small") for what in ("Found", "False", "F1")]
    print(f"| Case | Boundaries | {' | '.join(sizes)} |\n{'| --- ' * 8}|")
    for name, _, folder in (each.partition("=") for each in arguments.result):
        facts = json.loads((cases / name / "case.json").read_bytes())
        shutil.copytree(folder, out / name, dirs_exist_ok=True)
        show(name, out / name, cases / name / facts["truth"], facts["mmu_m2"])
    show(_RECODED, *recoded_result(cases / "dubai-villas", out, arguments.steps), 500)


if __name__ == "__main__":
    main()
