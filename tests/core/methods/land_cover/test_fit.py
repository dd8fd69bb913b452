import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from builders import UTM, box, read_layer, write_map, write_raster
from cartodiff.api import run
from cartodiff.core.contract.errors import SwappedDatesError, UserError
from cartodiff.core.contract.jobs.land_cover import DetectJob, TrainJob
from cartodiff.core.methods.land_cover.fit import check_fit
from cartodiff.core.methods.land_cover.sources import on_grid, open_sources
from cartodiff.core.pipeline.opening import align_dates
from cartodiff.core.reporting import Reporter
from landscapes import LANDSCAPES, farmland
from rasterio.crs import CRS

WITHOUT_DATUM = CRS.from_string("+proj=tmerc +lon_0=9 +x_0=3500000 +ellps=bessel")


def checked(land_map, after, before=None, **options):
    """The views and the warnings, if the run may go on."""
    job = DetectJob(map=str(land_map), after=str(after), before=before and str(before), **options)
    sources, reporter = open_sources(job), Reporter()
    labels = on_grid(sources.land_map, sources.grid)
    views = align_dates(job, sources.images, sources.grid, reporter, clouds=None, align_with=labels)
    check_fit(job, sources, views, reporter)
    return views, " ".join(reporter.warnings)


def altered(path, alter):
    with rasterio.open(path) as image:
        values, transform = alter(image.read()), image.transform
    return values, {"transform": transform}


def on_bessel(rows, path):
    """As a Shapefile whose .prj names only an ellipsoid has them."""
    move = pyproj.Transformer.from_crs(UTM.to_wkt(), "EPSG:31467", always_xy=True).transform
    moved = [(shapely.transform(s, move, interleaved=False), name) for s, name in rows]
    return write_map(path, moved, crs=WITHOUT_DATUM)


@pytest.mark.parametrize("name", LANDSCAPES)
def test_images_in_their_order_pass(tmp_path, name):
    scene = LANDSCAPES[name](tmp_path)
    assert checked(scene.map, scene.after, scene.before)[1] == ""


def test_swapped_images_are_refused_before_any_training(town, tmp_path):
    job = DetectJob(map=town.map, before=town.after, after=town.before, out=tmp_path / "out")
    events = []
    with pytest.raises(SwappedDatesError, match="--keep-dates"):
        run(job, listener=events.append)
    assert "Learning" not in {getattr(event, "stage", "") for event in events}
    checked(town.map, town.before, town.after, keep_dates=True)
    checked(town.map, town.after, town.before)


@pytest.mark.parametrize("flaw", ["cloud", "haze", "noise"])
def test_a_poorer_earlier_image_of_unchanged_ground_is_not_taken_for_the_later(
    town, tmp_path, flaw
):
    def spoilt(values):
        if flaw == "cloud":
            values[:, 100:260, 300:520] = 240
        noise = np.random.default_rng(0).normal(0, 12 if flaw == "noise" else 2, values.shape)
        return np.clip((values * 0.3 + 140 if flaw == "haze" else values) + noise, 1, 254)

    values, place = altered(town.before, spoilt)
    before = write_raster(tmp_path / "before.tif", values.astype("u1"), **place)
    checked(town.map, town.before, before)


@pytest.mark.parametrize("turns", [1, 2])
def test_an_image_of_another_place_is_refused_unless_the_user_insists(town, tmp_path, turns):
    values, place = altered(town.before, lambda values: np.rot90(values, turns, (1, 2)))
    other = write_raster(tmp_path / "other.tif", values, **place)
    for dates in ((other,), (other, town.before)):
        with pytest.raises(UserError, match=r"other\.tif cannot be brought together.*--align none"):
            checked(town.map, *dates)
    with pytest.raises(UserError, match="cannot be brought together"):
        run(TrainJob(map=town.map, image=other, out=tmp_path / "model.onnx", steps=1))
    checked(town.map, other, align="none")


def test_a_missing_datum_is_made_up_for_and_named(tmp_path):
    scene = farmland(tmp_path)
    rows = [(row["shape"], row["class"]) for row in read_layer(scene.map, "map")]
    (view,), warnings = checked(on_bessel(rows, tmp_path / "bessel.gpkg"), scene.after)
    assert 50 < np.hypot(*view.shift.usual_px) < 200 and view.shift.trusted_share > 0.9
    assert "That is far" in warnings and "missing datum is the likely cause" in warnings


def test_a_missing_datum_stops_a_run_if_the_edges_cannot_make_up_for_it(tmp_path):
    scene = farmland(tmp_path)
    halves = [(box(0, 0, 300, 768), "field"), (box(300, 0, 468, 768), "wood")]
    assert checked(write_map(tmp_path / "coarse.gpkg", halves), scene.after)[1] == ""
    with pytest.raises(UserError, match="No datum shift is known"):
        checked(on_bessel(halves, tmp_path / "bessel.gpkg"), scene.after)
