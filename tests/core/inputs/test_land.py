"""Two towns far apart: each gets its right result, and the land between them is not visited."""

import csv

import numpy as np
import pytest
import shapely
from affine import Affine
from builders import METRES, box, read_layer, write_raster
from cartodiff.api import CheckJob, DetectJob, EvaluateJob, run
from cartodiff.core.inputs.imagery import open_image
from cartodiff.core.inputs.maps import open_map
from cartodiff.core.inputs.working_grid import working_grid
from cartodiff.core.results.result import open_result
from cartodiff.core.tiling.grid import Grid, Tile
from cartodiff.core.tiling.regions import find_regions
from forms import GRID, NAMES, SHAPES, painted, pixels_of, write_vector
from toy_models import own_model

FAR_PX = 12_000


def moved(shapes):
    return [*shapes, *shapely.transform(shapes, lambda xy: xy + np.array([FAR_PX, -FAR_PX]))]


@pytest.fixture
def towns(tmp_path):
    """In each, a square of the field has become water."""
    before = pixels_of(painted(tmp_path / "one.tif")).values.astype("u1")
    after = before.copy()
    after[:, 20:60, 10:50] = before[:, 100:140, 100:140]
    for date, values in (("before", before), ("after", after)):
        (tmp_path / date).mkdir()
        for at in (0, FAR_PX):
            transform = METRES @ Affine.translation(at, at)
            write_raster(tmp_path / f"{date}/{at}.tif", values, transform=transform)
    return {
        "map": write_vector(tmp_path / "map.gpkg", moved(SHAPES), {"class": NAMES * 2}),
        "before": tmp_path / "before",
        "after": tmp_path / "after",
        "model": own_model(tmp_path / "model.onnx"),
    }


def test_both_towns_are_compared_and_evaluated(towns, tmp_path):
    assert run(CheckJob(**towns)).figures["classes"][0]["area_m2"] == 2 * 150 * 60
    run(DetectJob(**towns, out=tmp_path / "out"))
    found = sorted(
        read_layer(tmp_path / "out/changes.gpkg", "objects"), key=lambda r: r["shape"].bounds
    )
    squares = moved([box(20, 10, 40, 40)])
    assert shapely.hausdorff_distance([row["shape"] for row in found], squares).max() < 6
    assert len(open_result(tmp_path / "out").grid.tiles()) == 2
    assert (tmp_path / "out/score.tif").stat().st_size < 100_000
    with (tmp_path / "out/report-classes.csv").open(encoding="utf-8-sig") as table:
        areas = {row["class"]: float(row["old_map_ha"]) for row in csv.DictReader(table)}
    assert areas["field"] == pytest.approx(1.8, rel=0.1)
    reference = write_vector(tmp_path / "true.gpkg", squares, {})
    job = EvaluateJob(folder=tmp_path / "out", reference=reference, reference_kind="mask")
    assert run(job).figures["object"]["f1"] == 1


def test_the_sheets_of_a_vrt_show_the_land_under_a_whole_map(towns, tmp_path):
    sources = "".join(
        f"<SimpleSource><SourceFilename>{towns['after']}/{at}.tif</SourceFilename>"
        '<SrcRect xOff="0" yOff="0" xSize="170" ySize="150"/>'
        f'<DstRect xOff="{at}" yOff="{at}" xSize="170" ySize="150"/></SimpleSource>'
        for at in (0, FAR_PX)
    )
    (tmp_path / "a.vrt").write_text(
        '<VRTDataset rasterXSize="12170" rasterYSize="12150"><SRS>EPSG:32632</SRS><GeoTransform>'
        f'500000,1,0,5000000,0,-1</GeoTransform><VRTRasterBand band="1">{sources}</VRTRasterBand>'
        "</VRTDataset>"
    )
    county = write_vector(tmp_path / "all.gpkg", [box(0, 0, 20_000, 20_000)], {"class": ["a"]})
    tiles = working_grid([open_image(str(tmp_path / "a.vrt"))], open_map(county)).tiles()
    assert [(tile.row, tile.col) for tile in tiles] == [(0, 0), (11264, 11264)]


def test_regions_do_not_join_across_a_skipped_tile():
    land = tuple(GRID.at(Tile(0, col, 10, 10)).bounds for col in (0, 20, 30))
    grid = Grid(GRID.crs, GRID.transform, 10, 40, land=land)
    regions = find_regions(lambda tile: (np.ones(tile.shape, int), []), grid, tile_px=10)
    assert regions.pixels.tolist() == [100, 200]
