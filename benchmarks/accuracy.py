"""Accuracy on the benchmark cases, by the independent scorer.

    python benchmarks/accuracy.py CASES SCORER OUT [--case NAME]... [--part NAME]... [--seed N]

Parts: `default` is `detect` as it comes. The others run only if they are named: `trained` takes
a model from `train`, also with the paper's rule; `scratch` goes without ImageNet weights; and
`robustness` spoils the imagery. Results and models stay in OUT, and are not made again.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine
from cartodiff.api import DetectJob, TrainJob, run
from cartodiff.core.contract.results import MODEL, read_run
from cases import NAMES, Case

_COLUMNS = (
    *("Case", "Run", "Objects", "Object F1", "Recall", "Planted recall", "Strict F1"),
    *("Polygon F1", "Pixel F1", "Seconds"),
)


@dataclass(frozen=True)
class Trial:
    case: Case
    scorer: Path
    out: Path
    job: DetectJob

    def show(self, title: str, job: DetectJob) -> None:
        result = self.out / title.replace(" ", "-").replace(",", "")
        if not (kept := result.with_suffix(".json")).exists():
            kept.write_text(json.dumps(run(replace(job, out=str(result))).figures))
        score = self.case.score(self.scorer, result)
        figures = [score["object"]["f1"], score["object"]["recall"]]
        figures += [json.loads(kept.read_text()).get("planted_recall")]
        figures += [score["object"]["strict_f1"], score["polygon"]["f1"], score["pixel"]["f1"]]
        cells = [self.case.name, title, str(score["object"]["reported"])]
        cells += ["" if figure is None else f"{figure:.3f}" for figure in figures]
        seconds = sum(read_run(result).timings_s.values())
        print(f"| {' | '.join(cells)} | {seconds:.0f} |", flush=True)


def default(trial: Trial) -> None:
    trial.show("default", trial.job)


def trained(trial: Trial) -> None:
    job, model = trial.job, trial.out / MODEL
    if not model.exists():
        image = job.before or job.after
        run(TrainJob(map=job.map, out=str(model), image=image, seed=job.seed, mmu=job.mmu))
    job = replace(job, model=str(model))
    trial.show("plain", replace(job, compare="plain"))
    trial.show("model from train", job)


def scratch(trial: Trial) -> None:
    trial.show("no ImageNet weights", replace(trial.job, from_scratch=True))


def robustness(trial: Trial) -> None:
    if not trial.job.before:
        return
    job = replace(trial.job, model=str(trial.out / "default" / MODEL))
    default(trial)
    copy = trial.out / "copy.tif"
    trial.show("later image shifted", replace(job, after=_spoilt(job.after, copy, shift_px=8)))
    job = replace(job, before=job.after)
    trial.show("same image", job)
    trial.show("same image, shifted", replace(job, after=_spoilt(job.after, copy, shift_px=8)))
    trial.show("same image, recoloured", replace(job, after=_spoilt(job.after, copy, tint=0.35)))


def _spoilt(image: str, path: Path, *, shift_px: float = 0, tint: float = 0) -> str:
    """A copy whose georeference is off to the south-east, or that has a haze and a colour cast."""
    with rasterio.open(image) as source:
        values, crs = source.read(), source.crs
        transform = source.transform @ Affine.translation(0.8 * shift_px, 0.6 * shift_px)
    gamma = np.exp(np.linspace(-tint, tint, len(values)))[:, None, None]
    tinted = (values / 255) ** gamma * (255 - 120 * tint) + 100 * tint
    count, height, width = values.shape
    size = {"count": count, "height": height, "width": width, "dtype": "uint8", "tiled": True}
    with rasterio.open(path, "w", driver="GTiff", crs=crs, transform=transform, **size) as copy:
        copy.write(np.where(values.any(axis=0), np.rint(tinted), 0).astype(np.uint8))
    return str(path)


_PARTS: dict[str, Callable[[Trial], None]] = {
    f.__name__: f for f in (default, trained, scratch, robustness)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("cases", "scorer", "out"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--case", action="append")
    parser.add_argument("--part", action="append", choices=_PARTS)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(f"| {' | '.join(_COLUMNS)} |\n{'| --- ' * len(_COLUMNS)}|")
    for name in arguments.case or NAMES:
        case = Case.open(arguments.cases, name, arguments.out)
        out = arguments.out / f"{name}-seed{arguments.seed}"
        out.mkdir(parents=True, exist_ok=True)
        for part in arguments.part or ["default"]:
            _PARTS[part](Trial(case, arguments.scorer, out, case.job(arguments.seed)))


if __name__ == "__main__":
    main()
