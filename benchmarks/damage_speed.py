"""Speed and memory of `damage detect`, beside a plain PyTorch loop over the same network.

    python benchmarks/damage_speed.py CASE MODEL OUT [--megapixels 20 199] [--passes N]

The case's images are repeated to each size; Beirut has 199 megapixels. Each run is a process of its
own, from its start to the finished report. Scenes stay in OUT.
"""

from __future__ import annotations

import argparse
import math
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import rasterio
from cartodiff.core.contract.jobs.damage import DamageDetectJob
from cartodiff.core.contract.results import read_run
from cartodiff.core.inference.model import open_model
from cartodiff.core.tiling.grid import TILE_PX, Tile
from scenes import repeat_image
from speed import cost

# The loop runs at a steady pace, so it is timed on a few tiles, after one that warms it up.
_REFERENCE_TILES = 8


def plain_torch(model: Path, case: Path) -> tuple[float, float]:
    """Seconds a megapixel, on the clock and of processor time. No halo, alignment or vote."""
    import torch
    from cartodiff.models.export import restore
    from cartodiff.models.networks.layers import enlarge
    from cartodiff.models.tasks.damage import build

    card = open_model(model).card
    network = build(card.network, card.bands).eval()
    restore(network, model)
    with (
        rasterio.open(case / "before.tif") as before,
        rasterio.open(case / "after.tif") as after,
        tempfile.TemporaryDirectory() as folder,
        torch.no_grad(),
    ):
        profile = {**after.profile, "count": 1, "compress": "deflate", "photometric": None}
        times = []
        with rasterio.open(f"{folder}/damage.tif", "w", sparse_ok=True, **profile) as target:
            for tile in Tile(0, 0, *after.shape).split(TILE_PX)[: 1 + _REFERENCE_TILES]:
                values = np.concatenate([date.read(window=tile.window) for date in (before, after)])
                outputs = network((torch.from_numpy(values).float()[None] - 110) / 45)
                damage, place = (enlarge(own, card.stride)[0].numpy() for own in outputs)
                levels = (damage[1:].argmax(0) + 1) * (place[0] > 0)
                target.write(levels.astype(np.uint8), 1, window=tile.window)
                times.append((time.perf_counter(), time.process_time()))
    clock, processor = np.subtract(times[-1], times[0]) / ((len(times) - 1) * TILE_PX**2 / 1e6)
    return clock, processor


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("case", "model", "out"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--megapixels", type=int, nargs="+", default=[20, 199])
    parser.add_argument("--passes", type=int)
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    costs = {}
    for size in given.megapixels:
        dates = {date: given.out / f"{date}-{size}.tif" for date in ("before", "after")}
        for date, path in dates.items():
            if not path.exists():
                repeat_image(given.case / f"{date}.tif", round(math.sqrt(size * 1e6)), path)
        result = given.out / f"result-{size}"
        shutil.rmtree(result, ignore_errors=True)
        job = DamageDetectJob(**dates, model=given.model, out=result, passes=given.passes)
        spent = cost(job.arguments())
        costs[size], record = spent, read_run(result)
        buildings = sum(record.findings["damage"].values())
        how = f"{record.passes} pass(es) in {record.precision}"
        print(f"{size} Mpx, {buildings:,} buildings, {how}: {spent}", flush=True)
    # Last, since a child starts with the peak memory of its parent.
    clock, processor = plain_torch(given.model, given.case)
    print(f"Plain PyTorch: {1 / clock:.2f} Mpx/s, {processor:.2f} s of processor time a Mpx")
    for size, spent in costs.items():
        print(
            f"{size} Mpx: {size / spent.seconds:.2f} Mpx/s, {clock * size / spent.seconds:.2f} "
            f"times that; by processor time, {processor * size / spent.processor_s:.2f} times"
        )


if __name__ == "__main__":
    main()
