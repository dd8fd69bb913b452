"""ImageNet weights for an encoder, from the cache or from a folder that the user names."""

from __future__ import annotations

import os

from safetensors import SafetensorError
from safetensors.torch import load_file
from torch import Tensor

from ...core.contract.errors import UserError
from ...core.contract.jobs.base import NetworkJob
from ...core.contract.weights import (
    RESNET18,
    RESNET50,
    PretrainedWeights,
)
from ...core.pretrained import FOLDER_VARIABLE, weights_file
from ...core.reporting import Reporter
from .encoders import ResNet

# The deeper networks start from the shallower one with the same blocks, unless the user's folder
# holds their own weights.
_STARTS = {"resnet18": RESNET18, "resnet34": RESNET18, "resnet50": RESNET50, "resnet101": RESNET50}


def pretrain(encoder: ResNet, job: NetworkJob, reporter: Reporter) -> bool:
    """Give the encoder ImageNet weights, unless the job wants none. Says whether it has them."""
    if job.from_scratch:
        reporter.warn("Training starts without ImageNet weights, and will be much less accurate.")
        return False
    start, folder = _STARTS[encoder.name], job.weights
    weights = load_weights(start, folder, reporter)
    try:
        encoder.start_from(weights)
    except (KeyError, RuntimeError) as error:
        raise UserError(
            f"The weights in {folder or os.environ.get(FOLDER_VARIABLE)} are not those of a "
            f"{encoder.name.replace('resnet', 'ResNet-')}.",
            f"Save {start.url} there.",
            str(error),
        ) from error
    return True


def load_weights(
    weights: PretrainedWeights, folder: str | None, reporter: Reporter
) -> dict[str, Tensor]:
    path, remedy = weights_file(weights, folder, reporter), f"Save {weights.url} there."
    try:
        return load_file(path)
    except (SafetensorError, OSError) as error:
        raise UserError(f"The weights file {path} is damaged.", remedy, str(error)) from error
