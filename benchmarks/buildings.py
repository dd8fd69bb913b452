"""Building change: on the real pair kahramanmaras, and on santa-rosa with simulated heights.

    python benchmarks/buildings.py CASES OUT [--part NAME]... [--steps N]

Parts: `checkpoints` runs without a model on the real pair, as it is and spoilt. `variants` trains
the three networks on the west of santa-rosa and tests them in the east. `map` runs the main job
there with and without heights. `register` checks a spoilt register there.
What is in OUT already is not made again.
"""

from __future__ import annotations

import argparse
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine
from buildings_heights import DATES, write_halves, write_raster
from cartodiff.api import DetectJob, EvaluateJob, TrainJob, run
from cartodiff.core.contract import results
from cartodiff.core.contract.jobs.buildings import VARIANTS, BuildingsDetectJob, BuildingsTrainJob
from cartodiff.core.inputs.surfaces import FOOT_M
from cartodiff.core.inputs.vectors import Features, read_polygons
from cartodiff.core.outputs.vectors import write_layer
from rasterio.warp import transform
from shapely import STRtree, area, box, contains_xy, intersection, point_on_surface, union_all
from shapely.affinity import translate


@dataclass(frozen=True)
class _Harm:
    """Done to the later surface model. `move` is in pixels, and with `homography` the later image
    moves too."""

    added_m: float = 0
    move: Affine = Affine.identity()  # noqa: RUF009
    unit_m: float = 1
    homography: bool = False


_HARMS = {
    "as it is": _Harm(),
    "35 m higher, 3 px east, 2 px south": _Harm(35, Affine.translation(3, 2)),
    "60 m lower, 6.5 px west, 4.5 px north": _Harm(-60, Affine.translation(-6.5, -4.5)),
    "20 px east, 45 px south": _Harm(0, Affine.translation(20, 45)),
    "in feet, labelled as metres": _Harm(unit_m=FOOT_M),
    "turned 2 degrees with its image": _Harm(0, Affine.rotation(2, (0, 1000)), homography=True),
}
# The avenue whose trees were felled, as two boxes in EPSG:32637. It is model-labelled.
_AVENUE = union_all([box(315150, 4161722, 315500, 4161754), box(315500, 4161700, 315680, 4161745)])


def checkpoints(cases: Path, out: Path, steps: int) -> None:
    points = json.loads((cases / "kahramanmaras/checkpoints.geojson").read_bytes())["features"]
    places = np.array([point["geometry"]["coordinates"] for point in points]).T
    xs, ys = transform("EPSG:4326", "EPSG:32637", *places)
    gone = np.array([point["properties"]["label"] == "demolished" for point in points])
    print("| Later surface model | Demolished found | Standing flagged | Felled trees | Objects |")
    for title in _HARMS:
        result = _real_result(cases, out, title)
        found = read_polygons(f"{result / results.CHANGES}|layername=objects", "result").features
        demolished = union_all(found.shapes[found.columns["to_class"] == "demolished"])
        flagged = contains_xy(union_all(found.shapes), xs, ys)
        with rasterio.open(result / results.HEIGHT_CHANGE) as dataset:
            felled = dataset.xy(*np.nonzero(dataset.read(1) * dataset.scales[0] < -3))
            felled_m2 = contains_xy(_AVENUE, *felled).sum() * dataset.res[0] ** 2
        print(
            f"| {title} | {contains_xy(demolished, xs, ys)[gone].sum()} of {gone.sum()} "
            f"| {flagged[~gone].sum()} of {(~gone).sum()} "
            f"| {intersection(demolished, _AVENUE).area:,.0f} of {felled_m2:,.0f} m2 "
            f"| {len(found)} |",
            flush=True,
        )


def variants(cases: Path, out: Path, steps: int) -> None:
    west, east = _halves(cases, out)
    footprints = [str(west / f"{date}.gpkg") for date in DATES]
    print("| Method | Changes | OA | Precision | Recall | F1 | Object F1 |")
    for variant in (None, *reversed(VARIANTS)):
        model = variant and out / f"{variant}.onnx"
        if variant and model and not model.exists():
            job = BuildingsTrainJob(str(model), **_inputs(west), variant=variant, steps=steps)
            run(replace(job, before_buildings=footprints[0], after_buildings=footprints[1]))
        for kind, dates in (("demolished", DATES), ("new", DATES[::-1])):
            result = out / f"{variant or 'heights'}-{kind}"
            detect = BuildingsDetectJob(str(result), **_inputs(east, dates))
            _run_once(replace(detect, model=str(model) if model else None))
            _show(f"{variant or 'no model'} | {kind}", result, east)


def with_map(cases: Path, out: Path, steps: int) -> None:
    west, east = _halves(cases, out)
    land_map, model = str(cases / "santa-rosa/map.gpkg"), out / "land-cover.onnx"
    if not model.exists():
        run(TrainJob(str(model), map=land_map, image=str(west / "before.tif"), steps=steps))
    job = DetectJob(map=land_map, **_inputs(east), model=str(model), mmu="50m2")
    print("| Main job | OA | Precision | Recall | F1 | Object F1 |")
    for title, own in (("without", replace(job, before_dsm=None, after_dsm=None)), ("with", job)):
        _run_once(replace(own, out=str(out / f"map-{title}")))
        _show(f"{title} heights", out / f"map-{title}", east)


def with_register(cases: Path, out: Path, steps: int) -> None:
    """The register is the earlier footprints, less a fifth of those that stay, and with copies of
    some on land without a building. Footprints under the MMU are not judged."""
    east, rng = _halves(cases, out)[1], np.random.default_rng(0)
    before, after = (read_polygons(str(east / f"{d}.gpkg"), "footprints").features for d in DATES)
    with rasterio.open(east / "truth.tif") as dataset:
        scene = box(*dataset.bounds)
    shapes = np.array([shape for shape in before.shapes if shape.within(scene)])
    tree, stays = STRtree(shapes), np.isin(shapes.astype(str), after.shapes.astype(str))
    dropped = stays & (rng.random(len(shapes)) < 0.2)
    moved = (translate(shape, *rng.uniform(-80, 80, 2)) for shape in shapes[::4])
    copies = [own for own in moved if own.within(scene) and not len(tree.query(own, "dwithin", 5))]
    path, result = out / "register.gpkg", out / "register"
    if not path.exists():
        write_layer(
            path, "register", Features(np.array([*shapes[~dropped], *copies]), before.crs, {})
        )
    _run_once(BuildingsDetectJob(str(result), **_inputs(east), register=str(path)))
    found = read_polygons(f"{result / results.CHANGES}|layername=objects", "result").features
    truths = {"demolished": shapes[~stays], "missing": shapes[dropped], "absent": np.array(copies)}
    print("| Kind | True | Found | Reported | Right |")
    for kind in sorted({*truths, *found.columns["to_class"]}):
        true, own = truths.get(kind, shapes[:0]), found.shapes[found.columns["to_class"] == kind]
        judged = true[area(true) >= 50]
        hits = STRtree(own).query(point_on_surface(judged), "intersects")[0]
        right = STRtree(true).query(point_on_surface(own), "intersects")[0]
        print(f"| {kind} | {len(judged)} | {len(set(hits))} | {len(own)} | {len(set(right))} |")


def _inputs(folder: Path, dates: tuple[str, ...] = DATES) -> dict[str, Any]:
    return {
        f"{role}{kind}": str(folder / f"{date}{kind}.tif")
        for role, date in zip(DATES, dates, strict=True)
        for kind in ("", "_dsm")
    }


def _run_once(job: DetectJob | BuildingsDetectJob) -> None:
    if not (Path(job.out) / results.RUN).exists():
        run(job)


def _real_result(cases: Path, out: Path, title: str) -> Path:
    result, harm = out / f"real-{list(_HARMS).index(title)}", _HARMS[title]
    inputs = _inputs(cases / "kahramanmaras")
    for name in ("after_dsm", "after")[: 1 + harm.homography]:
        with rasterio.open(inputs[name]) as dataset:
            values = dataset.read(masked=True)
            if name == "after_dsm":
                values = ((values + harm.added_m) / harm.unit_m).astype(np.float32)
            profile = {**dataset.profile, "transform": dataset.transform @ harm.move}
        inputs[name] = f"{result}-{name}.tif"
        write_raster(Path(inputs[name]), values.filled(profile["nodata"]), **profile)
    job = BuildingsDetectJob(str(result), **inputs)
    _run_once(replace(job, align="homography", tones="invariant") if harm.homography else job)
    return result


def _halves(cases: Path, out: Path) -> tuple[Path, Path]:
    if not (out / "east" / "after.gpkg").exists():
        write_halves(cases / "santa-rosa", _real_result(cases, out, "as it is"), out)
    return out / "west", out / "east"


def _show(title: str, result: Path, half: Path) -> None:
    """Every method is judged on the same pixels, so a hole in the heights counts as a miss."""
    with (
        rasterio.open(half / "truth.tif") as dataset,
        rasterio.open(result / results.CHANGE) as own,
    ):
        truth = dataset.read(1)
        found = own.read(1, window=own.window(*dataset.bounds), boundless=True)[truth != 255] == 1
    changed = truth[truth != 255] == 1
    hits = (found & changed).sum()
    figures = [(found == changed).mean(), hits / max(found.sum(), 1), hits / changed.sum()]
    figures.append(2 * hits / (found.sum() + changed.sum()))
    figures.append(run(EvaluateJob(str(result), str(half / "truth.tif"))).figures["object"]["f1"])
    print(f"| {title} | {' | '.join(f'{figure:.3f}' for figure in figures)} |", flush=True)


_PARTS = {
    "checkpoints": checkpoints,
    "variants": variants,
    "map": with_map,
    "register": with_register,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--part", action="append", choices=_PARTS)
    parser.add_argument("--steps", type=int, default=700)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.part or _PARTS:
        _PARTS[name](options.cases, options.out, options.steps)


if __name__ == "__main__":
    main()
