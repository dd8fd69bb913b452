"""Which wiring of ChangeOS grades best, and how it does on a disaster that it has not seen.

    python benchmarks/damage_wiring.py CASES OUT [--steps 400] [--only NAME ...]

Each wiring is a damage decoder. They learn side by side on one encoder, from the same crops. That
takes a fraction of the time of separate trainings, and removes most of the chance between them.
Training leaves out damage-train's tornado. Each wiring is then a model in OUT, which is scored in
one pass.
"""

from __future__ import annotations

import argparse
import shutil
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pyogrio.raw
import rasterio
import shapely
import torch
from cartodiff.api import run
from cartodiff.core.contract import results
from cartodiff.core.contract.jobs.damage import DamageDetectJob, DamageTrainJob
from cartodiff.core.methods.damage.dataset import DamageDataset
from cartodiff.core.methods.damage.train import train
from cartodiff.core.reporting import Reporter
from cartodiff.core.tiling.grid import Tile
from cartodiff.models.devices import layout, stacked
from cartodiff.models.export import export_model
from cartodiff.models.networks.changeos import ChangeOs
from cartodiff.models.networks.layers import enlarge
from cartodiff.models.tasks import damage
from cartodiff.models.trainer import fit
from damage import COLUMNS, inputs, levels_in, show

WIRINGS = {
    "default": {},
    "published": {"both_dates": False},
    "unlinked": {"both_dates": False, "object_feature": False},
}
TORNADO = Tile(5120, 3072, 1024, 3072)
_CPU = torch.device("cpu")


@dataclass(frozen=True)
class SideBySide:
    networks: list[ChangeOs]
    dataset: DamageDataset
    resample_at = ()

    def loss(self, step: int) -> torch.Tensor:
        images, positions = zip(*self.dataset.samples.crops(self.dataset, step), strict=True)
        labels, first = stacked(positions, _CPU).long(), self.networks[0]
        before, after = first.encode(stacked(images, _CPU).contiguous(memory_format=layout(_CPU)))
        objects, place = first.locate(before)
        loss = damage.localisation_loss(enlarge(place.contiguous(), first.stride)[:, 0], labels)
        for network in self.networks:
            logits = enlarge(network.grade(before, after, objects).contiguous(), first.stride)
            own = damage.damage_loss(logits, labels) + 0.3 * damage.level_loss(logits, labels)
            loss = loss + own / len(self.networks)
        return loss

    def resample(self, step: int) -> None:
        """The grades are taken as they are."""

    def agreement(self) -> dict[str, float]:
        return {}


def train_all(out: Path, dataset: DamageDataset, path: Path, reporter: Reporter) -> None:
    torch.manual_seed(0)
    setup, networks, cards = damage.set_up(dataset, reporter, _CPU), [], []
    for changes in WIRINGS.values():
        design = replace(setup.card.network, options=setup.card.network.options | changes)
        network = damage.build(design, dataset.bands)
        for name, part in setup.network.named_children():
            if name.startswith(("encoder", "place")):
                setattr(network, name, part)
        networks.append(network)
        cards.append(replace(setup.card, network=design))
    joint = torch.nn.ModuleList(networks)
    joint.to(_CPU, memory_format=layout(_CPU))  # type: ignore[call-overload]
    task, checkpoint = SideBySide(networks, dataset), path.with_suffix(".checkpoint")
    recipe, budget = dataset.preset.recipe, dataset.budget
    outcome = fit(joint, task, recipe, budget, reporter, checkpoint)
    record = replace(setup.card.training, steps=outcome.steps, seconds=outcome.seconds)
    for name, network, card in zip(WIRINGS, networks, cards, strict=True):
        export_model(network, replace(card, training=record), out / f"{name}.onnx", setup.outputs)
    shutil.copyfile(out / "default.onnx", path)


def set_apart(case: Path, out: Path) -> None:
    """The tornado becomes a case of its own, and a mask hides it from training."""
    (out / "tornado").mkdir(parents=True, exist_ok=True)
    for name in ("before.tif", "after.tif", "truth.tif"):
        with rasterio.open(case / name) as source:
            size = {"height": TORNADO.height, "width": TORNADO.width}
            own = source.meta | size | {"transform": source.window_transform(TORNADO.window)}
            with rasterio.open(out / "tornado" / name, "w", **own) as target:
                target.write(source.read(window=TORNADO.window))
    if not (out / "mask.gpkg").exists():
        with rasterio.open(case / "truth.tif") as truth:
            boxes = [shapely.box(*truth.window_bounds(TORNADO.window))]
            layer = {"crs": truth.crs.to_wkt(), "geometry_type": "Polygon"}
        pyogrio.raw.write(out / "mask.gpkg", shapely.to_wkb(boxes), [], [], **layer)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("cases", "out"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--steps", type=int, default=400)
    parser.add_argument("--only", nargs="+", choices=WIRINGS, default=WIRINGS)
    given = parser.parse_args()
    case, out = given.cases / "damage-train", given.out
    set_apart(case, out)
    if not (out / "default.onnx").exists():
        paths = {"buildings": case / "buildings.gpkg", "cloud_mask": out / "mask.gpkg"}
        named = inputs(case, **paths, out=out / "joint.onnx")
        options: dict[str, Any] = {name: str(path) for name, path in named.items()}
        job = DamageTrainJob(**options, steps=given.steps)
        train(job, partial(train_all, out), Reporter())
    print(f"| | {COLUMNS} |")
    for name in given.only:
        for scene in (given.cases / "damage-test", out / "tornado"):
            result, model = out / f"{name}-{scene.name}", out / f"{name}.onnx"
            run(DamageDetectJob(**inputs(scene, model=model, passes=1, out=result)))
            truth, found = levels_in(scene / "truth.tif"), levels_in(result / results.DAMAGE)
            show(f"{name}, {scene.name}", truth, found)


if __name__ == "__main__":
    main()
