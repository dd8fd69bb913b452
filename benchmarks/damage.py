"""The accuracy of `damage`, by the xView2 measure.

    python benchmarks/damage.py CASES OUT [--minutes 20 | --steps N | --model FILE]

It trains on damage-train and scores on damage-test: as it comes, without the vote, with
equal weights, in one pass, and with the true footprints. It also checks the confidence.
Models stay in OUT, and are not trained again. It also takes `--seed`.
"""

from __future__ import annotations

import argparse
import shutil
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import rasterio
import shapely
from cartodiff.api import run
from cartodiff.core.accuracy.measures import confusion
from cartodiff.core.contract import results
from cartodiff.core.contract.damage_levels import LEGEND, LEVELS, UNGRADED
from cartodiff.core.contract.jobs.damage import DamageDetectJob, DamageTrainJob
from cartodiff.core.methods.damage.voting import DamageReading, read_tile
from cartodiff.core.methods.damage.xview2 import xview2
from cartodiff.core.review.candidates import read_features, values_of
from cartodiff.core.tiling.grid import Tile

COLUMNS = "Overall | Localisation | Damage | No damage | Minor | Major | Destroyed"


def inputs(case: Path, **more: object) -> dict[str, Any]:
    return {"before": case / "before.tif", "after": case / "after.tif", **more}


def levels_in(path: Path) -> np.ndarray:
    with rasterio.open(path) as dataset:
        return np.asarray(dataset.read(1))


def show(title: str, truth: np.ndarray, found: np.ndarray) -> None:
    matrix = confusion(np.minimum(truth, UNGRADED), found * (found < UNGRADED), len(LEGEND))
    measure = xview2(matrix)
    figures = [measure[name] for name in ("overall", "localisation", "damage")]
    cells = " | ".join(f"{figure:.3f}" for figure in (*figures, *measure["levels"].values()))
    print(f"| {title} | {cells} |", flush=True)


def show_confidence(case: Path, result: Path) -> None:
    """Of the buildings whose middle lies on a graded one."""
    found = read_features(result, results.BUILDINGS)
    with rasterio.open(case / "truth.tif") as truth:
        middles = shapely.get_coordinates(shapely.point_on_surface(found.repaired))
        true = np.concatenate(list(truth.sample(middles)))
    levels, sure = (np.array(values_of(found, name), float) for name in ("level", "confidence"))
    judged = np.isin(true, LEVELS) & np.isfinite(levels)
    sure, right = sure[judged], (levels == true)[judged]
    bins = np.digitize(sure, (0.5, 0.7, 0.9))
    for own in (bins == number for number in np.unique(bins)):
        print(f"Confidence {sure[own].mean():.2f}: {right[own].mean():.0%} of {own.sum()} right")


def trained(cases: Path, path: Path, **budget: Any) -> Path:
    if not path.exists():
        case = cases / "damage-train"
        run(DamageTrainJob(**inputs(case, buildings=case / "buildings.gpkg", out=path, **budget)))
    return path


def with_and_without_vote(title: str, case: Path, model: Path, out: Path) -> None:
    truth = levels_in(case / "truth.tif")
    by_pixel = np.zeros_like(truth)

    def noting(model: Any, dates: Any, tile: Tile) -> DamageReading | None:
        if reading := read_tile(model, dates, tile):
            found = reading.buildings()
            own = by_pixel[tile.inside(dates.grid.whole)]
            own[found] = reading.chances(found).argmax(axis=0) + 1
        return reading

    shutil.rmtree(out, ignore_errors=True)
    with mock.patch("cartodiff.core.methods.damage.buildings.read_tile", noting):
        run(DamageDetectJob(**inputs(case, model=model, out=out)))
    show(f"{title}, with the vote", truth, levels_in(out / results.DAMAGE))
    show(f"{title}, pixel by pixel", truth, by_pixel)


def targets(cases: Path, out: Path, model: Path) -> None:
    case = cases / "damage-test"
    with_and_without_vote("Its own outlines", case, model, out / "found")
    show_confidence(case, out / "found")
    others: dict[str, dict[str, object]] = {
        "Equal weights": {"vote_weights": "1,1,1,1"},
        "One pass": {"passes": 1},
        "True footprints": {"buildings": case / "buildings.gpkg"},
    }
    for title, options in others.items():
        run(DamageDetectJob(**inputs(case, model=model, out=out / title, **options)))
        show(title, levels_in(case / "truth.tif"), levels_in(out / title / results.DAMAGE))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("cases", "out", "--model"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--minutes", type=float, default=20)
    for name, default in (("--steps", None), ("--seed", 0)):
        parser.add_argument(name, type=int, default=default)
    given = parser.parse_args()
    cases, out = given.cases, given.out
    out.mkdir(parents=True, exist_ok=True)
    print(f"| | {COLUMNS} |")
    budget = {"steps": given.steps} if given.steps else {"minutes": given.minutes}
    path = out / f"model-seed{given.seed}.onnx"
    targets(cases, out, given.model or trained(cases, path, seed=given.seed, **budget))


if __name__ == "__main__":
    main()
