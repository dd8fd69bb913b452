import numpy as np
import pytest
import rasterio
from builders import write_raster
from cartodiff.core.inputs.imagery import open_image
from cartodiff.core.inputs.maps import open_map
from cartodiff.core.inputs.working_grid import working_grid
from cartodiff.core.scene import MapView
from cartodiff.core.survey.survey import survey_images
from scipy import ndimage

INNER = np.s_[:, 40:-40, 40:-40]


@pytest.fixture
def survey(town, tmp_path):
    """Views of the town's earlier image, and of a copy that `alter` has made."""

    def views(alter, *, alone=False):
        with rasterio.open(town.before) as raster:
            values, place = raster.read(), {"transform": raster.transform, "crs": raster.crs}
        copy = write_raster(tmp_path / "copy.tif", alter(values.astype("f4")), **place)
        images = [open_image(path) for path in (str(town.before), copy)][alone:]
        land_map = open_map(str(town.map))
        grid = working_grid(images, land_map)
        labels = MapView(land_map.reader(grid.crs), grid)
        return survey_images(images, grid, lambda done: None, align_with=labels)

    return views


def difference(views):
    first, second = (view.read(view.grid.whole).values[INNER] for view in views)
    return np.abs(first - second)


@pytest.mark.parametrize("shift", [(8, 0), (-5, 6), (0, -16)])
def test_a_shifted_copy_is_moved_back(survey, shift):
    views = survey(lambda values: np.roll(values, shift, (1, 2)))
    assert views[1].shift.usual_px - views[0].shift.usual_px == pytest.approx(shift, abs=0.3)
    assert difference(views).mean() < 0.03


def test_a_lone_image_is_moved_onto_the_map(survey):
    (view,) = survey(lambda values: np.roll(values, (7, -6), (1, 2)), alone=True)
    assert view.shift.usual_px == pytest.approx((7, -6), abs=1.5)


def test_a_shift_that_varies_is_followed(survey):
    def stretched(values):
        return ndimage.affine_transform(values, [1, 1, 0.985], order=1, mode="nearest")

    across = survey(stretched)[1].shift.offsets.values[1]
    assert across[:, -1].mean() - across[:, 0].mean() == pytest.approx(6, abs=2.5)


def test_an_unrelated_image_is_left_where_it_is(survey):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(100, 40, (3, 640, 640)), 1.5)
    assert survey(lambda values: noise.astype("f4"))[1].shift.largest_px < 2


def test_haze_over_one_side_is_evened_out(survey):
    haze = np.linspace(0, 0.5, 640, dtype="f4")
    before, after = survey(lambda values: values * (1 - haze) + 230 * haze)
    standardised = type(after)(after.image, after.grid, after.mean, after.deviation)
    assert difference([before, after]).mean() < 0.5 * difference([before, standardised]).mean()


def test_a_large_change_is_not_evened_out(survey):
    def paved(values):
        values[:, 200:440, 200:440] = 235
        return values

    gap = difference(survey(paved))
    assert gap[:, 180:380, 180:380].mean() > 2 and gap[:, :140].mean() < 0.15
