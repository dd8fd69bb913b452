"""An image that is placed, but does not say in which CRS."""

import pytest
from affine import Affine
from builders import METRES, read_band, write_raster
from cartodiff.api import CheckJob, DetectJob, ReportJob, UserError, run
from forms import GRID, painted, pixels_of, write_vector
from rasterio.crs import CRS
from toy_models import own_model

LOCAL = CRS.from_wkt('LOCAL_CS["Site",UNIT["metre",1]]')


@pytest.fixture
def scene(tmp_path):
    values = pixels_of(painted(tmp_path / "before.tif")).values.astype("u1")
    values[:, 20:60, 10:50] = values[:, 100:140, 100:140]
    job = {"map": write_vector(tmp_path / "map.gpkg"), "model": own_model(tmp_path / "m.onnx")}
    return job, values


def test_sheets_take_the_maps_crs_and_keep_it_in_the_result(tmp_path, scene):
    job, values = scene
    (tmp_path / "sheets").mkdir()
    for index, tile in enumerate(GRID.whole.split(100)):
        part, transform = values[:, *tile.inside(GRID.whole)], GRID.at(tile).transform
        crs = LOCAL if index else None
        write_raster(tmp_path / f"sheets/{index}.tif", part, transform=transform, crs=crs)
    run(DetectJob(**job, after=write_raster(tmp_path / "a.tif", values), out=tmp_path / "clean"))
    run(DetectJob(**job, after=tmp_path / "sheets", out=tmp_path / "odd"))
    assert (read_band(tmp_path / "odd/score.tif") == read_band(tmp_path / "clean/score.tif")).all()
    run(ReportJob(folder=tmp_path / "odd"))
    page = (tmp_path / "odd/report.html").read_text("utf-8")
    assert "read in the same CRS, EPSG:32632" in page and "in place of the images" not in page


def test_coordinates_that_do_not_fit_need_their_crs_named(tmp_path, scene):
    job, values = scene
    # This CRS is the map's with the zone's number before its eastings.
    moved = Affine.translation(32_000_000, 0) @ METRES
    after = write_raster(tmp_path / "a.tif", values, transform=moved, crs=None)
    with pytest.raises(UserError, match=r"coordinates \(32500000, 5000000\) fit no other.*--crs"):
        run(CheckJob(**job, after=after))
    figures = run(CheckJob(**job, after=after, crs="4647")).figures
    assert figures["overlap"]["observed"] > 0.95 and "no CRS" not in str(figures["notices"])
    with pytest.raises(UserError, match="'north' is no coordinate reference system"):
        run(CheckJob(**job, after=after, crs="north"))
