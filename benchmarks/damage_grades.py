"""How far a few grades go, with footprints and without.

    python benchmarks/damage_grades.py grades CASE OUT [--model FILE] [--count 100] [--draws 10]
    python benchmarks/damage_grades.py clicks CASE OUT [--count 30]

`grades` gives the true level to each building that the queue offers, and measures the buildings
that are left, and the whole map. `clicks` starts without footprints: it clicks random buildings,
keeps the outlines that are proposed if they fit, and has the others found. Then it grades what the
queue offers, and has them found again. CASE holds before.tif, after.tif and buildings.gpkg.
"""

from __future__ import annotations

import argparse
import shutil
import time
from pathlib import Path

import numpy as np
import shapely
from cartodiff.api import run
from cartodiff.core.accuracy.measures import ratio
from cartodiff.core.contract import verdicts
from cartodiff.core.contract.damage_levels import ANY_DAMAGE, LEGEND, LEVELS
from cartodiff.core.contract.errors import UserError
from cartodiff.core.contract.jobs.damage import DamageDetectJob
from cartodiff.core.contract.jobs.review import ProposeJob
from cartodiff.core.contract.verdicts import MIN_GRADES
from cartodiff.core.contract.verdicts_log import append
from cartodiff.core.methods.damage.embeddings import BuildingEmbeddings, read_embeddings
from cartodiff.core.methods.damage.footprints import open_graded
from cartodiff.core.methods.damage.grades import NO_GRADE, assess
from cartodiff.core.methods.damage.learner import Prediction, learn
from cartodiff.core.methods.damage.voting import grading_order
from cartodiff.core.results.result import Result, open_result
from cartodiff.core.review.candidates import overlaps, read_features
from cartodiff.core.review.decisions import decisions

# The dock has the next pictures ready, so a grade moves only the queue behind those.
_AT_ONCE = 2
# A proposal that overlaps its building less than this is dropped, as a person would.
_FITS = 0.5


def job_for(case: Path, out: Path, **more: object) -> DamageDetectJob:
    options = {"before": case / "before.tif", "after": case / "after.tif", "out": out, **more}
    return DamageDetectJob(**options)  # type: ignore[arg-type]


def f1(found: np.ndarray, true: np.ndarray) -> float:
    return ratio(2 * (found & true).sum(), found.sum() + true.sum())


def log(result: Result, shapes: np.ndarray, levels: np.ndarray, kind: str) -> None:
    given = (
        verdicts.Verdict(verdicts.GRADED, kind, verdicts.pack(shape.wkb), "building", to.value)
        for shape, to in zip(shapes, (LEGEND.classes[level] for level in levels), strict=True)
    )
    append(result.folder, verdicts.Step("xBD", result.crs.to_wkt(), "", tuple(given)))


def follow_queue(
    buildings: BuildingEmbeddings, true: np.ndarray, grades: np.ndarray, count: int, seed: int
) -> tuple[np.ndarray, Prediction]:
    """The grades after `count` more. A building of unknown level is passed over."""
    order, grades = grading_order(buildings.unusual, buildings.seen, seed), grades.copy()
    for _ in range(count // _AT_ONCE):
        estimate = learn(buildings, grades)
        waiting = np.flatnonzero((grades == NO_GRADE) & (true <= LEVELS[-1]))
        rows = waiting[
            np.argsort(-(estimate.priorities if estimate else order)[waiting])[:_AT_ONCE]
        ]
        grades[rows] = true[rows]
    estimate = learn(buildings, grades)
    assert estimate is not None
    return grades, estimate


def measures(true: np.ndarray, grades: np.ndarray, estimate: Prediction) -> dict[str, float]:
    known, levels, own = np.isin(true, LEVELS), estimate.levels, estimate.reliability
    rest = known & (grades == NO_GRADE) & np.isin(levels, (*LEVELS, ANY_DAMAGE))
    found, harmed = np.isin(levels, (*LEVELS[1:], ANY_DAMAGE)), true > 1
    in_force = np.where(grades == NO_GRADE, found, grades > 1)
    right = np.where(levels == ANY_DAMAGE, harmed, levels == true)[rest]
    sure = estimate.confidence[rest]
    bins = (sure * 10).astype(int)
    return {
        "F1 of any damage, on the rest": f1(found[rest], harmed[rest]),
        "F1 of any damage, on the whole map": f1(in_force[known], harmed[known]),
        "Destroyed called undamaged, on the rest": 1 - found[rest & (true == 4)].mean(),
        "Destroyed called undamaged, on the whole map": 1 - in_force[true == 4].mean(),
        "Precision on the rest": harmed[rest & found].mean(),
        "Precision that the dock expects": ratio(own.rightly, own.called),
        "Recall on the rest": found[rest & harmed].mean(),
        "Recall that the dock expects": ratio(own.rightly, own.damaged),
        "Mean confidence": sure.mean(),
        "Share that is right": right.mean(),
        "Calibration error, in ten bins": np.abs(np.bincount(bins, sure - right)).sum() / len(sure),
        "Levels of damage that are named": len(own.told) - 1,
    }


def grades(case: Path, out: Path, model: Path | None, count: int, draws: int) -> None:
    reference = open_graded(str(case / "buildings.gpkg"), None)
    features = reference.layer.features
    job = job_for(case, out, buildings=case / "buildings.gpkg", model=model)
    if not out.exists():
        run(job_for(case, out, buildings=job.buildings))
        if model:  # A network's run has features only once there are grades.
            some = np.flatnonzero(reference.positions == 1)[:MIN_GRADES]
            result = open_result(out)
            log(result, features.shapes[some], reference.positions[some], verdicts.BUILDING)
            run(job)
    buildings = read_embeddings(out)
    assert buildings is not None
    assert features.fids is not None
    by_id = dict(zip(features.fids.tolist(), reference.positions.tolist(), strict=True))
    true, rows = np.array([by_id[fid] for fid in buildings.fids.tolist()]), []
    for seed in range(draws):
        given, estimate = follow_queue(buildings, true, np.full(len(true), NO_GRADE), count, seed)
        rows.append(measures(true, given, estimate))
    for name in rows[0]:
        figures = [row[name] for row in rows]
        print(f"| {name} | {np.mean(figures):.3f} | {min(figures):.2f} to {max(figures):.2f} |")
    started = time.process_time()
    learn(buildings, given)
    print(f"Learning from {count} grades took {time.process_time() - started:.2f} s.")


def clicks(case: Path, out: Path, count: int) -> None:
    shutil.rmtree(out, ignore_errors=True)
    run(job := job_for(case, out))
    reference, result = open_graded(str(case / "buildings.gpkg"), None), open_result(out)
    known = np.isin(reference.positions, LEVELS)
    shapes, levels = reference.layer.features.repaired[known], reference.positions[known]
    outlines: dict[int, shapely.Geometry] = {}
    for tried, row in enumerate(np.random.default_rng(0).permutation(len(shapes)).tolist(), 1):
        at = shapes[row].point_on_surface()
        try:
            own = shapely.from_wkb(run(ProposeJob(str(out), at.x, at.y)).figures["wkb"])
        except UserError:  # Alignment leaves a strip at the scene's edge without imagery.
            continue
        if own.intersection(shapes[row]).area >= _FITS * own.union(shapes[row]).area:
            outlines[row] = own
        if len(outlines) == count:
            print(f"{count} of {tried} proposals fitted.")
            break
    log(result, np.array([*outlines.values()]), levels[[*outlines]], verdicts.DRAWN)

    def true_levels(found: np.ndarray) -> np.ndarray:
        """0 for a shape of which under a third is a building."""
        rows, others, shared = overlaps(found, shapes)
        order, true = np.argsort(shared), np.zeros(len(found), int)
        true[rows[order]] = levels[others[order]]
        return np.where(np.bincount(rows, shared, len(found)) >= shapely.area(found) / 3, true, 0)

    def score(title: str) -> None:
        standing = [b for b in assess(out, decisions(open_result(out))).buildings if b.level]
        found = np.array([each.shape for each in standing])
        _, others, shared = overlaps(shapely.make_valid(found), shapes)
        hit = np.bincount(others, shared, len(shapes)) >= shapely.area(shapes) / 3
        by_area = 2 * shared.sum() / (shapely.area(found).sum() + shapely.area(shapes).sum())
        real = (true_levels(found) > 0).mean()
        print(f"{title}: {len(found)} shapes, {real:.0%} on buildings; {hit.mean():.0%} of the")
        print(f"  {len(shapes)} buildings found; F1 by area {by_area:.2f}.")

    run(job)
    score(f"From {count} outlines")
    buildings, listed = read_embeddings(out), read_features(out, "buildings").repaired
    assert buildings is not None
    first = np.where(np.arange(len(listed)) < count, true_levels(listed), NO_GRADE)
    given, _ = follow_queue(buildings, true_levels(listed), first, 100, 0)
    log(result, listed[given != first], given[given != first], verdicts.BUILDING)
    score("After 100 more grades")
    run(job)
    score("Found again")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("grades", "clicks"))
    for name in ("case", "out", "--model"):
        parser.add_argument(name, type=Path)
    for name, default in (("--count", None), ("--draws", 10)):
        parser.add_argument(name, type=int, default=default)
    given = parser.parse_args()
    if given.part == "grades":
        grades(given.case, given.out, given.model, given.count or 100, given.draws)
    else:
        clicks(given.case, given.out, given.count or 30)


if __name__ == "__main__":
    main()
