"""When a GPU is used. It is a stand-in around a real session on the CPU."""

import ctypes
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from cartodiff.core.inference import runtime, trials
from cartodiff.core.inference.model import open_model
from toy_models import GAIN, deepness_model, own_model, segment_model

CPU = "CPUExecutionProvider"
PROVIDERS = {
    "cuda": "CUDAExecutionProvider",
    "directml": "DmlExecutionProvider",
    "coreml": "CoreMLExecutionProvider",
}
VALUES = np.ones((3, 32, 32), np.float32)


class Gpu:
    """`distort` is applied to its outputs. The CPU takes one second, and it takes `seconds`."""

    def __init__(self):
        self.device, self.distort, self.seconds = "cuda", lambda output: output, 0.1
        self.start = lambda: self
        self.cpu, self.runs = None, 0

    def get_providers(self):
        return [PROVIDERS[self.device]]

    def disable_fallback(self):
        pass

    def run(self, outputs, inputs):
        self.runs += 1
        return [self.distort(output) for output in self.cpu.run(outputs, inputs)]


@pytest.fixture
def gpu(monkeypatch, tmp_path):
    card, library = Gpu(), runtime.onnxruntime
    real = library.InferenceSession

    def start(model, options, providers):
        card.cpu = real(model, options, providers=[CPU])
        return card.cpu if providers == [CPU] else card.start()

    def seconds_per_run(run, clock):
        before = card.runs
        run()
        return card.seconds if card.runs > before else 1.0

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(ctypes, "CDLL", lambda name: SimpleNamespace(cuInit=lambda flags: 0))
    monkeypatch.setattr(library, "get_available_providers", lambda: [*card.get_providers(), CPU])
    monkeypatch.setattr(library, "preload_dlls", lambda: None)
    monkeypatch.setattr(library, "InferenceSession", start)
    monkeypatch.setattr(trials, "seconds_per_run", seconds_per_run)
    return card


@pytest.fixture
def path(tmp_path):
    return own_model(tmp_path / "a.onnx")


def failing(message):
    def fail(*_):
        raise RuntimeError(message)

    return fail


@pytest.mark.parametrize(
    ("device", "write"),
    [("cuda", own_model), ("directml", deepness_model), ("coreml", segment_model)],
)
def test_a_gpu_that_is_right_and_faster_is_used(gpu, tmp_path, device, write):
    gpu.device, gpu.distort = device, lambda output: output * 1.001
    write(tmp_path / "a.onnx")
    model = open_model(tmp_path / "a.onnx")
    assert (model.device, model.warnings) == (device, [])


@pytest.mark.parametrize("fault", ["library", "passed over", "old card"])
def test_a_gpu_that_does_not_start(gpu, path, fault):
    if fault == "old card":
        gpu.distort = failing("no kernel image is available for execution on the device")
    else:
        gpu.start = failing("libcudnn.so.9") if fault == "library" else lambda: gpu.cpu
    model = open_model(path)
    assert model.device == "cpu" and "(CUDA) could not be started" in model.warnings[0]
    assert (model.read(VALUES).logits == GAIN).all()


@pytest.mark.parametrize("distort", [lambda o: o[..., ::-1], lambda o: o * np.nan, np.zeros_like])
def test_a_gpu_that_computes_wrongly_is_not_used(gpu, path, distort):
    gpu.distort = distort
    model = open_model(path)
    assert model.device == "cpu" and "computes this model wrongly" in model.warnings[0]


@pytest.mark.parametrize(("first", "then", "device"), [(2, 0.1, "cpu"), (0.1, 2, "cuda")])
def test_the_faster_is_used_and_stays_so_whatever_the_clock_says_later(
    gpu, path, first, then, device
):
    for gpu.seconds in (first, then):
        model = open_model(path)
        assert (model.device, model.warnings) == (device, [])
        assert ("0.5 times the CPU's speed" in model.device_note) == (device == "cpu")


def test_a_gpu_is_left_alone_when_the_cpu_is_chosen(gpu, path):
    gpu.start = failing("started")
    assert open_model(path, device="cpu").warnings == []


@pytest.mark.parametrize(
    ("message", "words"),
    [
        ("Failed to allocate memory for requested buffer", "ran out of memory"),
        ("CUDNN 5", "failed"),
    ],
)
def test_a_gpu_that_fails_among_threads(gpu, path, message, words):
    gpu.device = "directml"
    model = open_model(path)
    assert model.device == "directml"
    gpu.distort = failing(message)
    with ThreadPoolExecutor(4) as pool:
        assert all((each.logits == GAIN).all() for each in pool.map(model.read, [VALUES] * 8))
    assert model.device == "cpu"
    assert model.warnings == [f"The GPU {words}, so the CPU did the rest of the work."]


def test_the_cpu_has_nothing_to_fall_back_on(monkeypatch):
    cpu = SimpleNamespace(get_providers=lambda: [CPU], disable_fallback=lambda: None)
    cpu.run = failing("std::bad_alloc")
    monkeypatch.setattr(runtime.onnxruntime, "InferenceSession", lambda *_, providers: cpu)
    with pytest.raises(MemoryError):
        runtime.Session(b"", device="cpu").run([], {})
