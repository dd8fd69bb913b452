"""Choosing the fastest precision in which a model still gives the same classes."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np

from ..alignment.lattice import WINDOW_PX, shuffled_windows
from ..alignment.views import Layer
from ..arrays import Array, Floats
from ..outputs.resuming import resumable
from ..reporting import Reporter
from ..tiling.grid import Tile
from ..tiling.runner import first_results, thread_count
from ..tiling.tile_store import is_whole
from .card import LOGITS
from .model import Model
from .precisions import as_float16, as_int8
from .runtime import VERSION
from .trials import (
    LEAST_SPEED_UP,
    remembered,
    seconds_per_run,
    structure_of,
)

# What a model decides for a batch of inputs: one value for each pixel, cell or patch that counts.
Decide = Callable[[Model, Floats], Array]

LEAST_AGREEMENT = 0.99
# A smaller scene is done in float32 before a model would be quantised.
_FEWEST_SCENE_PX, _FEWEST_SAMPLED_PX = 2_000_000, 250_000
_BATCH_PX = 2**17
# A larger scene varies more, and has more to lose by a wrong choice. So it gets more windows.
_FEWEST_WINDOWS, _SCENE_PX_PER_WINDOW, _MOST_SAMPLE_BYTES = 32, 8_000_000, 100_000_000
# One odd window can sway a small validation, so most samples go there.
_CALIBRATE_EVERY = 4
# Partial quantisation takes the layers at the finest scales: most of the work, little of the error.
_FIRST_LAYERS = 1 / 3


def likeliest_cells(model: Model, batch: Floats) -> Array:
    (logits,) = model.run(batch, LOGITS)
    return logits[:, 0] > 0 if logits.shape[1] == 1 else np.asarray(logits.argmax(axis=1))


def tuned(
    model: Model,
    samples: Callable[[], Sequence[Floats]],
    precision: str,
    kept: Path,
    reporter: Reporter,
    *,
    decide: Decide = likeliest_cells,
) -> Model:
    """The model in int8 on a CPU and in float16 on a GPU, if that is faster and decides alike.

    `samples` gives inputs (channels, rows, columns) of one size from the user's scene. Some of them
    calibrate, and the others validate. The choice is kept in `kept`, since an interrupted job must
    go on in the same precision.
    """
    model.use_winograd()
    if precision != "auto" or model.foreign:
        return model
    inputs = samples()
    if sum(each[0].size for each in inputs) < _FEWEST_SAMPLED_PX or len(inputs) < 2:
        return model
    lower = "int8" if model.device == "cpu" else "float16"
    seen = hashlib.sha256(b"".join(each[:, ::8, ::8].tobytes() for each in inputs)).hexdigest()
    key = {"model": model.sha256, "precision": lower, "samples": seen}
    path = resumable(kept / "tuning", key, Reporter()) / "choice.npz"
    if is_whole(path):
        with np.load(path) as stored:
            converted = stored["content"].tobytes()
        return model.in_precision(lower, converted) if converted else model
    chosen = _compare_precisions(model, lower, inputs, decide, reporter)
    model.release_memory()
    converted = b"" if chosen is model else chosen.content
    np.savez(path, content=np.frombuffer(converted, np.uint8))
    return chosen


def sample_windows(*layers: Layer) -> list[Floats]:
    """Samples for `tuned`, from each of the layers in turn and from all over their scene."""
    scene = layers[0].grid
    if scene.land_px < _FEWEST_SCENE_PX:
        return []
    windows = shuffled_windows(scene)
    turns = {
        window: layers[index // _CALIBRATE_EVERY % len(layers)]
        for index, window in enumerate(windows)
    }

    def read(window: Tile) -> Floats | None:
        pixels = turns[window].read(window)
        return pixels.values if pixels.valid.mean() > 0.5 else None

    affordable = _MOST_SAMPLE_BYTES // (4 * layers[0].band_count * WINDOW_PX**2)
    wanted = min(scene.land_px // _SCENE_PX_PER_WINDOW, affordable)
    return first_results(read, windows, max(wanted, _FEWEST_WINDOWS))


def _compare_precisions(
    model: Model, precision: str, inputs: Sequence[Floats], decide: Decide, reporter: Reporter
) -> Model:
    """Speed comes first, as it is mostly known already."""
    validation = _batches([each for at, each in enumerate(inputs) if at % _CALIBRATE_EVERY])
    calibration = list(map(_stacked, _batches(inputs[::_CALIBRATE_EVERY])))

    @cache
    def converted(title: str) -> Model:
        return model.in_precision(precision, conversions[title](model.content))

    def speed_up(title: str) -> float:
        batch = _stacked(validation[0])
        return seconds_per_batch(model, batch) / seconds_per_batch(converted(title), batch)

    def decisions(own: Model) -> Array:
        with ThreadPoolExecutor(thread_count()) as pool:
            decided = pool.map(lambda batch: decide(own, _stacked(batch)), validation)
            return np.concatenate(list(decided), axis=None)

    conversions, right = _conversions(precision, calibration), None
    for title in conversions:
        try:
            # Measured once on a computer, or a close call would go either way from run to run.
            key = "speed", VERSION, model.device, structure_of(model.content), title
            if (faster := remembered(key, partial(speed_up, title))) < LEAST_SPEED_UP:
                reporter.say(f"{title}, the model has only {faster:.1f} times the speed.")
                break
            given = decisions(converted(title))
        except Exception as error:  # ONNX Runtime's errors have no common base.
            reporter.say(f"The model cannot be converted to {precision} ({type(error).__name__}).")
            break
        right = decisions(model) if right is None else right
        agreement = float((given == right).mean())
        reporter.say(
            f"{title}, the model agrees with float32 on {agreement:.2%} of a sample, at "
            f"{faster:.1f} times the speed."
        )
        if agreement >= LEAST_AGREEMENT:
            return converted(title)
    return model


def _conversions(precision: str, calibration: list[Floats]) -> dict[str, Callable[[bytes], bytes]]:
    """The fastest first."""
    if precision == "float16":
        return {"In float16": as_float16}
    return {
        "In int8": partial(as_int8, batches=calibration),
        "With only its first layers in int8": partial(
            as_int8, batches=calibration, share=_FIRST_LAYERS
        ),
    }


def _batches(inputs: Sequence[Floats]) -> list[Sequence[Floats]]:
    """Not stacked yet, which would double the memory of a large scene's samples."""
    size = max(1, _BATCH_PX // inputs[0][0].size)
    return [inputs[at : at + size] for at in range(0, len(inputs), size)]


def _stacked(batch: Sequence[Floats]) -> Floats:
    return np.stack(batch, dtype=np.float32)


def seconds_per_batch(model: Model, batch: Floats) -> float:
    """On the CPU in processor time, which other programs hardly sway."""
    clock = time.process_time if model.device == "cpu" else time.perf_counter
    return seconds_per_run(lambda: model.run(batch, LOGITS), clock)
