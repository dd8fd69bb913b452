"""Depths, bands and formats: each must read as the clean GeoTIFF does."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
from builders import METRES, UTM, write_raster
from cartodiff.core.alignment.align import align_images
from cartodiff.core.contract.errors import UserError
from cartodiff.core.inputs.bands import fit_bands, pair_bands
from cartodiff.core.inputs.imagery import open_image
from cartodiff.core.tiling.grid import Grid, Tile
from forms import GRID, converted, edited, picture, pixels_of, texts_of, write_vector
from PIL import Image
from rasterio.enums import ColorInterp

RGB = picture()
INFRARED = 255 - RGB[:1] // 2
OPAQUE = np.full_like(INFRARED, 255)


@pytest.fixture
def clean(tmp_path):
    return write_raster(tmp_path / "clean.tif", RGB)


def standardised(path):
    (view,) = align_images([open_image(path)], GRID, lambda done: None)
    return view.read(GRID.whole).values


def test_a_clean_image_is_read_exactly_and_without_remark(clean):
    pixels = pixels_of(clean)
    assert (pixels.values == RGB).all() and pixels.valid.all()
    assert open_image(clean).notices == ()


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [("uint16", 8, 0), ("uint16", 16, 100), ("int16", 40, -1000), ("float32", 1 / 700, 0),
     ("float64", 1e-4, -0.01)],
)  # fmt: skip
def test_a_network_sees_the_same_at_any_depth(tmp_path, clean, dtype, gain, offset):
    deep = write_raster(tmp_path / "deep.tif", (RGB * float(gain) + offset).astype(dtype))
    assert standardised(deep) == pytest.approx(standardised(clean), abs=1e-4)


@pytest.mark.parametrize(
    ("name", "driver", "options", "error"),
    [
        ("a.tif", "COG", {"blocksize": 128}, 0),
        ("a.jp2", "JP2OpenJPEG", {"reversible": True, "quality": 100}, 0),
        ("a.vrt", "VRT", {}, 0),
        ("a.img", "HFA", {}, 0),
        ("a.gpkg", "GPKG", {"tile_format": "png"}, 0),
        ("Luftbild Köln 東京.tif", "GTiff", {"interleave": "band", "compress": "lzw"}, 0),
        ("a.jpg", "JPEG", {"quality": 98}, 3),
    ],
)
def test_formats(tmp_path, clean, name, driver, options, error):
    pixels = pixels_of(converted(clean, tmp_path / name, driver, **options))
    assert pixels.valid.all() and np.abs(pixels.values - RGB).mean() <= error


@pytest.mark.parametrize(("name", "driver"), [("a.png", "PNG"), ("a.jpg", "JPEG")])
def test_a_world_file_takes_its_crs_from_a_prj(tmp_path, clean, name, driver):
    path = converted(clean, tmp_path / name, driver, worldfile=True)
    Path(f"{path}.aux.xml").unlink()
    with pytest.raises(UserError, match=r"no coordinate reference system\. Assign one.*\.prj"):
        open_image(path)
    (tmp_path / "a.PRJ").write_text(UTM.to_wkt(version="WKT1_ESRI"))
    assert open_image(path).grid == GRID


def test_a_large_png_is_read_through_a_copy_that_goes_with_it(tmp_path, monkeypatch):
    monkeypatch.setattr("cartodiff.core.inputs.sheets.COPY_FROM_PX", 100)
    monkeypatch.setattr("tempfile.tempdir", str(scratch := tmp_path / "scratch"))
    scratch.mkdir()
    alpha = OPAQUE.copy()
    alpha[:, :10] = 0
    source = write_raster(tmp_path / "a.tif", np.vstack([RGB, alpha]))
    image = open_image(converted(source, tmp_path / "a.png", "PNG"))
    pixels = image.read(GRID)
    assert (pixels.values == RGB * (alpha > 0)).all() and any(scratch.iterdir())
    del image
    assert not any(scratch.iterdir())


def test_one_band(tmp_path):
    assert (pixels_of(write_raster(tmp_path / "a.tif", RGB[0])).values == RGB[:1]).all()


@pytest.mark.parametrize("tagged", [True, False])
@pytest.mark.parametrize("colours", [1, 3])
def test_transparency_is_no_band(tmp_path, colours, tagged):
    alpha = OPAQUE.copy()
    alpha[:, :, :20] = 0
    path = write_raster(tmp_path / "a.tif", np.vstack([RGB[:colours], alpha]), alpha="unspecified")
    if tagged:
        with rasterio.open(path, "r+") as dataset:
            dataset.colorinterp = [*dataset.colorinterp[:-1], ColorInterp.alpha]
    pixels = pixels_of(path)
    assert (pixels.valid == (alpha[0] > 0)).all()
    assert (pixels.values == RGB[:colours] * pixels.valid).all()


def test_infrared_that_is_tagged_as_alpha_is_a_band(tmp_path):
    bands = np.vstack([RGB, INFRARED])
    bands[3, 50:60, 50:60] = 0  # Water is black in the infrared.
    image = open_image(write_raster(tmp_path / "a.tif", bands, photometric="rgb", alpha="yes"))
    pixels = image.read(GRID)
    assert (pixels.values == bands).all() and pixels.valid.all()
    assert "Band 4" in texts_of(image.notices)


def test_infrared_is_recognised_in_an_image_that_is_nearly_all_collar(tmp_path):
    bands = np.zeros((4, 900, 900), np.uint8)
    bands[:, 100:250, 100:270] = np.vstack([RGB, INFRARED])
    path = write_raster(tmp_path / "a.tif", bands, photometric="rgb", alpha="yes")
    assert open_image(path).bands == (1, 2, 3, 4)


@pytest.mark.parametrize(
    "naming",
    [
        {"colorinterp": [ColorInterp.blue, ColorInterp.green, ColorInterp.red]},
        {"descriptions": ("Blue", "Green", "Red")},
        {"descriptions": ("B2 (blue)", "B3 (green)", "B4 (red)")},
    ],
)
def test_bgr_is_put_in_order_if_the_file_says_so(tmp_path, naming):
    path = edited(write_raster(tmp_path / "a.tif", RGB[::-1]), **naming)
    assert (pixels_of(path).values == RGB).all()


def test_the_red_edge_is_not_red(tmp_path):
    path = write_raster(tmp_path / "a.tif", np.vstack([INFRARED, RGB[::-1]]).astype("u2"))
    assert open_image(edited(path, descriptions=("Red edge", "b", "g", "r"))).bands == (4, 3, 2, 1)


def test_bands_can_be_chosen_among_many(tmp_path):
    path = write_raster(tmp_path / "a.tif", np.vstack([*[INFRARED] * 97, RGB[::-1]]))
    assert (pixels_of(path, bands=(100, 99, 98)).values == RGB).all()
    with pytest.raises(UserError, match=r"100 bands, more than the limit of 64.*--bands"):
        open_image(path)
    with pytest.raises(UserError, match=r"no band 101.*1 to 100"):
        open_image(path, bands=(1, 101))


def test_a_palette_gives_its_colours(tmp_path):
    index = RGB[0] // 32
    colours = np.random.default_rng(0).integers(30, 220, (8, 3))
    path = write_raster(tmp_path / "a.tif", index, nodata=1)
    with rasterio.open(path, "r+") as dataset:
        dataset.write_colormap(1, {at: (*colour, 255) for at, colour in enumerate(colours)})
    pixels = pixels_of(path)
    assert (pixels.valid == (index != 1)).all()
    assert (pixels.values == colours.T[:, index] * pixels.valid).all()


@pytest.mark.parametrize("shape", [(1, 1), (7, 5), (33, 149)])
def test_a_tiny_or_odd_image_has_nothing_around_it(tmp_path, shape):
    own = picture(Grid(UTM, METRES, *shape))
    frame = Tile(-40, -40, 256, 256)
    pixels = pixels_of(write_raster(tmp_path / "a.tif", own), GRID.at(frame))
    assert pixels.valid.sum() == own[0].size
    assert (pixels.values[:, *Tile(0, 0, *shape).inside(frame)] == own).all()


def test_two_dates_share_their_colours(tmp_path, clean):
    four = write_raster(tmp_path / "b.tif", np.vstack([RGB, INFRARED]), photometric="rgb")
    after, before = pair_bands(open_image(four, "later image"), open_image(clean))
    assert after.bands == before.bands == (1, 2, 3)
    assert "Only red, green and blue of the later image" in texts_of(after.notices)


def test_colour_is_read_in_grey_beside_a_panchromatic_date(tmp_path, clean):
    after, _ = pair_bands(open_image(clean), open_image(write_raster(tmp_path / "b.tif", RGB[0])))
    assert after.read(GRID).values == pytest.approx(RGB.mean(axis=0, keepdims=True))


def test_bands_without_names_are_not_guessed(tmp_path, clean):
    five = open_image(write_raster(tmp_path / "b.tif", np.vstack([RGB, RGB[:2]]).astype("u2")))
    with pytest.raises(UserError, match="--before-bands"):
        pair_bands(five, open_image(clean))
    with pytest.raises(UserError, match=r"5 bands, but the model m\.onnx was trained on 3"):
        fit_bands(five, 3, "m.onnx")


def test_the_same_image_twice_is_remarked_on(clean):
    assert "are the same" in texts_of(pair_bands(open_image(clean), open_image(clean))[0].notices)


def test_a_map_is_no_image(tmp_path):
    with pytest.raises(UserError, match="is a vector layer"):
        open_image(write_vector(tmp_path / "a.gpkg"))


def test_it_is_said_when_only_one_date_could_be_put_in_order(tmp_path):
    one, other = (write_raster(tmp_path / name, RGB.astype("u2")) for name in ("a.tif", "b.tif"))
    edited(one, descriptions=("blue", "green", "red"))
    after, _ = pair_bands(open_image(one), open_image(other))
    assert after.notices[-1].warning


def write_sheet(path, tile, values=RGB):
    path.parent.mkdir(exist_ok=True)
    part = values[:, *tile.inside(GRID.whole)]
    return write_raster(path, part, transform=GRID.at(tile).transform, driver="GTiff")


@pytest.fixture
def folder(tmp_path):
    for tile in GRID.whole.split(64):
        write_sheet(tmp_path / f"row {tile.row}" / f"{tile.col}.TIF", tile)
    return tmp_path


def test_sheets_read_as_one_image(folder):
    image = open_image(str(folder))
    assert image.grid == GRID and len(image.files) == 9
    assert (image.read(GRID).values == RGB).all()


def test_sheets_leave_no_gaps_on_another_grid(folder):
    grid = GRID.at(Tile(3.3, 2.6, 140, 160))
    pixels = pixels_of(folder, grid)
    assert pixels.valid.all() and np.abs(pixels.values - picture(grid)).max() < 8


def test_a_missing_sheet_is_not_observed(folder):
    (folder / "row 64" / "64.TIF").unlink()
    assert (~pixels_of(folder).valid).sum() == 64 * 64


def test_a_collar_does_not_hide_the_sheet_below_it(tmp_path):
    collared = RGB.copy()
    collared[:, :, 80:] = 0
    write_sheet(tmp_path / "a.tif", Tile(0, 0, 150, 110), collared)
    write_sheet(tmp_path / "b.tif", Tile(0, 60, 150, 110))
    assert (pixels_of(tmp_path).values == RGB).all()


def test_other_files_are_passed_over(folder):
    (folder / "readme.txt").write_text("Flown in May.")
    (folder / "._0.tif").write_bytes(b"left by macOS")
    Image.new("RGB", (9, 9)).save(folder / "index.png")
    image = open_image(str(folder))
    assert len(image.sheets) == 9 and "index.png" in texts_of(image.notices)


def test_two_dates_in_one_folder_are_refused(folder):
    converted(folder / "row 0" / "0.TIF", folder / "2019.tif", "GTiff")
    with pytest.raises(UserError, match=r"2019\.tif and .* show the same ground"):
        open_image(str(folder))


def test_sheets_of_different_depth_are_refused(folder):
    write_sheet(folder / "row 0" / "0.TIF", Tile(0, 0, 64, 64), RGB.astype("u2") * 16)
    with pytest.raises(UserError, match="differ in their bands or data type"):
        open_image(str(folder))


def test_an_empty_folder(tmp_path):
    with pytest.raises(UserError, match="holds no georeferenced image"):
        open_image(str(tmp_path))
