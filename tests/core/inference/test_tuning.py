from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import onnx
import pytest
import rasterio
from builders import read_band, write_raster
from cartodiff.api import ClassifyJob, run
from cartodiff.core.inference import tuning
from cartodiff.core.inference.model import open_model
from cartodiff.core.inference.precisions import as_float16
from cartodiff.core.inputs.imagery import Pixels
from cartodiff.core.reporting import Reporter
from forms import GRID


@pytest.fixture(scope="module")
def samples(town):
    with rasterio.open(town.after) as image:
        values = image.read(out_dtype="f4")
    values = (values - values.mean((1, 2), keepdims=True)) / values.std((1, 2), keepdims=True)
    return [values[:, r : r + 192, c : c + 192] for r in (0, 200, 400) for c in (0, 200, 400)]


@pytest.fixture(autouse=True)
def seconds(monkeypatch, tmp_path):
    """What each precision is said to take, as a test must not depend on the clock."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    taken = {"float32": 3, "int8": 1}
    monkeypatch.setattr(tuning, "seconds_per_batch", lambda model, batch: taken[model.precision])
    return taken


def tune(path, samples, folder, precision="auto", **options):
    return tuning.tuned(open_model(path), lambda: samples, precision, folder, Reporter(), **options)


def test_int8_agrees_cannot_saturate_and_is_kept_for_a_resumed_job(
    town_model, samples, tmp_path, seconds
):
    model, batch = tune(town_model, samples, tmp_path), np.stack(samples[:3])
    original = open_model(town_model)
    assert (model.precision, model.sha256) == ("int8", original.sha256)
    same = tuning.likeliest_cells(model, batch) == tuning.likeliest_cells(original, batch)
    assert same.mean() > 0.98
    tensors = map(
        onnx.numpy_helper.to_array, onnx.load_from_string(model.content).graph.initializer
    )
    assert max(np.abs(t.astype(int)).max() for t in tensors if t.dtype == np.int8) in (63, 64)

    seconds["int8"] = 4
    assert tune(town_model, samples, tmp_path).content == model.content


def test_a_speed_is_measured_once_for_a_network_on_a_computer(
    town_model, samples, tmp_path, seconds, monkeypatch
):
    seconds["int8"] = 4
    assert tune(town_model, samples[:7], tmp_path / "first").precision == "float32"
    seconds["int8"] = 1
    monkeypatch.setattr(tuning, "as_int8", lambda *given, **more: pytest.fail("converted again"))
    assert tune(town_model, samples[:7], tmp_path / "second").precision == "float32"


def test_a_precision_that_decides_otherwise_is_not_used(town_model, samples, tmp_path):
    def finely(model, batch):
        return model.run(batch, "logits")[0].round(2)

    assert tune(town_model, samples, tmp_path, decide=finely).precision == "float32"


def test_the_first_layers_alone_are_the_second_choice(town_model, samples, tmp_path):
    def int8_layers(model):
        weights = onnx.load_from_string(model.content).graph.initializer
        return sum(w.data_type == onnx.TensorProto.INT8 and len(w.dims) == 4 for w in weights)

    def fussily(model, batch):
        return np.array([int8_layers(model) > 10])

    assert int8_layers(tune(town_model, samples, tmp_path, decide=fussily)) == 10


def test_float32_can_be_asked_for_and_a_small_scene_gets_it(town_model, samples, tmp_path):
    assert tune(town_model, samples, tmp_path, "float32").precision == "float32"
    assert tune(town_model, samples[:2], tmp_path).precision == "float32"


def test_int8_is_the_default_of_a_job(town, town_model, tmp_path):
    with rasterio.open(town.after) as image:
        place = {"transform": image.transform, "crs": image.crs}
        path = write_raster(tmp_path / "a.tif", np.tile(image.read(), 5), **place)
    job, heard = ClassifyJob(town_model, path, tmp_path / "tuned.tif"), []
    run(job, listener=heard.append)
    run(replace(job, out=tmp_path / "plain.tif", precision="float32"))
    assert "on the CPU, in int8" in str(heard)
    assert 0.98 < (read_band(job.out) == read_band(tmp_path / "plain.tif")).mean() < 1


def test_float16_for_a_gpu_computes_the_same(town_model, samples):
    model = open_model(town_model)
    half = model.in_precision("float16", as_float16(model.content))
    assert len(half.content) < 0.6 * len(model.content)
    np.testing.assert_allclose(
        half.read(samples[0]).logits, model.read(samples[0]).logits, atol=0.1
    )


@pytest.mark.parametrize(
    ("side_px", "bands", "windows"),
    [(3_000, 3, 32), (20_000, 3, 50), (90_000, 3, 127), (90_000, 16, 32)],
)
def test_a_larger_scene_gives_more_samples_as_far_as_memory_allows(side_px, bands, windows):
    def read(tile):
        return Pixels(np.broadcast_to(np.float32(0), (bands, *tile.shape)), np.ones(tile.shape))

    grid = replace(GRID, height=side_px, width=side_px)
    layer = SimpleNamespace(grid=grid, band_count=bands, read=read)
    assert len(tuning.sample_windows(layer)) == windows
