import numpy as np
import pytest
import rasterio
from builders import write_raster
from cartodiff.core.alignment.align import align_images
from cartodiff.core.alignment.views import MapView
from cartodiff.core.inputs.imagery import open_image
from cartodiff.core.inputs.maps import open_map
from cartodiff.core.inputs.working_grid import working_grid
from scipy import ndimage

INNER = np.s_[:, 40:-40, 40:-40]


@pytest.fixture
def aligned(town, tmp_path):
    """Views of the town's earlier image, and of a copy that `alter` has made."""

    def views(alter, *, alone=False, with_map=True, **options):
        with rasterio.open(town.before) as raster:
            values, place = raster.read(), {"transform": raster.transform, "crs": raster.crs}
        copy = write_raster(tmp_path / "copy.tif", alter(values.astype("f4")), **place)
        images = [open_image(path) for path in (str(town.before), copy)][alone:]
        land_map = open_map(str(town.map))
        grid = working_grid(images, land_map)
        labels = MapView(land_map.reader(grid.crs), grid) if with_map else None
        return align_images(images, grid, lambda done: None, align_with=labels, **options)

    return views


def difference(views):
    first, second = (view.read(view.grid.whole).values[INNER] for view in views)
    return np.abs(first - second)


@pytest.mark.parametrize("shift", [(8, 0), (-5, 6), (0, -16)])
def test_a_shifted_copy_is_moved_back(aligned, shift):
    views = aligned(lambda values: np.roll(values, shift, (1, 2)))
    assert views[1].shift.usual_px - views[0].shift.usual_px == pytest.approx(shift, abs=0.3)
    assert difference(views).mean() < 0.03


def test_a_lone_image_is_moved_onto_the_map(aligned):
    (view,) = aligned(lambda values: np.roll(values, (7, -6), (1, 2)), alone=True)
    assert view.shift.usual_px == pytest.approx((7, -6), abs=1.5)


def test_a_shift_that_varies_is_followed(aligned):
    def stretched(values):
        return ndimage.affine_transform(values, [1, 1, 0.985], order=1, mode="nearest")

    across = aligned(stretched)[1].shift.offsets.values[1]
    assert across[:, -1].mean() - across[:, 0].mean() == pytest.approx(6, abs=2.5)


def test_an_unrelated_image_is_left_where_it_is(aligned):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(100, 40, (3, 640, 640)), 1.5)
    assert aligned(lambda values: noise.astype("f4"))[1].shift.largest_px < 2


def test_haze_over_one_side_is_evened_out(aligned):
    haze = np.linspace(0, 0.5, 640, dtype="f4")
    before, after = aligned(lambda values: values * (1 - haze) + 230 * haze)
    standardised = type(after)(after.image, after.grid, after.mean, after.deviation)
    assert difference([before, after]).mean() < 0.5 * difference([before, standardised]).mean()


def test_a_large_change_is_not_evened_out(aligned):
    def paved(values):
        values[:, 200:440, 200:440] = 235
        return values

    gap = difference(aligned(paved))
    assert gap[:, 180:380, 180:380].mean() > 2 and gap[:, :140].mean() < 0.15


def turned(values, degrees=4, offset=(55, -70)):
    rotated = ndimage.rotate(values, degrees, (1, 2), reshape=False, order=1, cval=np.nan)
    return ndimage.shift(rotated, (0, *offset), order=0, cval=np.nan)


def test_without_a_map_the_later_image_is_moved_onto_the_earlier(aligned):
    before, after = aligned(lambda values: np.roll(values, (-5, 6), (1, 2)), with_map=False)
    assert before.shift is None
    assert after.shift.usual_px == pytest.approx((-5, 6), abs=0.2)


@pytest.mark.parametrize("with_map", [False, True])
def test_a_homography_undoes_a_turn_and_a_far_offset(aligned, with_map):
    views = aligned(turned, with_map=with_map, align="homography")
    first, second = (view.read(view.grid.whole) for view in views)
    assert second.valid.mean() > 0.7
    assert np.abs(first.values - second.values)[:, first.valid & second.valid].mean() < 0.15


def test_no_homography_is_made_up_for_an_unrelated_image(aligned):
    views = aligned(lambda values: values[:, ::-1], with_map=False, align="homography")
    assert views[1].shift.largest_px < 25


def test_nothing_is_moved_or_matched_if_the_user_says_so(aligned):
    views = aligned(lambda values: np.roll(values, 8, 1), align="none", radiometry="none")
    assert [(view.shift, view.radiometry) for view in views] == [(None, None)] * 2


def test_invariant_pixels_ignore_ground_that_kept_its_edges_but_not_its_colour(aligned):
    def exposed(values):
        values[0, :200] += 70
        return values * np.float32([0.5, 0.8, 1.2])[:, None, None] + 20

    views = aligned(exposed, with_map=False, radiometry="invariant")
    assert views[1].radiometry.values.shape == (6, 1, 1)
    gap = difference(views)
    assert gap[:, 200:].mean() < 0.04 and gap[0, :150].mean() > 1


@pytest.mark.parametrize("stretch", [1, 0.985])
def test_sampling_only_some_windows_misses_no_shift(aligned, monkeypatch, stretch):
    def moved(values):
        return ndimage.affine_transform(values, [1, 1, stretch], (0, -5, 0), order=1)

    (thorough,) = aligned(moved, alone=True)
    monkeypatch.setattr("cartodiff.core.alignment.sampling.ALL_AT_ONCE", 4)
    monkeypatch.setattr("cartodiff.core.alignment.sampling.ENOUGH_WINDOWS", 4)
    (quick,) = aligned(moved, alone=True)
    assert quick.shift.offsets.values == pytest.approx(thorough.shift.offsets.values, abs=0.75)


def test_the_same_picture_at_both_dates_is_moved_alike(aligned):
    before, after = aligned(lambda values: values)
    assert (before.shift.offsets.values == after.shift.offsets.values).all()
