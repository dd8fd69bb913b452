"""Speed and memory of `detect`, as ratios that are taken in one run on an idle machine.

    python benchmarks/speed.py CASES RELEASE OUT [--parts first given growth demo]

RELEASE is a checkout of the release to compare with. The parts are:

    first   `detect` without a model, on each of --cases
    given   with a model, on the first case repeated to the two smaller --megapixels
    growth  the time for each pixel and the memory, up to the largest of --megapixels
    demo    `cartodiff demo`

Each checkout is given the model of its own first run, unless --models names two. Each command is a
process of its own, start-up included. Scenes and models stay in OUT. To try the script quickly,
give it small --megapixels and a few --steps.
"""

from __future__ import annotations

import argparse
import compileall
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import pyogrio
import rasterio
import speed_references as references
from cartodiff.api import DetectJob, RefineJob
from cartodiff.core.contract import results
from cases import Case
from scenes import repeated

HERE = Path(__file__).resolve().parents[1]
_WARM_UP_MPX = 2.1


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_mb: float
    disk_mb: float
    processor_s: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s ({self.processor_s:.0f} s of CPU), {self.peak_mb:,.0f} MB"


def cost(arguments: list[str], folder: Path | None = None, *, checkout: Path = HERE) -> Cost:
    """`folder` is watched for the most that it holds."""
    started, disk = time.perf_counter(), 0
    command = [sys.executable, str(checkout / "__main__.py"), *arguments]
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        child = subprocess.Popen(command, stdout=log, stderr=log)
        while not (ended := os.wait4(child.pid, os.WNOHANG if folder else 0))[0]:
            sizes = subprocess.run(["du", "-sk", str(folder)], capture_output=True, check=False)
            disk = max(disk, int(sizes.stdout.split()[0]) if sizes.stdout else 0)
            time.sleep(2)
        if ended[1]:
            log.seek(0)
            raise SystemExit(f"This failed: {' '.join(command)}\n{log.read()[-3000:]}")
    used, seconds = ended[2], time.perf_counter() - started
    return Cost(seconds, used.ru_maxrss / 1024, disk / 1024, used.ru_utime + used.ru_stime)


def apart(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Call it in another process. This one must stay small, as its peak counts for its children."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **options).result()


@dataclass(frozen=True)
class Bench:
    """`checkouts` and `models` are by name: "now" and "release"."""

    cases: list[Case]
    checkouts: dict[str, Path]
    models: dict[str, Path]
    out: Path
    megapixels: list[float]
    steps: int | None
    _costs: dict[str, Cost] = field(default_factory=dict)

    def detect(self, who: str, title: str, job: DetectJob, *, watched: bool = False) -> Cost:
        """A run that an earlier part has timed is not repeated."""
        name, out = f"{title}, {who}", self.folder(who, title)
        if name not in self._costs:
            shutil.rmtree(out, ignore_errors=True)
            arguments, checkout = replace(job, out=str(out)).arguments(), self.checkouts[who]
            self._costs[name] = cost(arguments, out if watched else None, checkout=checkout)
            print(f"  {name}: {self._costs[name]}", flush=True)
        return self._costs[name]

    def folder(self, who: str, title: str) -> Path:
        return self.out / who / re.sub(r"\W+", "-", title)

    def first_run(self, who: str, case: Case) -> Cost:
        return self.detect(who, case.name, replace(case.job(seed=0), steps=self.steps))

    def model(self, who: str) -> Path:
        path = self.models.get(who, self.folder(who, self.cases[0].name) / results.MODEL)
        if not path.exists():
            self.first_run(who, self.cases[0])
        return path

    def scene(self, size: float, *, crossed: bool = False) -> DetectJob:
        folder = self.out / f"{size:g}{'-crossed' * crossed}"
        job: DetectJob = apart(repeated, self.cases[0].folder, size, folder, crossed=crossed)
        return job

    def with_model(self, who: str, size: float, images: int = 1) -> Cost:
        job = replace(self.scene(size), model=str(self.model(who)))
        job = job if images == 2 else replace(job, before=None)
        return self.detect(who, f"{size:g} Mpx, {images} image(s)", job)

    def warm_up(self, who: str) -> None:
        """What is measured once on a computer is no part of a run."""
        self.with_model(who, min(_WARM_UP_MPX, self.megapixels[0] * 0.9))


def row(work: str, ratio: float, of: str) -> None:
    print(f"{work}: {ratio:.2f} times {of}", flush=True)


def first(bench: Bench) -> None:
    for case in bench.cases:
        now, then = (bench.first_run(who, case).seconds for who in bench.checkouts)
        row(f"Without a model, {case.name}", now / then, "the release's time")


def given(bench: Bench) -> None:
    small, large = bench.megapixels[:2]
    for who in bench.checkouts:
        bench.warm_up(who)
    for images in (1, 2):
        now, then = (bench.with_model(who, small, images).seconds for who in bench.checkouts)
        row(f"{small:g} Mpx, {images} image(s)", now / then, "the release's time")
    now, then = (bench.with_model(who, large).seconds for who in bench.checkouts)
    work, model, image = f"{large:g} Mpx, 1 image", bench.model("now"), bench.scene(large).after
    row(work, then / now, "the release's speed")
    for title, speed in (
        ("a plain PyTorch loop", references.plain_torch),
        ("an imitation of Deepness", references.like_deepness),
        ("the bare int8 network, on the frames that are read", references.bare_int8),
    ):
        print(f"  {title}: {(own := apart(speed, model, image)):.2f} Mpx/s")
        row(work, large / now / own, f"the speed of {title}")
    row(f"{large:g} Mpx, 2 images", bench.with_model("now", large, 2).seconds / now, "one's time")
    refined = RefineJob(str(bench.folder("now", f"{large:g} Mpx, 1 image(s)")), threshold=0.6)
    row(f"{work}, refine", cost(refined.arguments()).seconds / now, "the time of detect")


def growth(bench: Bench) -> None:
    """The largest scene has a change that crosses all of it."""
    bench.warm_up("now")
    *others, size = bench.megapixels
    job = bench.scene(size, crossed=True)
    job, title = replace(job, model=str(bench.model("now"))), f"{size:g} Mpx, crossed"
    costs = [bench.with_model("now", own) for own in others]
    costs.append(bench.detect("now", title, job, watched=True))
    for own, spent in zip(bench.megapixels, costs, strict=True):
        ratio, smallest = spent.seconds / own / (costs[0].seconds / others[0]), others[0]
        row(f"{own:g} Mpx in {spent.peak_mb:,.0f} MB", ratio, f"a pixel's time at {smallest:g} Mpx")
    changes = bench.folder("now", title) / results.CHANGES
    left, _, right, _ = pyogrio.read_bounds(changes, layer=results.OBJECTS)[1]
    with rasterio.open(job.after) as image:
        share = (right - left).max(initial=0) / (image.bounds.right - image.bounds.left)
    print(f"  {costs[-1].disk_mb:,.0f} MB of disk at most")
    print(
        f"  {len(left):,} objects; the widest spans {share:.0%} of the scene, and should span all"
    )


def demo(bench: Bench) -> None:
    seconds = []
    for who, checkout in bench.checkouts.items():
        shutil.rmtree(out := bench.folder(who, "demo"), ignore_errors=True)
        brief = ["--minutes=0.05"] if bench.steps else []
        spent = cost(["demo", f"--out={out}", *brief], checkout=checkout)
        print(f"  demo, {who}: {spent}")
        seconds.append(spent.seconds)
    row("The demo", seconds[0] / seconds[1], "the release's time")


def main() -> None:
    parts = {part.__name__: part for part in (first, given, growth, demo)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("folder", "release", "out"):
        parser.add_argument(name, type=lambda text: Path(text).absolute())
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--cases", nargs="+", default=["santa-rosa", "dubai-pair", "mumbai"])
    parser.add_argument("--megapixels", nargs=3, type=float, default=[20, 200, 2000])
    parser.add_argument("--models", nargs=2, type=Path, default=[], metavar=("NOW", "RELEASE"))
    parser.add_argument("--steps", type=int, help="of each training")
    options = parser.parse_args()
    checkouts = {"now": HERE, "release": options.release}
    for checkout in checkouts.values():
        for package in ("cli", "core", "models"):
            compileall.compile_dir(checkout / package, quiet=1)
    cases = [Case.open(options.folder, name, options.out) for name in options.cases]
    models = dict(zip(checkouts, options.models, strict=False))
    bench = Bench(cases, checkouts, models, options.out, options.megapixels, options.steps)
    for name in options.parts:
        parts[name](bench)


if __name__ == "__main__":
    main()
