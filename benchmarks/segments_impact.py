"""Change from two images alone: `segments detect` with its defaults and the case's MMU.

python benchmarks/segments_impact.py CASES OUT [--cases NAME...] [--seed N] [--steps N]
"""

from __future__ import annotations

import argparse
import json
import time
from pathlib import Path

import rasterio
from cartodiff.api import run
from cartodiff.core.contract import results
from cartodiff.core.contract.jobs.segments import SegmentsDetectJob
from cartodiff.core.inputs.rasters import read_categories
from cartodiff.core.outputs.rasters import read_grid
from rasterio.windows import Window

_CASES = ("santa-rosa", "joplin", "dubai-pair", "dubai-quiet", "texas-suburbs", "mumbai")
_FILES = ("before", "after", "truth")
# The three tiles of the tornado in the case damage-train.
_JOPLIN = Window(3072, 5120, 3072, 1024)
_GRADES = {"destroyed": 4, "major": 3, "minor": 2, "no damage": 1, "no building": 0}


def measure(cases: Path, name: str, out: Path, *, seed: int, steps: int | None) -> str:
    mmu = None
    if name == "joplin":
        files = [_cut_out(cases / "damage-train" / f"{own}.tif", out) for own in _FILES]
    else:
        case = json.loads((cases / name / "case.json").read_text())
        files = [str(cases / name / case[own]) for own in _FILES]
        mmu = f"{case['mmu_m2']}m2"
    folder, started = out / f"{name}-{seed}", time.process_time()
    job = SegmentsDetectJob(
        str(folder), before=files[0], after=files[1], mmu=mmu, seed=seed, steps=steps
    )
    objects, seconds = run(job).figures["objects"], time.process_time() - started
    change = folder / results.CHANGE
    found, truth = (read_categories(p, "mask", read_grid(change)) for p in (str(change), files[2]))
    shares = ", ".join(
        f"{kind} {(found[truth == value] == 1).mean():.1%}"
        for kind, value in (_GRADES if name == "joplin" else {"changed": 1, "other": 0}).items()
        if (truth == value).any()
    )
    return f"| {name} | {seed} | {shares} | {objects} | {seconds:.0f} |"


def _cut_out(image: Path, folder: Path) -> str:
    with rasterio.open(image) as source:
        place = {"crs": source.crs, "transform": source.window_transform(_JOPLIN)}
        values = source.read(window=_JOPLIN)
    path, sizes = folder / f"joplin-{image.name}", values.shape[::-1]
    with rasterio.open(path, "w", "GTiff", *sizes, dtype=values.dtype, **place) as part:
        part.write(values)
    return str(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--cases", nargs="+", default=_CASES)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int)
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    print("| Case | Seed | Pixels in the impacted area | Objects | CPU seconds |")
    print("| --- " * 5 + "|")
    for each in given.cases:
        print(
            measure(given.folder, each, given.out, seed=given.seed, steps=given.steps), flush=True
        )
