"""The detector without a model, on real stereo surface models."""

import json

import rasterio
import shapely
from affine import Affine
from builders import read_layer, write_raster
from cartodiff.api import run
from cartodiff.core.contract.jobs.buildings import BuildingsDetectJob
from rasterio.warp import transform_geom


def test_the_checkpoints_hold_with_an_offset_and_a_shift(real_data, tmp_path):
    case = real_data / "cases" / "kahramanmaras"
    with rasterio.open(case / "after_dsm.tif") as dataset:
        heights, crs = (dataset.read(masked=True) + 35).filled(float("nan")), dataset.crs
        moved = dataset.transform @ Affine.translation(3, 2)
    files = {name: case / f"{name}.tif" for name in ("before", "after", "before_dsm")}
    spoilt = write_raster(tmp_path / "dsm.tif", heights, transform=moved, crs=crs)
    run(BuildingsDetectJob(out=tmp_path / "result", **files, after_dsm=spoilt))

    objects = read_layer(tmp_path / "result/changes.gpkg", "objects")
    found = {"demolished": [], "standing": []}
    for point in json.loads((case / "checkpoints.geojson").read_bytes())["features"]:
        place = shapely.geometry.shape(transform_geom("EPSG:4326", crs, point["geometry"]))
        kinds = [own["to_class"] for own in objects if own["shape"].contains(place)]
        found[point["properties"]["label"]] += kinds
    assert found["demolished"].count("demolished") >= 8
    assert found["standing"] == []
    felled_trees = shapely.box(315150, 4161715, 315680, 4161750)
    assert sum(own["shape"].intersection(felled_trees).area for own in objects) < 500
