"""Files as their publishers saved them, from opening to a result folder."""

import json

import numpy as np
import pytest
import shapely
from affine import Affine
from builders import read_band, read_layer, write_raster
from cartodiff.api import DetectJob, run
from cartodiff.core.contract.errors import UserError
from cartodiff.core.contract.jobs.land_cover import CheckJob
from cartodiff.core.inputs.imagery import open_image
from cartodiff.core.inputs.maps import open_map
from cartodiff.core.inputs.vectors import polygons_only

QUICK = {"steps": 2, "network": "facnn", "width": 4}


def detect(out, **options):
    run(DetectJob(**options, out=out, **QUICK))
    record = json.loads((out / "run.json").read_bytes())
    return [c["value"] for c in record["legend"]], record, read_band(out / "change.tif") != 255


def test_sheets_under_a_partial_map_with_255_as_a_class(real_data, tmp_path):
    folder = real_data / "files" / "new-brunswick"
    inputs = {"map": folder / "BakerLake_2017_clipped.gpkg", "after": folder}
    with pytest.raises(UserError, match="Quatreclasses, Cinqclasses"):
        run(CheckJob(**inputs))
    values, _, observed = detect(tmp_path, **inputs, class_field="quatreclasses")
    assert values == ["1", "2", "3", "4", "255"]
    assert (read_band(tmp_path / "old_map.tif") == 255).sum() * 0.25 == pytest.approx(1440, abs=5)
    assert observed.mean() == pytest.approx(0.51, abs=0.03)


def test_float_landsat_under_a_raster_map_in_another_crs(real_data, tmp_path):
    folder = real_data / "files" / "north-carolina"
    image = folder / "landsat_multiband.tif"
    values, record, observed = detect(tmp_path, map=folder / "strata.tif", after=image)
    assert values == list("1234567") and record["grid"]["resolution_m"] == 28.5
    assert not observed[read_band(image) == -99999].any() and observed.mean() > 0.8
    # The last class is too rare to learn.
    assert any(warning.endswith(": 7.") for warning in record["warnings"])
    assert not observed[read_band(tmp_path / "old_map.tif") == 7].any()


def test_float_landsat_under_scattered_polygons(real_data, tmp_path):
    folder = real_data / "files" / "north-carolina"
    inputs = {"map": folder / "landsat96_polygons.shp", "after": folder / "landsat_multiband.tif"}
    values, _, observed = detect(tmp_path, **inputs)
    assert len(values) == 7 and 0.005 < observed.mean() < 0.02


def test_text_codes(real_data, tmp_path):
    """The map comes without imagery, so noise lies under one of its sheets."""
    path = str(next((real_data / "files" / "peak-district").glob("*.shp")))
    features = open_map(path, class_field="Class_low").layer.features
    x, y = shapely.point_on_surface(polygons_only(features.shapes)[0]).coords[0]
    noise = np.random.default_rng(0).integers(1, 250, (3, 400, 400)).astype("u1")
    transform = Affine(1, 0, round(x) - 200, 0, -1, round(y) + 200)
    image = write_raster(tmp_path / "a.tif", noise, transform=transform, crs=features.crs)
    values, _, observed = detect(tmp_path / "out", map=path, after=image, class_field="class_low")
    assert len(values) == 18 and "H3b" in values and observed.any()
    assert len(read_layer(tmp_path / "out" / "old_map.gpkg", "old_map")) == len(features)


def test_a_png_that_lies_nowhere(real_data):
    with pytest.raises(UserError, match="not georeferenced"):
        open_image(str(next((real_data / "files" / "xbd" / "images").glob("*.png"))))


def test_sixteen_bits_on_two_grids_with_heights_in_their_crs(real_data):
    folder = real_data / "cases" / "kahramanmaras"
    before, after = (open_image(str(folder / f"{date}.tif")) for date in ("before", "after"))
    pixels = before.read(after.grid)
    assert after.grid.crs.to_epsg() == 32637
    assert pixels.valid.mean() > 0.5 and pixels.values.max() < 65535


def test_footprints_alone_have_a_background_all_over_the_scene(real_data):
    folder = real_data / "cases" / "santa-rosa"
    figures = run(CheckJob(map=folder / "footprints.gpkg", after=folder / "after.tif")).figures
    assert figures["unmapped"] == "background" and figures["overlap"]["mapped"] > 0.999
