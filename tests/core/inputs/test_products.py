"""Each provider's delivery must read as the same reflectance, with its clouds not observed."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import satellites as made
from affine import Affine
from cartodiff.core.contract.errors import UserError
from cartodiff.core.inputs.imagery import open_image
from cartodiff.core.inputs.masks import open_clouds
from cartodiff.core.inputs.working_grid import working_grid
from cartodiff.core.tiling.grid import Grid, Tile
from forms import edited, texts_of
from satellites import CLOUD, NOWHERE, SIDE, TEN_M, ground, landsat, packed, planet, sentinel, write

RGB = ("red", "green", "blue")
MSI = (*RGB, "nir", "swir1", "swir2")
TM, OLI = (*RGB, "nir", "swir1", "swir2"), (*RGB, "coastal", "nir", "swir1", "swir2")


def assert_shows(path, kinds, hidden=NOWHERE, **options):
    image = open_image(str(path), **options)
    pixels = image.read(TEN_M)
    assert image.kinds == kinds and image.grid == TEN_M
    assert (pixels.valid == ~hidden).all()
    assert np.abs(pixels.values - ground(*kinds) * ~hidden).max() < 1e-4
    return image


def warnings_of(image):
    return texts_of([notice for notice in image.notices if notice.warning])


@pytest.fixture(scope="module")
def safe(tmp_path_factory):
    return sentinel(tmp_path_factory.mktemp("Köln & <more>"))


@pytest.mark.parametrize(
    ("deliver", "kinds"),
    [
        (lambda to: sentinel(to, added=0), MSI),
        (lambda to: sentinel(to, level="1C"), MSI),
        (lambda to: sentinel(to) / "MTD_MSIL2A.xml", MSI),
        (lambda to: next(sentinel(to).glob("GRANULE/*/IMG_DATA")), MSI),
        (lambda to: packed(sentinel(to), "zip"), MSI),
        (landsat, OLI),
        (lambda to: landsat(to, craft="LT05"), TM),
        (lambda to: next(landsat(to, craft="LE07").glob("*MTL.txt")), TM),
        (lambda to: packed(landsat(to, craft="LC09"), "tar", inside=False), OLI),
        (lambda to: packed(landsat(to), "gztar"), OLI),
        (planet, (*RGB, "nir")),
        (lambda to: packed(planet(to / "order").parents[1], "zip"), (*RGB, "nir")),
        (
            lambda to: planet(to, kinds=made.SUPERDOVE).parents[1],
            (*RGB, "coastal", "green1", "yellow", "rededge1", "nir"),
        ),
    ],
)
def test_deliveries(tmp_path, deliver, kinds):
    path = deliver(tmp_path)
    files = sorted(tmp_path.rglob("*"))
    assert not warnings_of(assert_shows(path, kinds, CLOUD))
    assert sorted(tmp_path.rglob("*")) == files


def test_a_composite_is_known_as_planets_by_its_mask(tmp_path):
    write(tmp_path / "composite.tif", ground(*made.DOVE).astype("float32"))
    write(tmp_path / "composite_udm2.tif", made.udm2(CLOUD))
    assert_shows(tmp_path / "composite.tif", (*RGB, "nir"), CLOUD)


def test_what_is_made_of_a_product_is_said(safe):
    image = assert_shows(safe, MSI, CLOUD)
    assert (image.product, image.cloud_mask) == ("Sentinel-2 L2A", "SCL")
    assert "1 aerosol, 5 rededge1, 6 rededge2, 7 rededge3, 9 vapour, 13 nir2" in texts_of(
        image.notices
    )


def test_bands_are_chosen_by_the_providers_numbers(safe):
    assert_shows(safe, ("swir2", "nir2", "red", "aerosol"), CLOUD, bands=(12, 13, 4, 1))
    with pytest.raises(UserError, match=r"no band 10.*9 vapour, 11 swir1"):
        open_image(str(safe), bands=(10,))


def test_the_cloud_mask_can_be_ignored(safe):
    pixels = open_image(str(safe), keep_clouds=True).read(TEN_M)
    assert pixels.valid.all() and pixels.values[:, CLOUD] == pytest.approx(0.9)


def test_a_product_is_read_on_a_coarser_grid_and_in_another_process(safe):
    image = pickle.loads(pickle.dumps(open_image(str(safe))))
    pixels = image.read(Grid(TEN_M.crs, TEN_M.transform @ Affine.scale(4), SIDE // 4, SIDE // 4))
    # The cloud of 6 by 9 pixels, and a rim of one.
    assert not pixels.valid[CLOUD[::4, ::4]].any() and (~pixels.valid).sum() == 8 * 11
    means = ground(*MSI).reshape(-1, SIDE // 4, 4, SIDE // 4, 4).mean(axis=(2, 4))
    assert np.abs(pixels.values - means)[:, pixels.valid].max() < 1e-4


def test_a_pixel_that_one_band_lacks_is_not_observed(tmp_path):
    for label in ("B02", "B03", "B04", "B11"):
        kind, metres = made.MSI[label]
        values = made.stored([kind], NOWHERE) * (~CLOUD if label == "B11" else True)
        write(tmp_path / f"{label}.jp2", values, metres)
    image = assert_shows(tmp_path, (*RGB, "swir1"), CLOUD)
    assert "without a cloud mask" in warnings_of(image)


@pytest.mark.parametrize(
    "names",
    [
        ("red.tif", "green.tif", "blue.tif", "nir08.tif"),
        ("Green Valley_R.tif", "Green Valley_G.tif", "Green Valley_B.tif", "Green Valley_NIR.tif"),
        ("a_B3_red_2020.tif", "a_B2_green_2020.tif", "a_B1_blue_2020.tif", "a_B4_nir_2020.tif"),
        tuple(f"2024-06-01_Sentinel-2_L2A_B0{n}_(Raw).tiff" for n in (4, 3, 2, 8)),
        tuple(f"Landsat 7/band{n}.tif" for n in (3, 2, 1, 4)),
        tuple(f"HLS.L30.T32TNR.2024153T101010.v2.0.B0{n}.tif" for n in (4, 3, 2, 5)),
    ],
)
def test_a_file_for_each_band(tmp_path, names):
    for name, values in zip(names, ground(*RGB, "nir"), strict=True):
        write(tmp_path / name, values.astype("float32"))
    write(tmp_path / "classes.tif", np.ones((SIDE, SIDE), "uint8"))
    assert "left out: classes.tif" in warnings_of(assert_shows(tmp_path, (*RGB, "nir")))


def test_numbered_bands_of_no_known_sensor_keep_their_order(tmp_path):
    values = np.random.default_rng(0).integers(1, 250, (11, SIDE, SIDE), "uint8")
    for number, band in enumerate(values, 1):
        write(tmp_path / f"flight_b{number}.tif", band)
    image = open_image(str(tmp_path))
    assert (image.read(TEN_M).values == values).all() and image.layout.data_type == "uint8"
    assert "Nothing says what the bands" in warnings_of(image)


def test_sheets_that_are_named_like_bands_stay_sheets(tmp_path):
    (values,) = ground("pan").astype("float32")
    for number, tile in enumerate(TEN_M.whole.split(48), 1):
        write(
            tmp_path / f"map_B{number}.tif", values[tile.inside(TEN_M.whole)], grid=TEN_M.at(tile)
        )
    assert (open_image(str(tmp_path)).read(TEN_M).values == values).all()


@pytest.mark.parametrize("names", [("blue", "green", "red", "nir"), ("B02", "B03", "B04", "B08")])
def test_netcdf_variables(tmp_path, names):
    variables = dict(zip(names, made.stored(made.DOVE, CLOUD).astype("int16"), strict=True))
    variables |= {"ndvi": np.ones(CLOUD.shape, "float32"), "SCL": made.scl(CLOUD).astype("int8")}
    assert_shows(made.netcdf(tmp_path / "cube.nc", variables), (*RGB, "nir"), CLOUD)
    with pytest.raises(UserError, match="several layers, such as dates"):
        open_image(str(made.netcdf(tmp_path / "years.nc", variables, dates=2)))


def test_a_stack_with_its_mask_among_its_bands(tmp_path):
    values = np.vstack([ground(*made.OLI.values()), made.qa_pixel(CLOUD)[None]]).astype("float32")
    names = (*(f"SR_B{n}" for n in made.OLI), "QA_PIXEL")
    assert_shows(edited(write(tmp_path / "export.tif", values), descriptions=names), OLI, CLOUD)


def test_scenes_fill_each_others_clouds_whatever_their_offsets(tmp_path):
    other = np.roll(CLOUD, 12, axis=0)
    sentinel(tmp_path, "20220120", added=0)
    packed(sentinel(tmp_path, "20220130", cloud=other), "zip")
    image = assert_shows(tmp_path, MSI, CLOUD & other)
    assert "2 scenes" in texts_of(image.notices) and not warnings_of(image)


def test_scenes_of_two_sensors_share_their_bands(tmp_path):
    landsat(tmp_path, "20140501")
    landsat(tmp_path, "20140901", craft="LE07", cloud=~CLOUD)
    image = assert_shows(tmp_path, TM)
    assert "left out: coastal" in texts_of(image.notices) and "seasons" in warnings_of(image)


def test_scenes_side_by_side_are_a_mosaic(tmp_path):
    beside = TEN_M.at(Tile(0, SIDE, SIDE, SIDE))
    landsat(tmp_path)
    landsat(tmp_path, "20240608", cloud=NOWHERE, grid=beside)
    image = open_image(str(tmp_path))
    assert image.grid.shape == (SIDE, 2 * SIDE)
    assert np.abs(image.read(beside).values - ground(*OLI)).max() < 1e-4


def test_an_archive_beside_its_content_counts_once(tmp_path):
    folder = landsat(tmp_path)
    shutil.make_archive(str(folder), "tar", folder)
    assert len(assert_shows(tmp_path, OLI, CLOUD).sheets) == 1


def test_two_years_or_two_levels_in_one_folder_are_refused(tmp_path):
    landsat(tmp_path / "years", "20190601")
    landsat(tmp_path / "years", "20240601")
    with pytest.raises(UserError, match=r"20190601.*20240601.*different dates.*folder of its own"):
        open_image(str(tmp_path / "years"))
    sentinel(tmp_path / "levels")
    sentinel(tmp_path / "levels", "20240606", level="1C")
    with pytest.raises(UserError, match="differ in their processing level"):
        open_image(str(tmp_path / "levels"))


@pytest.mark.parametrize("kind", ["zip", "tar"])
def test_a_download_that_broke_off(tmp_path, kind):
    archive = packed(landsat(tmp_path), kind)
    archive.write_bytes(archive.read_bytes()[: archive.stat().st_size // 2])
    with pytest.raises(UserError, match=r"damaged or incomplete.*Download it again"):
        open_image(str(archive))


def test_a_band_that_is_missing_or_cut_off(tmp_path):
    (red,) = (folder := landsat(tmp_path)).glob("*_B4.TIF")
    red.write_bytes(red.read_bytes()[:2000])
    with pytest.raises(UserError, match=r"_B4\.TIF cannot be read"):
        open_image(str(folder))
    red.unlink()
    assert "lacks bands: red" in warnings_of(open_image(str(folder)))


def test_each_sheet_has_its_own_scale_and_offset(tmp_path):
    ways = [(1e-4, 0), (1e-4, -0.1), (2.75e-5, -0.2), None]
    for number, (tile, way) in enumerate(zip(TEN_M.whole.split(48), ways, strict=True)):
        values = made.stored(RGB, NOWHERE, *way) if way else ground(*RGB).astype("float32")
        path = tmp_path / f"{number}.tif"
        write(path, values[:, *tile.inside(TEN_M.whole)], grid=TEN_M.at(tile))
        scale, offset = way or (1, 0)
        edited(path, scales=[scale] * 3, offsets=[offset] * 3, descriptions=RGB)
    assert not assert_shows(tmp_path, RGB).notices
    edited(tmp_path / "0.tif", scales=[1] * 3)
    (tmp_path / "3.tif").unlink()
    image = open_image(str(tmp_path))
    assert "declare no scale" in warnings_of(image) and image.read(TEN_M).values.max() < 1
    assert open_image(str(tmp_path), as_stored=True).read(TEN_M).values.max() > 1000


@pytest.mark.parametrize(
    ("name", "values", "nodata"),
    [
        ("T32TNR_SCL_20m.tif", made.scl(CLOUD), 0),
        ("LC08_QA_PIXEL.TIF", made.qa_pixel(CLOUD), 1),
        ("a_3B_udm2_clip.tif", made.udm2(CLOUD), 0),
        ("HLS.S30.v2.0.Fmask.tif", np.where(CLOUD, 66, 96).astype("uint8"), 255),
        *(("clouds.tif", mask(CLOUD), None) for mask in (made.scl, made.qa_pixel, made.udm2)),
        ("clouds.tif", CLOUD.astype("uint16") * 65535, None),
        ("clouds.tif", CLOUD * (2 + 2 * np.tri(SIDE, k=40, dtype="uint8")), None),
        ("from_SCL.tif", CLOUD.astype("uint8"), None),
    ],
)
def test_a_cloud_mask_that_the_user_gives(tmp_path, name, values, nodata):
    mask = open_clouds(write(tmp_path / name, values, nodata=nodata), TEN_M.crs)
    assert (mask.read(TEN_M) == CLOUD).all()
    assert bool(mask.notices) == bool(values.reshape(-1, SIDE, SIDE)[0, ~CLOUD].any())


def test_real_band_files(real_data):
    files = Path(real_data) / "files"
    earlier, later = (open_image(str(files / "mumbai-bands" / year)) for year in ("2015", "2018"))
    assert earlier.kinds == later.kinds == MSI and later.grid.shape == (858, 557)
    assert working_grid([later]).transform[:6] == (10, 0, 279_140, 0, -10, 2_113_800)
    with pytest.raises(UserError, match="different dates"):
        open_image(str(files / "mumbai-bands"))
    assert open_image(str(files / "xingu-bands")).kinds == OLI
    assert open_image(str(files / "taizhou-envi" / "2000TM")).kinds == TM
