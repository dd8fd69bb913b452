"""Other people's models in, and ours out."""

import json

import numpy as np
import onnx
import pytest
from builders import read_band, write_raster
from cartodiff.api import ClassifyJob, run
from cartodiff.core.alignment.align import align_images
from cartodiff.core.contract.errors import UserError
from cartodiff.core.contract.jobs.land_cover import TrainJob
from cartodiff.core.contract.jobs.tools import ExportJob
from cartodiff.core.inference.model import open_model
from cartodiff.core.inference.runtime import Session
from cartodiff.core.inference.upsampling import enlarge
from cartodiff.core.inputs.imagery import open_image
from cartodiff.core.methods.land_cover.sources import open_training
from cartodiff.core.tiling.grid import Tile
from forms import GRID, NAMES, painted, picture, true_classes, write_vector
from scipy.special import expit, softmax
from toy_models import GAIN, deepness_model, own_model

RGB = picture()


def view_of(path):
    return align_images([open_image(path)], GRID, lambda done: None)[0]


@pytest.fixture
def view(tmp_path):
    return view_of(write_raster(tmp_path / "image.tif", RGB))


def probabilities(path, view, tile=GRID.whole):
    model = open_model(path)
    frame = model.frame(tile)
    logits = model.read(view.read(frame).values, view).logits
    return softmax([enlarge(each, model.card.stride, tile.inside(frame)) for each in logits], 0)


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"last": "Identity"},
        {"shape": (2, 3, 250, 250), "tiles_overlap": 40},
        {"shape": ("n", 3, "y", "x"), "tile_size": 96},
        {"shape": ("n", 3, "y", "x"), "tiles_size": 96, "tiles_overlap": 0},
        {"class_names": b"{0: 'field', 2: 'water', 1: 'forest'}", "model_type": b"segmentor"},
        {"class_names": [dict(enumerate(NAMES))]},
    ],
)
def test_a_model_gets_the_bytes_divided_by_255(tmp_path, view, form):
    path = deepness_model(tmp_path / "a.onnx", **form)
    assert probabilities(path, view) == pytest.approx(softmax(GAIN * (RGB / 255), 0), abs=1e-4)
    card = open_model(path).card
    assert (tuple(c.name for c in card.legend.classes), card.resolution_m) == (NAMES, 1)


def test_standardisation_follows_the_division(tmp_path, view):
    mean, std = np.array([[0.485, 0.456, 0.406], [0.5, 1, 2]])
    path = deepness_model(
        tmp_path / "a.onnx", standardization_mean=list(mean), standardization_std=list(std)
    )
    wanted = softmax(GAIN * (RGB / 255 - mean[:, None, None]) / std[:, None, None], 0)
    assert probabilities(path, view) == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize(("last", "channels"), [("Sigmoid", 1), ("Identity", 1), ("Softmax", 3)])
def test_scores_under_seg_thresh_do_not_count(tmp_path, view, last, channels):
    kernel = np.reshape([2, -2, 0, 0, 3, -1, -1, 0, 2][: 3 * channels], (channels, 3, 1, 1))
    scores = np.tensordot(kernel[:, :, 0, 0], RGB / 255, 1)
    scores = {"Sigmoid": expit(scores), "Identity": scores, "Softmax": softmax(scores, 0)}[last]
    best = scores.max(0)
    threshold = 0.9 if last == "Identity" else float(best.max()) - 0.03
    assert 0 < (best < threshold).mean() < 1
    names = {0: "road"} if channels == 1 else dict(enumerate(NAMES))
    form = {"kernel": kernel, "last": last, "class_names": names, "seg_thresh": threshold}
    given = probabilities(deepness_model(tmp_path / "a.onnx", **form), view).argmax(0)
    wanted = np.where(best < threshold, 0, scores.argmax(0) + (channels == 1))
    assert (given == wanted)[abs(best - threshold) > 1e-4].all()


@pytest.mark.parametrize("last", ["Sigmoid", "Identity"])
def test_one_channel_is_a_class_against_the_background(tmp_path, view, last):
    kernel = np.reshape([4, -4, 0], (1, 3, 1, 1))
    path = deepness_model(tmp_path / "a.onnx", kernel=kernel, last=last, class_names={0: "road"})
    assert [c.name for c in open_model(path).card.legend.classes] == ["background", "road"]
    wanted = expit(4 * (RGB[0] / 255 - RGB[1] / 255))
    assert probabilities(path, view)[1] == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize("side", [64, 100])
def test_tiles_agree_though_the_model_sees_farther_than_the_overlap(tmp_path, view, side):
    kernel = np.random.default_rng(0).normal(0, 0.05, (3, 3, 41, 1))
    path = deepness_model(tmp_path / "a.onnx", kernel=kernel, shape=(1, 3, side, side))
    whole = probabilities(path, view)
    for tile in (Tile(37, 70, 50, 33), Tile(128, 0, 22, 170)):
        part = whole[:, *tile.inside(GRID.whole)]
        assert probabilities(path, view, tile) == pytest.approx(part, abs=1e-6)


@pytest.mark.parametrize("make", [own_model, deepness_model])
@pytest.mark.parametrize(("dtype", "gain"), [("uint8", 1), ("uint16", 16), ("float32", 0.002)])
def test_a_model_serves_any_depth(tmp_path, make, dtype, gain):
    values = open_image(painted(tmp_path / "a.tif")).read(GRID).values * gain
    image = write_raster(tmp_path / "b.tif", values.astype(dtype))
    run(ClassifyJob(make(tmp_path / "a.onnx"), image, tmp_path / "out.tif"))
    assert (read_band(tmp_path / "out.tif") == true_classes((1, 2, 3))).mean() > 0.995


@pytest.mark.parametrize(
    ("form", "words"),
    [
        ({"model_type": "Detector"}, "is a Detector"),
        ({"class_names": {1: "a", 2: "b", 3: "c"}}, "do not count from 0"),
        ({"class_names": {0: "a", 1: "b"}}, "names 2 classes, but gives 3"),
        ({"class_names": b"__import__('os').getcwd()"}, "metadata"),
        ({"standardization_std": [1, 0, 1]}, "out of range"),
        ({"standardization_mean": [0.5, 0.5]}, "metadata"),
        ({"resolution": "fine"}, "metadata"),
        ({"shape": (1, 256, 256, 3)}, "input of the shape"),
        ({"shape": ("n", 3, "y", "x"), "tile_size": 10**6}, "tile size"),
        ({"last": "GlobalAveragePool"}, "at each pixel"),
        ({"model_type": None, "class_names": None}, "does not describe"),
    ],
)
def test_what_cannot_be_used_is_named(tmp_path, form, words):
    with pytest.raises(UserError, match=rf"a\.onnx.*{words}"):
        open_model(deepness_model(tmp_path / "a.onnx", **form))


def test_a_foreign_model_is_not_trained_further(tmp_path, view):
    inputs = {"map": write_vector(tmp_path / "a.gpkg"), "image": view.image.path}
    with pytest.raises(UserError, match="cannot be trained further"):
        open_training(TrainJob(**inputs, start_from=deepness_model(tmp_path / "a.onnx")))


def test_an_export_gives_deepness_what_the_model_gives_us(tmp_path, view):
    ours, out = own_model(tmp_path / "a.onnx", gain=1), tmp_path / "out.onnx"
    run(ExportJob(ours, view.image.path, out, tile_size=128))
    model = onnx.load(out)
    onnx.checker.check_model(model)
    (taken,), (given,) = model.graph.input, model.graph.output
    for tensor in (taken, given):
        assert [dim.dim_value for dim in tensor.type.tensor_type.shape.dim] == [1, 3, 128, 128]
    metadata = {entry.key: json.loads(entry.value) for entry in model.metadata_props}
    assert metadata["class_names"] == {"0": "field", "1": "forest", "2": "water"}
    assert [metadata[k] for k in ("model_type", "resolution", "tile_size")] == [
        "Segmentor",
        100,
        128,
    ]

    mean, std = (np.reshape(metadata[f"standardization_{k}"], (3, 1, 1)) for k in ("mean", "std"))
    batch = np.float32((RGB[None, :, :128, :128] / 255 - mean) / std)
    (theirs,) = Session(out.read_bytes()).run([given.name], {taken.name: batch})
    inner, wanted = np.s_[:, 2:126, 2:126], probabilities(ours, view)
    assert theirs[0][inner] == pytest.approx(wanted[inner], abs=1e-4)
    assert probabilities(out, view) == pytest.approx(wanted, abs=1e-4)
