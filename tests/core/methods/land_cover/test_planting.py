from collections import Counter

import numpy as np
import pytest
from builders import METRES, UTM, write_raster
from cartodiff.core.alignment.views import View
from cartodiff.core.inputs.imagery import open_image
from cartodiff.core.methods.land_cover.plant_places import cell_px_for, window_of
from cartodiff.core.methods.land_cover.planting import PlantedView, Planter
from cartodiff.core.tiling.grid import Grid, Tile
from scipy import ndimage


def trials_on(classes, mmu_px, count, seed=0, seen=None):
    tiles = Tile(0, 0, *classes.shape).split(len(classes) // 2)
    whole, cell_px = Tile(0, 0, *classes.shape), cell_px_for(mmu_px)
    dates = classes, classes if seen is None else seen
    windows = [
        window_of(tile, *(own[tile.inside(whole)] for own in dates), cell_px) for tile in tiles
    ]
    wanted = ~np.eye(classes.max() + 1, dtype=bool)
    return list(Planter(windows, wanted, mmu_px, seed).trials(count))


def under(classes, tile, patch):
    padded = np.pad(classes, 200, constant_values=-1)
    return padded[tile.inside(Tile(-200, -200, 0, 0))][patch.opacity > 0.5]


@pytest.mark.parametrize(("seed", "mmu_px"), [(0, 4), (1, 60), (2, 420), (3, 1000)])
def test_plants_have_their_size_lie_in_their_classes_and_keep_apart(seed, mmu_px):
    noise = np.random.default_rng(seed).standard_normal((4, 60, 60))
    coarse = ndimage.gaussian_filter(noise, (0, 3, 3)).argmax(axis=0) - 1
    classes = coarse.repeat(side := round(mmu_px**0.5 / 2) + 1, axis=0).repeat(side, axis=1)
    trials = trials_on(classes, mmu_px, 4, seed)
    assert len(trials) == 4
    for trial in trials:
        planted = np.zeros(np.add(classes.shape, 400), int)
        for patch in trial.patches:
            old, new = under(classes, patch.target, patch), under(classes, patch.source, patch)
            least, most = sorted([np.sum(old == patch.earlier), np.sum(new == patch.later)])
            assert most > 0.97 * len(old)
            if least > 0.97 * len(old):
                assert len(old) == pytest.approx(patch.size_px, rel=0.2)
            else:  # A whole feature, with its margin.
                assert 0.6 < least / patch.size_px < 1.7 and least > len(old) / 2
            assert ((patch.opacity > 0) & (patch.opacity < 1)).any()
            planted[patch.target.inside(Tile(-200, -200, 0, 0))] += patch.opacity > 0.5
        assert ndimage.label(planted)[1] == len(trial.patches)


def test_a_rare_class_gets_its_turn_and_a_narrow_one_none():
    classes = np.zeros((600, 600), int)
    classes[300:], classes[20:60, 20:60], classes[100:104] = 1, 2, 3
    news = Counter(patch.later for own in trials_on(classes, 100, 12) for patch in own.patches)
    assert news[2] >= 10 and not news[3]


def test_houses_come_and_go_whole():
    classes = np.zeros((800, 800), int)
    for row, col in np.ndindex(8, 4):
        classes[100 * row + 30 :, 200 * col + 30 :][:16, :25] = 1
    patches = [patch for own in trials_on(classes, 100, 3) for patch in own.patches]
    assert {(patch.later, patch.size_px) for patch in patches} == {(0, 400), (1, 400)}
    for patch in patches:
        old, new = under(classes, patch.target, patch), under(classes, patch.source, patch)
        assert (old.sum(), new.sum()) == ((0, 400) if patch.later else (400, 0))


def test_plants_are_taken_where_the_model_reads_the_class_if_it_does_anywhere():
    classes = np.zeros((400, 400), int)
    classes[:, 100:300] = 1
    seen = classes * (np.arange(400) % 200 < 100)[:, None]
    for known, rows in ((seen, {0}), (0 * seen, {0, 1})):
        patches = [patch for own in trials_on(classes, 30, 8, seen=known) for patch in own.patches]
        middles = [own.source.row + own.source.height // 2 for own in patches if own.later]
        assert {row // 100 % 2 for row in middles} == rows


def test_one_class_alone_gives_nothing():
    assert trials_on(np.zeros((200, 200), int), 20, 5) == []


def test_a_planted_view_reads_the_same_in_any_tiles(tmp_path):
    classes = np.zeros((200, 200), int)
    classes[:, 100:] = 1
    image = open_image(write_raster(tmp_path / "a.tif", np.uint8([50 + 100 * classes] * 3)))
    view = View(image, Grid(UTM, METRES, 200, 200), np.zeros(3), np.ones(3))
    (trial,) = trials_on(classes, 30, 1)
    planted, whole = PlantedView.of(view, trial.patches), view.grid.whole
    values = planted.read(whole).values
    for patch in trial.patches:
        pasted = under(values[0], patch.target, patch)
        assert np.median(pasted) == pytest.approx(50 + 100 * patch.later, abs=1)
    for tile in whole.split(37):
        assert (planted.read(tile).values == values[:, *tile.inside(whole)]).all()
