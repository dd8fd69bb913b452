"""Training a land-cover network as Zhang et al. (2019) do: on all tiles, to the last step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from ...core.arrays import NO_CLASS
from ...core.contract.run_record import Architecture
from ...core.inference.card import Card
from ...core.methods.land_cover.paper import Tiles
from ...core.methods.land_cover.weights import Scoring
from ...core.training.train import Dataset
from ..devices import run_network, stacked
from ..networks.facnn import Facnn, FacnnResNet
from ..networks.layers import enlarge
from .setup import Setup


@dataclass(frozen=True)
class TilesTask:
    """No label is corrected, and no ground is held out."""

    network: Facnn | FacnnResNet
    tiles: Tiles
    device: torch.device
    resample_at: tuple[float, ...] = ()

    def loss(self, step: int) -> Tensor:
        images, labels = zip(*self.tiles.batch(step), strict=True)
        logits = enlarge(run_network(self.network, images, self.device)[0], self.network.stride)
        targets = stacked(labels, self.device).long()
        return functional.cross_entropy(logits, targets, ignore_index=NO_CLASS)

    def resample(self, step: int) -> None:
        pass

    def agreement(self) -> dict[str, float]:
        return {}


def set_up_paper(
    network: Facnn | FacnnResNet,
    design: Architecture,
    dataset: Dataset[Any, Any],
    device: torch.device,
) -> Setup:
    """The network is FACNN, unless it is that of a model to start from."""
    tiles: Tiles = dataset.samples
    scoring = Scoring.for_training(tiles.scale, dataset.resolution_m, dataset.bands, by_probe=None)
    card = Card(
        *(dataset.legend, dataset.bands, dataset.resolution_m, network.stride, network.halo_px),
        network=design,
        unlearnt=dataset.unlearnt,
        zoom=tiles.scale.zoom,
    )
    task = TilesTask(network, tiles, device)
    return Setup(network, task, card, dataset, calibrate=scoring.to_settings)
