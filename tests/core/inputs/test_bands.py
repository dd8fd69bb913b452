"""Bands are matched by what they are: between dates, and with a model."""

import numpy as np
import pytest
import satellites as made
from builders import box, read_band, write_map
from cartodiff.api import DetectJob, run
from cartodiff.core.contract.errors import UserError
from cartodiff.core.contract.jobs.land_cover import CheckJob
from cartodiff.core.contract.products.kinds import kinds_named
from cartodiff.core.inference.model import open_model
from cartodiff.core.inputs.bands import chosen_alike, fit_bands, pair_bands
from cartodiff.core.inputs.imagery import open_image
from cartodiff.core.results.result import open_result
from cartodiff.core.results.stored_views import views_of
from forms import edited, texts_of
from satellites import CLOUD, TEN_M, ground, write
from toy_models import own_model

RGB = ("red", "green", "blue")
SIX = (*RGB, "nir", "swir1", "swir2")


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenes")
    return {
        "msi": str(made.sentinel(folder) / "MTD_MSIL2A.xml"),
        "oli": str(made.landsat(folder)),
        "tm": str(made.landsat(folder, "20040601", craft="LT05", cloud=CLOUD[::-1])),
    }


def stack(path, kinds, names=None):
    return edited(write(path, ground(*kinds).astype("float32")), descriptions=names or kinds)


@pytest.mark.parametrize(
    ("names", "kinds"),
    [
        (["Near-infrared", "Infra-red", "RED"], ["nir", "", "red"]),
        (
            ["coastal_blue", "green_i", "green", "RedEdge"],
            ["coastal", "green1", "green", "rededge1"],
        ),
        (["SWIR 1", "swir22", "nir08"], ["swir1", "swir2", "nir"]),
        (["0.4825 Micrometers", "640 nm", "660nm", "450-900 nm"], ["blue", "", "red", ""]),
        (["Green Bay 1", "Green Bay 2"], ["", ""]),
    ],
)
def test_names(names, kinds):
    assert list(kinds_named(names)) == kinds


def test_two_sensors_meet_in_the_bands_that_both_have(scenes):
    after, before = pair_bands(open_image(scenes["oli"]), open_image(scenes["tm"]))
    assert (after.bands, before.bands) == ((4, 3, 2, 5, 6, 7), (3, 2, 1, 4, 5, 7))
    assert "Only red, green, blue, nir, swir1 and swir2" in texts_of(after.notices)


def test_a_choice_for_one_date_is_found_in_the_other(scenes):
    after = open_image(scenes["oli"], bands=(5, 4, 3))
    assert chosen_alike(open_image(scenes["tm"]), after).bands == (4, 3, 2)
    before = open_image(scenes["tm"], bands=(4, 3, 2))
    assert pair_bands(open_image(scenes["msi"]), before)[0].bands == (8, 4, 3)


def test_no_band_that_is_read_is_said_to_be_left_out(scenes):
    usual, kinds = open_image(scenes["msi"]), (*RGB, "rededge1")
    assert "5 rededge1" in texts_of(usual.notices)
    chosen = open_image(scenes["msi"], bands=(4, 3, 2, 5))
    for image in (
        chosen_alike(usual, chosen),
        pair_bands(usual, chosen)[0],
        fit_bands(usual, len(kinds), "model.onnx", kinds),
    ):
        assert image.kinds == kinds and "5 rededge1" not in texts_of(image.notices)


def test_an_infrared_composite_meets_a_natural_one_in_red_and_green(tmp_path):
    natural = open_image(stack(tmp_path / "a.tif", RGB))
    infrared = open_image(stack(tmp_path / "b.tif", ("nir", "red", "green")))
    after, before = pair_bands(natural, infrared)
    assert (after.bands, before.bands) == ((1, 2), (2, 3)) and after.notices[-1].warning
    with pytest.raises(UserError, match=r"3 bands \(nir, red and green\).*--before-bands"):
        pair_bands(natural, infrared, for_model=True)


def test_a_model_gets_its_own_bands_in_its_own_order(scenes):
    fitted = fit_bands(open_image(scenes["msi"]), 3, "m.onnx", ("nir", "red", "swir1"))
    assert fitted.bands == (8, 4, 11)
    with pytest.raises(UserError, match=r"m\.onnx needs bands .* lacks: pan"):
        fit_bands(open_image(scenes["msi"]), 2, "m.onnx", ("red", "pan"))


def test_similar_bands_stand_in_on_another_sensor(scenes):
    kinds = open_image(scenes["msi"], bands=(4, 3, 2, 5, 6, 7, 8, 11, 12, 13)).kinds
    fitted = fit_bands(open_image(scenes["tm"]), len(kinds), "m.onnx", kinds)
    assert fitted.bands == (3, 2, 1, 3, 4, 4, 4, 5, 7, 4) and fitted.notices[-1].warning
    after = fit_bands(open_image(scenes["msi"]), len(kinds), "m.onnx", kinds)
    assert pair_bands(after, fitted, for_model=True)[1].bands == fitted.bands


def test_a_model_that_does_not_name_its_bands_gets_them_as_in_the_release(tmp_path, scenes):
    lengths = ("480 nm", "560 nm", "660 nm", "830 nm")
    image = open_image(stack(tmp_path / "a.tif", made.DOVE, lengths))
    assert image.bands == (3, 2, 1, 4) and fit_bands(image, 4, "m.onnx").bands == (1, 2, 3, 4)
    assert fit_bands(open_image(scenes["msi"]), 6, "m.onnx").kinds == SIX
    assert fit_bands(open_image(str(made.planet(tmp_path))), 4, "m.onnx").bands == (1, 2, 3, 4)


@pytest.fixture
def halves(tmp_path):
    shapes = (box(0, column, 96, 48, TEN_M.transform) for column in (0, 48))
    path = tmp_path / "map.gpkg"
    write_map(path, list(zip(shapes, ("field", "forest"), strict=True)))
    return path


def test_a_run_on_two_products(tmp_path, scenes, halves):
    before = made.landsat(tmp_path, "20040601", cloud=CLOUD[::-1])
    next(before.glob("*_B1.TIF")).unlink()
    inputs = {"map": halves, "before": before, "after": scenes["msi"], "mmu": "50px"}
    checked = run(CheckJob(**inputs))
    assert "Sentinel-2 L2A; bands 4 red, 3 green, 2 blue, 8 nir" in checked.summary
    quick = {"steps": 2, "network": "facnn", "width": 4, "align": "none", "keep_dates": True}
    run(DetectJob(**inputs, **quick, out=tmp_path / "out"))
    assert ((read_band(tmp_path / "out/change.tif") == 255) == CLOUD | CLOUD[::-1]).all()
    assert open_model(tmp_path / "out/model.onnx", device="cpu").card.band_kinds == SIX
    views = views_of(open_result(tmp_path / "out"))
    assert (views["after"].read(TEN_M.whole).valid == ~CLOUD).all()


def test_a_result_of_unscaled_values_goes_on_reading_those(tmp_path, halves):
    image = write(tmp_path / "a.tif", made.stored(RGB, made.NOWHERE))
    model, out = own_model(tmp_path / "m.onnx"), tmp_path / "out"
    run(DetectJob(map=halves, after=image, model=model, resolution=10, align="none", out=out))
    edited(image, scales=[1e-4] * 3)
    values = views_of(open_result(out))["after"].read(TEN_M.whole).values
    assert np.std(values) == pytest.approx(1, abs=0.1)
