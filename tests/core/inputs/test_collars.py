"""Where an image shows nothing, declared or not."""

import numpy as np
import pytest
import rasterio
from affine import Affine
from builders import write_raster
from cartodiff.core.tiling.grid import Grid
from forms import GRID, converted, picture, pixels_of
from scipy import ndimage

RGB = picture()
ROWS, COLS = np.indices(GRID.shape)
CORNER = ROWS + 2 * COLS < 130


def filled(values, where, filler):
    values = values.copy()
    values[:, where] = filler
    return values


def assert_only_a_fringe_is_lost(valid, collar, fringe_px=3):
    assert not valid[collar].any()
    assert valid[~ndimage.maximum_filter(collar, 2 * fringe_px + 1)].all()


@pytest.mark.parametrize(
    ("dtype", "filler", "declared"),
    [
        ("uint8", 0, 0),
        ("uint8", 255, 255),
        ("uint16", 65535, 65535),
        ("int16", -1, -1),
        ("int16", -32768, None),
        ("float32", -99999, -99999),
        ("float32", -9999, None),
        ("float32", -3.4028235e38, None),
        ("float32", np.nan, np.nan),
        ("float32", np.nan, None),
        ("float64", np.inf, None),
    ],
)
def test_nodata_as_a_value(tmp_path, dtype, filler, declared):
    values = filled(RGB.astype(dtype), CORNER, filler)
    pixels = pixels_of(write_raster(tmp_path / "a.tif", values, nodata=declared))
    assert (pixels.valid == ~CORNER).all() and (pixels.values == RGB * ~CORNER).all()


@pytest.mark.parametrize(("filler", "declared"), [(-9999, None), (-5, -5), (0, None)])
def test_no_filler_seeps_into_a_coarser_grid(tmp_path, filler, declared):
    values = filled(np.full((1, *GRID.shape), 100, "f4"), CORNER, filler)
    coarse = Grid(GRID.crs, GRID.transform @ Affine.scale(3), 50, 56)
    pixels = pixels_of(write_raster(tmp_path / "a.tif", values, nodata=declared), coarse)
    assert pixels.values[0, pixels.valid] == pytest.approx(100) and pixels.valid.mean() > 0.7


def test_a_gap_in_one_band_is_a_gap_but_dark_water_is_not(tmp_path):
    values = RGB.copy()
    values[0, CORNER] = 0
    assert pixels_of(write_raster(tmp_path / "a.tif", values, nodata=0)).valid.all()
    holed = np.where(values == 0, np.nan, values).astype("f4")
    assert (pixels_of(write_raster(tmp_path / "b.tif", holed)).valid == ~CORNER).all()


@pytest.mark.parametrize("internal", [True, False])
def test_a_mask_band(tmp_path, internal):
    path = write_raster(tmp_path / "a.tif", RGB)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=internal), rasterio.open(path, "r+") as dataset:
        dataset.write_mask(~CORNER)
    assert (pixels_of(path).valid == ~CORNER).all()


@pytest.mark.parametrize(
    ("dtype", "filler"),
    [("uint8", 0), ("uint8", 255), ("uint16", 0), ("uint16", 65535), ("uint16", 2047),
     ("float32", 0), ("float32", -999), ("float32", 0.1), ("int16", -1), ("uint16", 9999),
     ("uint8", 1), ("uint8", 128), ("uint8", [[255], [0], [255]])],
)  # fmt: skip
def test_an_undeclared_collar(tmp_path, dtype, filler):
    path = write_raster(tmp_path / "a.tif", filled(RGB.astype(dtype), CORNER, filler))
    assert_only_a_fringe_is_lost(pixels_of(path).valid, CORNER)


@pytest.mark.parametrize("filler", [0, 255])
def test_a_collar_that_is_only_a_sliver(tmp_path, filler):
    sliver = ROWS < 4 - COLS / 40
    path = write_raster(tmp_path / "a.tif", filled(RGB, sliver, filler))
    assert_only_a_fringe_is_lost(pixels_of(path).valid, sliver)


@pytest.mark.parametrize("filler", [0, 255])
@pytest.mark.parametrize(
    ("name", "driver", "quality"), [("a.jpg", "JPEG", 75), ("a.jp2", "JP2OpenJPEG", 10)]
)
def test_a_collar_after_lossy_compression(tmp_path, name, driver, quality, filler):
    source = write_raster(tmp_path / "a.tif", filled(RGB, CORNER, filler))
    path = converted(source, tmp_path / name, driver, quality=quality)
    assert_only_a_fringe_is_lost(pixels_of(path).valid, CORNER, fringe_px=5)


@pytest.mark.parametrize(("filler", "declared"), [(0, 0), (255, 255), (128, None)])
def test_ripples_in_a_declared_or_grey_collar(tmp_path, filler, declared):
    options = {"nodata": declared, "compress": "jpeg", "photometric": "ycbcr", "tiled": True}
    path = write_raster(tmp_path / "a.tif", filled(RGB, CORNER, filler), **options)
    assert_only_a_fringe_is_lost(
        pixels_of(path).valid, CORNER, fringe_px=19 if filler == 128 else 5
    )


def test_two_fills_in_one_image(tmp_path):
    values = filled(filled(RGB.astype("i2"), CORNER, -1), ROWS > 120, 7777)
    valid = pixels_of(write_raster(tmp_path / "a.tif", values)).valid
    assert_only_a_fringe_is_lost(valid, CORNER | (ROWS > 120))


def test_calm_water_and_a_drawings_colours_are_no_fill(tmp_path):
    sea = filled(filled(RGB, ROWS < 60, [[40], [61], [80]]), ROWS < 40, [[40], [60], [80]])
    drawing = filled(np.full_like(RGB, 90), CORNER, 128)
    for values in (sea, drawing):
        assert pixels_of(write_raster(tmp_path / "a.tif", values)).valid.all()


def test_dark_water_at_the_edge_of_a_jpeg_is_observed(tmp_path):
    path = write_raster(tmp_path / "a.tif", filled(RGB, ROWS < 48, 9), compress="jpeg")
    assert pixels_of(path).valid.all()


@pytest.mark.parametrize("collar", [CORNER, ROWS < 0])
def test_an_overexposed_roof_and_a_deep_shadow_are_observed(tmp_path, collar):
    values = filled(RGB, collar, 255)
    values[:, 80:130, 90:150], values[:, 20:28, 100:160] = 255, 0
    assert_only_a_fringe_is_lost(pixels_of(write_raster(tmp_path / "a.tif", values)).valid, collar)


@pytest.mark.parametrize("filler", [0, 255])
def test_tiles_agree_on_a_collar(tmp_path, filler):
    source = write_raster(tmp_path / "a.tif", filled(RGB, CORNER, filler))
    path = converted(source, tmp_path / "a.jpg", "JPEG")
    whole = pixels_of(path).valid
    for tile in GRID.whole.split(37):
        assert (pixels_of(path, GRID.at(tile)).valid == whole[tile.inside(GRID.whole)]).all()
