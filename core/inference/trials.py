"""Trying another way to run a model. What a trial finds is kept, so that runs repeat."""

from __future__ import annotations

import hashlib
import json
import math
import platform
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import onnx

from ..arrays import Array, Floats
from ..contract.files import cache_folder

# Another way must be this much faster to be worth its small differences.
LEAST_SPEED_UP = 1.15

_LEAST_SECONDS = 0.15
_TRIES = 2


def remembered(key: Sequence[object], measure: Callable[[], float]) -> float:
    """What `measure` gave when this key first came up on this computer."""
    # A home folder on a network is shared by several computers.
    name = hashlib.sha256(json.dumps([platform.node(), *key]).encode()).hexdigest()[:32]
    path = cache_folder() / "trials" / name
    with suppress(OSError, ValueError):
        return float(path.read_bytes())
    value = measure()
    # Another job may have measured it meanwhile, and has gone on with its own figure.
    with suppress(OSError, ValueError):
        return float(path.read_bytes())
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(repr(value), encoding="ascii")
    return value


def structure_of(content: bytes) -> str:
    """Equal for models that differ in their weights, or a little in size, and so are as fast."""
    graph = onnx.load_from_string(content).graph
    weights = sum(math.prod(tensor.dims) for tensor in graph.initializer)
    parts = [node.op_type for node in graph.node], f"{weights:.1e}"
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def seconds_per_run(run: Callable[[], object], clock: Callable[[], float]) -> float:
    """The better of two tries, each long enough for Windows' coarse clock of processor time."""
    seconds = []
    for _ in range(_TRIES):
        started, until, count = clock(), time.perf_counter() + _LEAST_SECONDS, 0
        while not count or time.perf_counter() < until:
            run()
            count += 1
        seconds.append((clock() - started) / count)
    return max(min(seconds), 1e-9)


def sample_batch(shape: Sequence[int]) -> Floats:
    """Windows like standardised imagery: plots of 16 px with grain. Always the same ones."""
    rng, (count, bands, rows, cols) = np.random.default_rng(0), shape
    plots = rng.normal(0, 1, (count, bands, rows // 16 + 1, cols // 16 + 1))
    plots = plots.repeat(16, axis=2).repeat(16, axis=3)[:, :, :rows, :cols]
    return (plots + rng.normal(0, 0.3, tuple(shape))).astype(np.float32)


def deviation(given: Sequence[Array], right: Sequence[Array]) -> float:
    """The greatest error of any output, as a share of its size. Not a number counts as endless."""
    shares = []
    for own, wanted in zip(given, right, strict=True):
        if own.shape != wanted.shape or not np.isfinite(own).all():
            return float("inf")
        exact = wanted.astype(np.float64)
        shares.append(float(np.linalg.norm(own - exact) / (np.linalg.norm(exact) + 1e-12)))
    return max(shares)
