"""The protocol of Zhang et al. (2019), and the default method on the same test area.

    python benchmarks/zhang.py CASES SCORER OUT CASE=CURRENT_MAP... --steps N [--small]

FACNN learns from the later image and the up-to-date map of the western three quarters. Its
classification of the eastern quarter is compared with the old map. The default method never sees
the up-to-date map; its result is taken from OUT if `accuracy.py` has left one there.

A step of the paper's recipe takes a core ten seconds, and its learning rate needs thousands.
`--small` has tiles of 160 px and a higher, falling rate, and alters nothing else.
"""

from __future__ import annotations

import argparse
import json
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pyogrio.raw
import rasterio
import shapely
from cartodiff.api import run
from cartodiff.core.contract.results import read_run
from cartodiff.core.methods.land_cover import paper
from cases import Case
from rasterio.windows import Window

_SMALL = replace(paper.RECIPE, crop_px=160, learning_rate=2e-3, schedule="one-cycle")


def measure(case: Case, current: str, scorer: Path, out: Path, steps: int) -> None:
    job, own = case.job(seed=0), out / "zhang"
    own.mkdir(parents=True, exist_ok=True)
    west, east, tested = _split(case, current, own)
    zhang = replace(job, before=None, updated_map=west, area=east, recipe="paper", steps=steps)
    for title, its_job, result in (
        ("Zhang", zhang, own / "result"),
        ("default", job, out / "default"),
    ):
        if not result.exists():
            run(replace(its_job, out=str(result)))
        score = tested.score(scorer, result)
        figures = [score["object"][name] for name in ("precision", "recall", "f1")]
        figures += [score["polygon"]["f1"], score["pixel"]["f1"]]
        cells = [case.name, title, str(score["object"]["true"]), *(f"{f:.2f}" for f in figures)]
        model = read_run(result).model
        print(f"| {' | '.join(cells)} | {model and model.training.steps} |", flush=True)


def _split(case: Case, current: str, folder: Path) -> tuple[str, str, Case]:
    """The up-to-date map of the west, the area of the east, and the case judged only there."""
    west, east = str(folder / "west.gpkg"), str(folder / "east.tif")
    with rasterio.open(case.folder / case.facts["truth"]) as whole:
        truth, profile, cut = whole.read(1), whole.profile, whole.width * 3 // 4
        trained = shapely.box(*whole.window_bounds(Window(0, 0, cut, whole.height)))
    tested = np.broadcast_to(np.arange(truth.shape[1]) >= cut, truth.shape)
    for path, values in ((east, tested), (folder / "truth.tif", np.where(tested, truth, 255))):
        with rasterio.open(path, "w", **profile | {"nodata": None}) as raster:
            raster.write(values.astype(np.uint8), 1)
    meta, _, shapes, (classes,) = pyogrio.raw.read(current, columns=[case.facts["class_field"]])
    parts, rows = shapely.get_parts(shapely.from_wkb(shapes) & trained, return_index=True)
    kept = shapely.area(parts) > 0
    layer = {"crs": meta["crs"], "geometry_type": "Polygon"}
    columns = [classes[rows[kept]]], meta["fields"]
    pyogrio.raw.write(west, shapely.to_wkb(parts[kept]), *columns, **layer)
    facts = {**case.facts, "map": str(case.folder / case.facts["map"]), "truth": "truth.tif"}
    (folder / "case.json").write_text(json.dumps(facts))
    return west, east, Case(case.name, folder, facts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("cases", "scorer", "out"):
        parser.add_argument(name, type=Path)
    parser.add_argument("maps", nargs="+", metavar="CASE=CURRENT_MAP")
    parser.add_argument("--steps", type=int, required=True)
    parser.add_argument("--small", action="store_true")
    arguments = parser.parse_args()
    columns = ["Case", "Method", "True objects", "Precision", "Recall", "Object F1"]
    columns += ["Polygon F1", "Pixel F1", "Steps"]
    print(f"| {' | '.join(columns)} |\n{'| --- ' * len(columns)}|")
    with mock.patch.object(paper, "RECIPE", _SMALL if arguments.small else paper.RECIPE):
        for name, _, current in (pair.partition("=") for pair in arguments.maps):
            case = Case.open(arguments.cases, name, arguments.out)
            out = arguments.out / f"{name}-seed0"
            measure(case, current, arguments.scorer, out, arguments.steps)


if __name__ == "__main__":
    main()
