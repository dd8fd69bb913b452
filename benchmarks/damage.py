"""The accuracy of `damage`, by the xView2 measure.

    python benchmarks/damage.py targets  CASES OUT [--minutes 20 | --steps N | --model FILE]
    python benchmarks/damage.py grades   CASES OUT [--model FILE] [--count 100]

`targets` trains on damage-train and scores on damage-test: as it comes, without the vote, with
equal weights, in one pass, and with the true footprints.
 `grades` takes the true levels of the buildings that the review would offer first,
and scores on the others. Models stay in OUT, and are not trained again. `targets` and `grades`
also take `--seed`.
"""

from __future__ import annotations

import argparse
import shutil
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import rasterio
from cartodiff.api import run
from cartodiff.core.accuracy.measures import confusion, ratio
from cartodiff.core.contract import results, verdicts
from cartodiff.core.contract.damage_jobs import (
    LEGEND,
    LEVELS,
    UNGRADED,
    DamageDetectJob,
    DamageTrainJob,
)
from cartodiff.core.contract.verdicts_log import append
from cartodiff.core.inputs.vectors import PlacedShapes
from cartodiff.core.methods.damage.footprints import open_graded
from cartodiff.core.methods.damage.voting import DamageReading, read_tile
from cartodiff.core.methods.damage.xview2 import xview2
from cartodiff.core.results.result import open_result
from cartodiff.core.review.candidates import read_features
from cartodiff.core.tiling.grid import Tile

COLUMNS = "Overall | Localisation | Damage | No damage | Minor | Major | Destroyed"


def inputs(case: Path, **more: object) -> dict[str, Any]:
    return {"before": case / "before.tif", "after": case / "after.tif", **more}


def levels_in(path: Path) -> np.ndarray:
    with rasterio.open(path) as dataset:
        return np.asarray(dataset.read(1))


def show(title: str, truth: np.ndarray, found: np.ndarray, more: str = "") -> None:
    matrix = confusion(np.minimum(truth, UNGRADED), found * (found < UNGRADED), len(LEGEND))
    measure = xview2(matrix)
    figures = [measure[name] for name in ("overall", "localisation", "damage")]
    cells = " | ".join(f"{figure:.3f}" for figure in (*figures, *measure["levels"].values()))
    print(f"| {title} | {cells} |{more}", flush=True)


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
    others: dict[str, dict[str, object]] = {
        "Equal weights": {"vote_weights": "1,1,1,1"},
        "One pass": {"passes": 1},
        "True footprints": {"buildings": case / "buildings.gpkg"},
    }
    for title, options in others.items():
        run(DamageDetectJob(**inputs(case, model=model, out=out / title, **options)))
        show(title, levels_in(case / "truth.tif"), levels_in(out / title / results.DAMAGE))


def grades(case: Path, out: Path, model: Path | None, count: int, seed: int) -> None:
    """The last columns count buildings: those of the right level, and the F1 of any damage."""
    shutil.rmtree(out, ignore_errors=True)
    source = case / "buildings.gpkg"
    job = DamageDetectJob(**inputs(case, buildings=source, model=model, out=out, seed=seed))
    run(job)
    result, listed = open_result(out), read_features(out, results.BUILDINGS)
    reference = open_graded(str(source), None)
    ids = reference.layer.features.fids
    assert ids is not None
    assert listed.fids is not None
    by_id = dict(zip(ids, reference.positions, strict=True))
    true = np.array([by_id[fid] for fid in listed.fids])
    # With a model the queue starts with the worst damage, which is no sample of the scene.
    turns = np.random.default_rng(seed).random(len(true)) if model else -listed.columns["score"]
    chosen = [row for row in np.argsort(turns).tolist() if true[row] in LEVELS][:count]
    print(f"Graded, by level: {np.bincount(true[chosen], minlength=UNGRADED)[1:].tolist()}")
    truth, rest = levels_in(case / "truth.tif"), np.isin(true, LEVELS)
    taken = (
        PlacedShapes.of(listed.take(np.array(chosen)), result.grid.crs).rasterize(result.grid) >= 0
    )
    truth[taken], rest[chosen] = UNGRADED, False

    def score(title: str, levels: np.ndarray, raster: np.ndarray) -> None:
        found, harmed = np.isin(levels[rest], LEVELS[1:]), true[rest] > 1
        f1 = ratio(2 * (found & harmed).sum(), found.sum() + harmed.sum())
        show(title, truth, raster, f" {(levels == true)[rest].mean():.3f} | {f1:.3f} |")

    def score_result(title: str) -> None:
        levels = np.ma.filled(read_features(out, results.BUILDINGS).columns["level"], 0)
        score(title, levels, levels_in(out / results.DAMAGE))

    if model:
        score_result("The model as it is")
    else:
        score("Calling all undamaged", np.ones_like(true), (truth > 0).astype(np.uint8))
    given = tuple(
        verdicts.Verdict(
            verdicts.GRADED,
            shape=verdicts.pack(listed.shapes[row].wkb),
            level=verdicts.BUILDING,
            from_class="building",
            to_class=LEGEND.classes[true[row]].value,
        )
        for row in chosen
    )
    append(out, verdicts.Step("xBD", result.crs.to_wkt(), result.run.model_hash, given))
    started = time.process_time()
    run(job)
    score_result(f"After {count} grades")
    print(f"Learning and applying took {time.process_time() - started:.0f} s of processor time.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("targets", "grades"))
    for name in ("cases", "out", "--model"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--minutes", type=float, default=20)
    for name, default in (("--steps", None), ("--count", 100), ("--seed", 0)):
        parser.add_argument(name, type=int, default=default)
    given = parser.parse_args()
    cases, out = given.cases, given.out
    out.mkdir(parents=True, exist_ok=True)
    print(f"| | {COLUMNS} |{' Right level | Any damage |' * (given.part == 'grades')}")
    if given.part == "targets":
        budget = {"steps": given.steps} if given.steps else {"minutes": given.minutes}
        path = out / f"model-seed{given.seed}.onnx"
        targets(cases, out, given.model or trained(cases, path, seed=given.seed, **budget))
    else:
        grades(cases / "damage-test", out / "graded", given.model, given.count, given.seed)


if __name__ == "__main__":
    main()
