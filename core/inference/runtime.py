"""ONNX Runtime sessions: on a GPU where that is right and faster, and never reporting home."""

from __future__ import annotations

import contextlib
import ctypes
import hashlib
import io
import os
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..contract.errors import is_out_of_memory
from ..tiling.runner import core_count, thread_count
from . import trials

# The library reads this as it is imported. Nothing else in the engine imports it.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import onnxruntime

onnxruntime.disable_telemetry_events()
onnxruntime.set_default_logger_severity(4)

VERSION: str = onnxruntime.__version__

# Gives a graph that computes the same as a model, or None.
Rewrite = Callable[[bytes], bytes | None]


@dataclass(frozen=True)
class ExecutionProvider:
    name: str
    title: str
    options: dict[str, str]


# By the device's name in `run.json`. The first that the library offers is tried.
_GPUS = {
    "cuda": ExecutionProvider(
        "CUDAExecutionProvider", "CUDA", {"cudnn_conv_algo_search": "HEURISTIC"}
    ),
    # A laptop's first adapter is its weaker one.
    "directml": ExecutionProvider(
        "DmlExecutionProvider",
        "DirectML",
        {"performance_preference": "high_performance", "device_filter": "gpu"},
    ),
    # The older format and the Neural Engine would compute in float16.
    "coreml": ExecutionProvider(
        "CoreMLExecutionProvider",
        "CoreML",
        {"ModelFormat": "MLProgram", "MLComputeUnits": "CPUAndGPU"},
    ),
}
_CPU = "CPUExecutionProvider"
_SAMPLE_PX, _SMALL_PX = 512, 64
# Ten times what the shorter mantissa of NVIDIA's TF32 can be expected to cause.
_MOST_DEVIATION = 0.01
_tile_threads: ContextVar[int] = ContextVar("tile_threads")


class Session:
    """A model that several tile threads can run. If the GPU fails at any time, the CPU takes over.

    A GPU is first tried on windows of `side_px`, unless the caller will compare it (`on_trial`).
    `warnings` says when it has failed, and `note` why one that works is not used.
    """

    def __init__(
        self,
        model: bytes,
        *,
        device: str = "auto",
        side_px: int | None = None,
        on_trial: bool = False,
    ) -> None:
        self.warnings: list[str] = []
        self.note = ""
        self.content, self.side_px, self._choice = model, side_px, device
        self._lock = threading.Lock()
        self._session = _open(model)
        self._rewrite: Rewrite | None = None
        if (gpu := usable_device(device)) != "cpu":
            try:
                self._try(gpu, on_trial=on_trial)
            except Exception:  # Whatever is wrong with the GPU's libraries, the CPU still works.
                self.warnings.append(
                    f"The {describe_device(gpu)} could not be started, so the CPU is used. "
                    "Updating its driver may help."
                )

    def __reduce__(self) -> tuple[Any, ...]:
        return _on_worker, (self.content, self._choice, self.side_px, self._rewrite)

    @property
    def device(self) -> str:
        return _device_of(self._session)

    def run_rewritten(self, rewrite: Rewrite) -> bool:
        """On a CPU, run what `rewrite` makes of the graph from now on, if it computes the same."""
        # Any program may have written the graph, and ONNX Runtime's errors have no common base.
        with contextlib.suppress(Exception):
            if self.device == "cpu" and (rewritten := rewrite(self.content)):
                other, inputs = _open(rewritten), _sample_inputs(self._session, _SMALL_PX, 1)
                given, right = (self._run(own, None, inputs) for own in (other, self._session))
                if trials.deviation(given, right) <= _MOST_DEVIATION / 10:
                    self._session, self._rewrite = other, rewrite
        return self._rewrite is rewrite

    def run(self, outputs: list[str], inputs: dict[str, Array]) -> list[Array]:
        session = self._session
        try:
            return self._run(session, outputs, inputs)
        except Exception as error:  # ONNX Runtime's errors have no common base.
            out_of_memory = is_out_of_memory(error)
            if _device_of(session) == "cpu":
                if out_of_memory:
                    raise MemoryError(str(error)) from error
                raise
        with self._lock:
            if self._session is session:
                self._session = _open(self.content)
                what = "ran out of memory" if out_of_memory else "failed"
                self.warnings.append(f"The GPU {what}, so the CPU did the rest of the work.")
        return self.run(outputs, inputs)

    def release_memory(self) -> None:
        """Give back what earlier runs needed on a CPU. The library does so only after a run."""
        if self.device == "cpu":
            options = onnxruntime.RunOptions()
            options.add_run_config_entry("memory.enable_memory_arena_shrinkage", "cpu:0")
            inputs = _sample_inputs(self._session, self.side_px or _SMALL_PX, 1)
            self._session.run(None, inputs, options)

    def _run(
        self, session: Any, outputs: list[str] | None, inputs: dict[str, Array]
    ) -> list[Array]:
        # DirectML crashes if two threads run one session.
        with self._lock if _device_of(session) == "directml" else contextlib.nullcontext():
            return list(session.run(outputs, inputs))

    def _try(self, device: str, *, on_trial: bool) -> None:
        cpu, gpu = self._session, _on_gpu(self.content, device)
        if on_trial:
            self._session = gpu
            return
        inputs, title = _sample_inputs(cpu, self.side_px or _SAMPLE_PX), describe_device(device)
        deviation = trials.remembered(
            ("deviation", VERSION, device, hashlib.sha256(self.content).hexdigest()),
            lambda: trials.deviation(self._run(gpu, None, inputs), self._run(cpu, None, inputs)),
        )
        if not deviation <= _MOST_DEVIATION:
            self.warnings.append(
                f"The {title} computes this model wrongly, so the CPU is used. "
                "Updating its driver may help."
            )
            return
        speed_up = trials.remembered(
            ("speed", VERSION, device, trials.structure_of(self.content)),
            lambda: self._seconds(cpu, inputs) / self._seconds(gpu, inputs),
        )
        if speed_up >= trials.LEAST_SPEED_UP:
            self._session = gpu
        else:
            self.note = f"The {title} has only {speed_up:.1f} times the CPU's speed."

    def _seconds(self, session: Any, inputs: dict[str, Array]) -> float:
        """With as many threads as work on tiles."""
        with ThreadPoolExecutor(count := thread_count()) as pool:
            return trials.seconds_per_run(
                lambda: list(pool.map(lambda _: self._run(session, None, inputs), range(count))),
                time.perf_counter,
            )


def usable_device(choice: str) -> str:
    """Where a model is likely to run, before there is one to try."""
    offered = onnxruntime.get_available_providers() if choice != "cpu" else []
    devices = (device for device, provider in _GPUS.items() if provider.name in offered)
    return next((device for device in devices if device != "cuda" or _has_cuda_device()), "cpu")


def describe_device(device: str) -> str:
    return f"GPU ({_GPUS[device].title})" if device in _GPUS else "CPU"


def write_folded(model: bytes, path: Path) -> None:
    """Write the model with its batch norms and constants folded in, still in standard ONNX."""
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.optimized_model_filepath = str(path)
    _open(model, options=options)


def _on_worker(model: bytes, device: str, side_px: int | None, rewrite: Rewrite | None) -> Session:
    """A cluster's worker has a thread for each of its cores, and gives each a tile."""
    token = _tile_threads.set(core_count())
    try:
        session = Session(model, device=device, side_px=side_px)
        if rewrite:
            session.run_rewritten(rewrite)
        return session
    finally:
        _tile_threads.reset(token)


def _on_gpu(model: bytes, device: str) -> Any:
    provider, options = _GPUS[device], onnxruntime.SessionOptions()
    options.enable_mem_pattern = device != "directml"
    with contextlib.redirect_stdout(io.StringIO()):
        if device == "cuda":
            onnxruntime.preload_dlls()
        session = _open(model, [(provider.name, provider.options), _CPU], options)
    if _device_of(session) != device:
        raise RuntimeError(f"{provider.name} was passed over")
    return session


def _open(model: bytes, providers: list[Any] | None = None, options: Any = None) -> Any:
    if options is None:
        options = onnxruntime.SessionOptions()
        # On a CPU, planning all of a run's memory gains no time, and nearly doubles the memory.
        options.enable_mem_pattern = False
    options.intra_op_num_threads = max(1, core_count() - _tile_threads.get(thread_count()) + 1)
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    # Only this format goes through `validation`.
    options.add_session_config_entry("session.load_model_format", "ONNX")
    session = onnxruntime.InferenceSession(model, options, providers=providers or [_CPU])
    # The library's own fallback prints to stdout, and is not safe among threads.
    session.disable_fallback()
    return session


def _sample_inputs(session: Any, side_px: int, area_px: int = _SAMPLE_PX**2) -> dict[str, Array]:
    (given,) = session.get_inputs()
    usual = max(1, area_px // side_px**2), 1, side_px, side_px
    shape = [
        own if isinstance(own, int) else size for own, size in zip(given.shape, usual, strict=True)
    ]
    data_type = np.float16 if given.type == "tensor(float16)" else np.float32
    return {given.name: trials.sample_batch(shape).astype(data_type)}


def _device_of(session: Any) -> str:
    """Where the session really runs. The library lists CUDA as available even without a GPU."""
    first = session.get_providers()[0]
    return next((device for device, provider in _GPUS.items() if provider.name == first), "cpu")


def _has_cuda_device() -> bool:
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return bool(driver.cuInit(0) == 0)
