"""ONNX Runtime sessions: on CUDA where it really loads, else on the CPU, and never reporting home."""

from __future__ import annotations

import contextlib
import ctypes
import io
import os
import sys
from typing import Any

from ..runner import core_count, thread_count

# The library reads this as it is imported. Nothing else in the engine imports it.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import onnxruntime

onnxruntime.disable_telemetry_events()
onnxruntime.set_default_logger_severity(4)

VERSION: str = onnxruntime.__version__

_CUDA = "CUDAExecutionProvider"
_CPU = "CPUExecutionProvider"


def open_session(model: bytes, *, device: str = "auto") -> Any:
    """A session that several tile threads can share. From bytes, a model can read no other file."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = max(1, core_count() - thread_count() + 1)
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    if device != "cpu" and _CUDA in onnxruntime.get_available_providers() and _has_cuda_device():
        # Whatever is wrong with the GPU's libraries, the CPU still works.
        with contextlib.suppress(Exception), contextlib.redirect_stdout(io.StringIO()):
            onnxruntime.preload_dlls()
            cuda = (_CUDA, {"cudnn_conv_algo_search": "HEURISTIC"})
            return onnxruntime.InferenceSession(model, options, providers=[cuda, _CPU])
    return onnxruntime.InferenceSession(model, options, providers=[_CPU])


def device_of(session: Any) -> str:
    """Where the session really runs. The library lists CUDA as available even without a GPU."""
    return "cuda" if session.get_providers()[0] == _CUDA else "cpu"


def _has_cuda_device() -> bool:
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return bool(driver.cuInit(0) == 0)
