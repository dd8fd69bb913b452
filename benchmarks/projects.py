"""How a project's cost grows with its sheets, and how long the status of a thousand takes.

    python benchmarks/projects.py CASE MODEL OUT [--across 3] [--side 2048] [--part P]

CASE is repeated to a square of sheets, and to one of about ten times as many. Each command runs as
a process of its own, start-up included. For the status, one reviewed sheet stands in for all.
"""

from __future__ import annotations

import argparse
import os
import shutil
from dataclasses import asdict, replace
from pathlib import Path

import rasterio
from cartodiff.api import ProjectCreateJob, ProjectRunJob, ProjectStatusJob, ReviewJob
from cartodiff.core.contract.project import read_project, sheet_folder
from cartodiff.core.contract.sheet_state import sheet_state
from scenes import repeated
from speed import Cost, cost

_MANY_ACROSS = 32


def described(used: Cost) -> str:
    return f"{used.processor_s:.1f} s of processor, {used.peak_mb:,.0f} MB"


def creation(case: Path, model: Path, out: Path, across: int, side_px: int) -> ProjectCreateJob:
    job = repeated(case, (across * side_px) ** 2 / 1e6, out / f"scene-{across}-{side_px}")
    with rasterio.open(job.after) as image:
        size, margin = (f"{px * image.res[0]:f}" for px in (side_px, max(side_px // 8, 8)))
    job = replace(job, model=str(model), out=str(out / f"project-{across}"), precision="float32")
    shutil.rmtree(job.out, ignore_errors=True)
    return ProjectCreateJob(**asdict(job), sheet_size=size, margin=margin)


def time_status(job: ProjectCreateJob, finished: Path) -> None:
    cost(ReviewJob(str(finished), accept_above=0.7).arguments())
    cost(job.arguments())
    folder = Path(job.out)
    for sheet in (many := read_project(folder).sheets):
        shutil.copytree(finished, sheet_folder(folder, sheet), copy_function=os.link)
    print(
        f"status of {len(many):,} sheets, each with {sheet_state(finished).candidates} candidates:"
    )
    for title in ("with new verdicts in all", "with none since"):
        used = cost(ProjectStatusJob(str(folder)).arguments())
        print(f"  {title}: {used.processor_s:.1f} s of processor", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("case", "model", "out"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--across", type=int, default=3, help="sheets along the small square")
    parser.add_argument("--side", type=int, default=2048, help="of a sheet, in pixels")
    parser.add_argument("--part", choices=("growth", "status"))
    given = parser.parse_args()
    place = given.case, given.model, given.out.absolute()
    counts = given.across, round(given.across * 10**0.5 + 0.1)
    for across in counts if given.part != "status" else ():
        job = creation(*place, across, given.side)
        created, ran = cost(job.arguments()), cost(ProjectRunJob(job.out).arguments())
        count = len(read_project(Path(job.out)).sheets)
        print(f"{count} sheets. create: {described(created)}. run: {described(ran)}", end=", ")
        print(f"{ran.processor_s / count:.2f} s a sheet", flush=True)
    if given.part != "growth":
        # A child starts with its parent's peak of memory, so no job runs in this process.
        one = creation(*place, 1, 1024)
        for step in (one, ProjectRunJob(one.out)):
            cost(step.arguments())
        time_status(creation(*place, _MANY_ACROSS, 32), Path(one.out, "sheets", "A1"))


if __name__ == "__main__":
    main()
