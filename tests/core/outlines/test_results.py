"""From the scores and an image to the outlines under review, and into the map."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely
from builders import METRES, UTM, box, edit_run, read_layer, scored_result, write_map, write_raster
from cartodiff.api import RefineJob, ReviewJob, UpdateJob, UserError, run
from cartodiff.core.alignment.views import View
from cartodiff.core.contract import results
from cartodiff.core.contract.jobs.review import ProposeJob
from cartodiff.core.contract.units import Mmu
from cartodiff.core.contract.verdicts import DRAWN, OBJECT, REAL_CHANGE, Step, Verdict, pack
from cartodiff.core.contract.verdicts_log import append
from cartodiff.core.inputs.imagery import open_image
from cartodiff.core.outlines.points import overlap
from cartodiff.core.results.stored_views import store_views
from rasterio import features
from scipy import ndimage
from shapely.affinity import rotate
from verdicts import decide

SIZE, HOUSE, GRASS, WATER = (200, 260), "7", "1", "3"
MAPPED = [rotate(box(15, 15 + 45 * n, 26, 30), 8 * n + 5) for n in range(4)]
TWINS = [rotate(box(80, col, 26, 30), 20, box(80, 60, 26, 4).centroid) for col in (30, 64)]
MISSED, POND = rotate(box(140, 40, 24, 30), 35), box(150, 150, 1, 1).centroid.buffer(14)
LAKE = box(100, 220, 1, 1).centroid.buffer(22)


def burnt(*shapes):
    return features.rasterize(shapes, SIZE, transform=METRES) > 0


def blob(shape):
    return ndimage.gaussian_filter(burnt(shape) * 1.0, 3) > 0.5


@pytest.fixture
def result(tmp_path):
    """Two new houses are found as one blob, and the first mapped one is gone."""
    grass = box(0, 0, *SIZE).difference(shapely.union_all([*MAPPED, LAKE]))
    polygons = [(grass, GRASS), (LAKE, WATER), *((house, HOUSE) for house in MAPPED)]
    image = np.random.default_rng(0).normal(80, 3, (3, *SIZE))
    image[:, burnt(*MAPPED[1:], *TWINS, MISSED)] += np.array([[70], [20], [30]])
    image[:, burnt(LAKE, POND)] += np.array([[-40], [-20], [40]])
    path = write_raster(tmp_path / "after.tif", image.astype(np.uint8))
    fused = blob(shapely.union_all(TWINS).convex_hull)
    spots = [(fused, HOUSE, 0.9), (blob(MAPPED[0].buffer(-1)), GRASS, 0.8)]
    map_path = write_map(tmp_path / "map.gpkg", polygons)
    made = scored_result(tmp_path / "result", map_path, SIZE, spots, mmu=Mmu.parse("100m2"))
    view = View(open_image(path), made.grid, np.full(3, 80.0), np.full(3, 30.0))
    store_views(made.folder, [view], made.grid.whole, {})
    return edit_run(made, lambda stored: stored["inputs"].update(after=path))


def objects(result, name=results.CHANGES):
    return read_layer(result.folder / name, results.OBJECTS)


def written(result, value, **options):
    """The new features of a class, from west to east."""
    out = result.folder.parent / "new.gpkg"
    run(UpdateJob(result.folder, out=out, **options))
    rows = [row for row in read_layer(out, "updated") if row["class"] == value and row["fid"] > 6]
    return sorted((row["shape"] for row in rows), key=lambda shape: shape.centroid.x)


def test_the_review_shows_each_house_as_it_is_then_written(result):
    figures, shown = run(RefineJob(result.folder)).figures, objects(result)
    assert [row["to_class"] for row in shown] == [HOUSE, HOUSE, GRASS]
    assert figures["changed_area_m2"] == pytest.approx(sum(row["shape"].area for row in shown))
    assert shown[2]["shape"].hausdorff_distance(MAPPED[0]) < 1e-6
    run(ReviewJob(result.folder, accept_above=0))
    houses = written(result, HOUSE)
    assert [overlap(*pair) > 0.9 for pair in zip(houses, TWINS, strict=True)] == [True, True]
    assert all(any(house.equals(row["shape"]) for row in shown) for house in houses)

    pixels = [row["shape"] for row in objects(result, results.PIXELS)[:2]]
    stepped = written(result, HOUSE, simplify="0", snap="0")
    assert shapely.union_all(stepped).symmetric_difference(shapely.union_all(pixels)).area < 1
    (unsquared,) = written(result, HOUSE, buildings="none")
    assert overlap(unsquared, shapely.union_all(TWINS).convex_hull) > 0.9


def test_a_verdict_on_pixels_is_outlined_when_it_is_written(result):
    ((shape, _),) = features.shapes(np.ones(SIZE, np.uint8), blob(MISSED), transform=METRES)
    decide(result, shapely.geometry.shape(shape), from_class=GRASS, to_class=HOUSE)
    (house,) = written(result, HOUSE)
    assert len(house.exterior.coords) == 5 and house.hausdorff_distance(MISSED) < 1.5


def test_without_the_images_the_pixels_are_drawn_and_that_is_said(result):
    Path(result.run.inputs.after).unlink()
    run(RefineJob(result.folder))
    assert [len(row["shape"].exterior.coords) for row in objects(result)] == [5, 5]
    assert "no outline can follow" in " ".join(results.read_run(result.folder).warnings)
    with pytest.raises(UserError, match="Put the images back"):
        run(ProposeJob(result.folder, *MISSED.centroid.coords[0]))


@pytest.mark.parametrize("gap_m", [0, 1.8])
@pytest.mark.parametrize("level", [DRAWN, OBJECT])
def test_two_houses_stay_two_features(result, level, gap_m):
    for col in (100, 112 + gap_m):
        decide(result, box(120, col, 10, 12), level=level, from_class=GRASS, to_class=HOUSE)
    assert [house.area for house in written(result, HOUSE)] == pytest.approx([120, 120])


def test_split_parts_keep_their_cut_and_classes_and_joined_ones_are_written_once(result):
    whole, parts = box(120, 100, 20, 60), [box(120, 100 + 20 * n, 20, 20) for n in range(3)]
    pieces, joined = (box(170, 100, 20, 20), box(170, 125, 20, 20)), box(170, 100, 20, 45)
    given = Verdict(REAL_CHANGE, OBJECT, pack(whole.wkb), GRASS, WATER)
    cut = [replace(given, outline=pack(part.wkb)) for part in parts]
    cut[2] = replace(cut[2], to_class=HOUSE)
    join = [replace(given, shape=pack(own.wkb), outline=pack(joined.wkb)) for own in pieces]
    for verdicts in (cut, join):
        append(result.folder, Step("a", UTM.to_wkt(), "", tuple(verdicts)))
    assert [shape.area for shape in written(result, WATER)] == [400, 900, 400]
    assert written(result, HOUSE)[0].equals(parts[2])
    events = []
    run(UpdateJob(result.folder, out=result.folder.parent / "new.gpkg"), listener=events.append)
    assert not [event for event in events if getattr(event, "warning", False)]


@pytest.mark.parametrize(("true", "value"), [(MISSED, HOUSE), (POND, WATER)])
def test_a_click_on_a_missed_change_gives_its_outline_and_class(result, true, value):
    figures = run(ProposeJob(result.folder, true.centroid.x + 4, true.centroid.y - 3)).figures
    shape = shapely.from_wkb(figures["wkb"])
    assert (figures["from_class"], figures["to_class"]) == (GRASS, value)
    assert overlap(shape, true) > 0.88 and figures["area_m2"] == pytest.approx(shape.area, abs=0.01)
    assert (len(shape.exterior.coords) == 5) == (value == HOUSE)


def test_a_click_on_plain_ground_is_answered_and_one_beside_the_image_refused(result):
    corner = box(199, 259, 1, 1).centroid
    figures = run(ProposeJob(result.folder, corner.x, corner.y, to_class=WATER)).figures
    assert figures["to_class"] == WATER and shapely.from_wkb(figures["wkb"]).distance(corner) < 3
    with pytest.raises(UserError, match="no imagery at this point"):
        run(ProposeJob(result.folder, corner.x + 5, corner.y))
