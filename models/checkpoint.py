"""The state of a training on disk, from which it goes on exactly as it would have."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor, nn, optim

_PARTS = ("network", "optimiser", "looked")


@dataclass
class State:
    """`looked_at_step` and `looked` are the step and the weights of the last look at the labels.

    `agreements` are those of each validation, and `hurried_from` is the share of the budget at
    which they levelled off.
    """

    step: int = 0
    seconds: float = 0.0
    looks: int = 0
    looked_at_step: int = 0
    agreements: list[float] = field(default_factory=list)
    hurried_from: float | None = None
    looked: dict[str, Tensor] = field(default_factory=dict, repr=False)


def weights_of(network: nn.Module) -> dict[str, Tensor]:
    return {
        name: tensor.cpu().contiguous().clone() for name, tensor in network.state_dict().items()
    }


def write_checkpoint(
    path: Path, state: State, network: nn.Module, optimiser: optim.Optimizer
) -> None:
    moments = {
        f"{index}/{name}": tensor.cpu().contiguous()
        for index, own in optimiser.state_dict()["state"].items()
        for name, tensor in own.items()
    }
    parts = zip(_PARTS, (weights_of(network), moments, state.looked), strict=True)
    tensors = {f"{part}/{name}": tensor for part, own in parts for name, tensor in own.items()}
    record = {name: value for name, value in asdict(state).items() if name != "looked"}
    partial = path.with_suffix(".part")
    partial.write_bytes(save(tensors, {"state": json.dumps(record)}))
    partial.replace(path)


def read_checkpoint(path: Path, network: nn.Module, optimiser: optim.Optimizer) -> State:
    """Restore the network and the optimiser. Without a whole checkpoint, training starts anew."""
    parts: dict[str, dict[str, Tensor]] = {part: {} for part in _PARTS}
    try:
        with safe_open(path, "pt") as file:
            record = json.loads(file.metadata()["state"])
            for key in file.keys():  # noqa: SIM118
                part, _, name = key.partition("/")
                parts[part][name] = file.get_tensor(key).clone()
    except (OSError, SafetensorError):
        return State()
    network.load_state_dict(parts["network"])
    parameters = [own for group in optimiser.param_groups for own in group["params"]]
    moments: dict[int, dict[str, Tensor]] = {}
    for key, tensor in parts["optimiser"].items():
        index, _, name = key.partition("/")
        # The fused optimiser walks a moment and its parameter in memory order, so they must match.
        like = parameters[int(index)].detach()
        laid_out = like.clone().copy_(tensor) if tensor.dim() else tensor
        moments.setdefault(int(index), {})[name] = laid_out
    optimiser.load_state_dict({**optimiser.state_dict(), "state": moments})
    return State(**record, looked=parts["looked"])
