"""How a network is trained, and for how long."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..contract.jobs.base import NetworkJob

SAMPLING = "Sampling the scene"
TRAINING = "Learning"

_WARM_UP = 0.1
# Validation has stopped improving when this many checks in a row add less than this to the best.
_PATIENCE, _LEAST_GAIN = 4, 0.005
# Stopping dead at a high learning rate would lose what the rate's decay gains. So the rest of the
# schedule is gone through, this many times as fast.
_HURRY = 4


@dataclass(frozen=True)
class Recipe:
    """`schedule` is a name in `rate`. With `momentum`, SGD replaces AdamW.

    With `muon`, that optimiser moves the hidden convolutions.
    """

    crop_px: int
    batch: int
    learning_rate: float
    weight_decay: float
    schedule: str = "one-cycle"
    momentum: float | None = None
    muon: bool = False

    def rate(self, spent: float) -> float:
        """The learning rate when this share of the budget is spent."""
        shares: dict[str, float] = {
            "one-cycle": min(0.04 + spent / _WARM_UP, 0.01 + (1 - spent) / (1 - _WARM_UP)),
            "constant": 1.0,
            "poly": (1 - spent) ** 0.9,
            "stairs": 0.1 ** ((spent >= 80 / 150) + (spent >= 120 / 150)),
        }
        return self.learning_rate * shares[self.schedule]


@dataclass(frozen=True)
class Budget:
    """Training ends when either runs out. `seconds` are of work; steps alone make it repeatable.

    A budget that the user did not set `stops_early` once validation has stopped improving.
    """

    seconds: float | None
    steps: int | None
    stops_early: bool = False

    @classmethod
    def of(cls, job: NetworkJob, *, steps: int) -> Budget:
        """The job's own budget, or else this many steps, however long they take."""
        if job.minutes is None and job.steps is None:
            return cls(None, steps, stops_early=True)
        return cls(None if job.minutes is None else 60 * job.minutes, job.steps)

    def expected_s(self, seconds_per_step: float) -> float:
        return min(self.seconds or np.inf, (self.steps or np.inf) * seconds_per_step)

    def spent(self, steps: int, seconds: float) -> float:
        return max(steps / (self.steps or np.inf), seconds / (self.seconds or np.inf))


def has_levelled_off(agreements: Sequence[float]) -> bool:
    earlier, latest = agreements[:-_PATIENCE], agreements[-_PATIENCE:]
    return bool(earlier) and max(latest) < max(earlier) + _LEAST_GAIN


def hurried(spent: float, since: float | None) -> float:
    """How far the schedule is when this share of the budget is spent."""
    return spent if since is None else since + _HURRY * (spent - since)
