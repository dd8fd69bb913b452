"""The evidence, with a network whose answers can be worked out on paper.

An image's first three bands are its logits. The fourth picks one of two sets of random features.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from affine import Affine
from cartodiff.core.alignment.views import MapView
from cartodiff.core.comparison.comparison import Scene
from cartodiff.core.comparison.pooling import pool
from cartodiff.core.contract.errors import UserError
from cartodiff.core.contract.legend import LandClass, Legend
from cartodiff.core.contract.run_record import Architecture
from cartodiff.core.inference.card import Card
from cartodiff.core.inference.model import Model
from cartodiff.core.inputs.imagery import Pixels
from cartodiff.core.methods.land_cover.compare import (
    Calibration,
    calibrate,
    measure,
    weigh_evidence,
)
from cartodiff.core.methods.land_cover.feature_distance import FeatureDistance
from cartodiff.core.methods.land_cover.relabel import usual_leads
from cartodiff.core.methods.land_cover.scale import Scale
from cartodiff.core.methods.land_cover.spectral_distance import cell_means
from cartodiff.core.methods.land_cover.weights import Scoring, probe_share, spectral_share
from cartodiff.core.tiling.grid import Grid
from rasterio.crs import CRS

GRID = Grid(CRS.from_epsg(32632), Affine.identity(), 256, 256)
SQUARE, MIDDLE = np.s_[96:160, 96:160], (128, 128)
FEATURES = np.random.default_rng(0).normal(size=(2, 128, 1, 1)).astype("f4")
LEGEND = Legend(tuple(LandClass(name, name, "#000000") for name in "abc"))


class Network:
    def run(self, outputs, inputs):
        return [np.stack([output(name, image) for image in inputs["image"]]) for name in outputs]


def output(name, image):
    coarse = cell_means(image, 8)
    features = np.where(coarse[3] > 0.5, FEATURES[1], FEATURES[0])
    return {"logits": cell_means(image, 4)[:3], "features": features, "probe": coarse[:3] / 2}[name]


@dataclass
class Picture:
    values: np.ndarray
    grid = GRID
    band_count = 5

    def read(self, tile):
        values, valid = np.zeros((5, *tile.shape), "f4"), np.zeros(tile.shape, bool)
        if part := tile.overlap(GRID.whole):
            values[:, *part.inside(tile)] = self.values[:, *part.inside(GRID.whole)]
            valid[part.inside(tile)] = True
        return Pixels(values, valid)


def picture(seen_class=0, *, other_features=False, infrared=0, seed=0):
    """All is class 0 but a square in the middle."""
    values = np.random.default_rng(seed).normal(0, 0.05, (5, *GRID.shape)).astype("f4")
    values[0] += 4
    values[0][SQUARE] -= 4
    values[seen_class][SQUARE] += 4
    values[3][SQUARE] += other_features
    values[4][SQUARE] += infrared
    return Picture(values)


def scene_of(before, after, *, scoring=None, alike=None):
    """Without `scoring`, the model is like one of the first release."""
    card = Card(LEGEND, 5, 1.0, 4, 64, Architecture("facnn-resnet18", 32, True))
    if scoring:
        card = replace(
            card, settings=scoring.to_settings(), zoom=scoring.scale.zoom, has_probe=True
        )
    land_map = MapView(lambda grid: np.zeros(grid.shape, "i2"), GRID)
    alike = np.eye(3, dtype=bool) if alike is None else alike
    return Scene(Model(Path(), "", card, Network()), land_map, after, before, alike)


def in_the_middle(scene, calibration):
    scores = weigh_evidence(scene, calibration, GRID.whole)

    def score(found):
        if found is None:
            return None
        pooled = pool(lambda _: (found.packed, scores.new + 1), GRID.whole, by_size=found.by_size)
        return pooled.at(GRID.whole)[MIDDLE]

    return score(scores.change), score(scores.map_error), scores.new[MIDDLE]


def verdict(before, after, *, usual=0.4, alike=None):
    scene = scene_of(before, after, alike=alike)
    distance = FeatureDistance(
        np.zeros((2, 128)), np.ones((2, 128)), np.full(3, usual), np.full(3, 0.15)
    )
    return in_the_middle(scene, Calibration(Scoring.of(scene.model.card), distance))


def test_a_change_needs_all_three_kinds_of_evidence():
    change, map_error, new = verdict(picture(0), picture(2, other_features=True))
    assert change > 0.9 and map_error == 0 and new == 2
    assert verdict(picture(0), picture(0, other_features=True))[0] == 0
    assert verdict(picture(2), picture(2, other_features=True))[0] == 0
    assert verdict(picture(0), picture(2))[0] < 0.1


@pytest.mark.parametrize("usual", [0.0, 0.4])
def test_ground_that_keeps_its_features_has_not_changed_whatever_is_usual(usual):
    assert verdict(picture(0), picture(2), usual=usual)[0] < 0.2


def test_other_features_count_less_where_the_whole_class_has_them():
    pair = picture(0), picture(2, other_features=True)
    assert verdict(*pair, usual=1.0)[0] < verdict(*pair, usual=0.4)[0] - 0.2


def test_both_images_against_the_map_alike_is_a_map_error():
    change, map_error, _ = verdict(picture(1), picture(1))
    assert change == 0 and map_error > 0.7
    assert verdict(picture(1), picture(2))[1] == 0


def test_grouped_classes_pass_for_each_other():
    alike = np.eye(3, dtype=bool)
    alike[0, 2] = alike[2, 0] = True
    assert verdict(picture(0), picture(2, other_features=True), alike=alike)[:2] == (0, 0)


@pytest.mark.parametrize("before", [None, picture(seed=1)], ids=["one date", "two dates"])
@pytest.mark.parametrize(("mmu_px", "image"), [(64, (30, 5)), (400, (0.5, 3))])
def test_ground_that_only_the_bands_show_is_a_change_of_unknown_class(before, mmu_px, image):
    scoring = Scoring.for_training(Scale.for_mmu(mmu_px), *image, by_probe=0.5)
    burnt, quiet = (scene_of(before, picture(infrared=own), scoring=scoring) for own in (-2, 0))
    change, _, new = in_the_middle(burnt, calibrate(burnt, 3))
    assert change > 0.5 and new == 0
    assert not weigh_evidence(quiet, calibrate(quiet, 3), GRID.whole).change.packed.any()


@pytest.mark.parametrize("mmu_px", [6, 64, 400, 2000, 8000])
@pytest.mark.parametrize("dates", [1, 2])
def test_tiles_give_the_candidates_of_the_whole_at_any_scale(mmu_px, dates):
    rng, after = np.random.default_rng(mmu_px), picture()
    for row, col, height, width in rng.integers((0, 0, 3, 3), (240, 240, 70, 70), (25, 4)):
        after.values[:4, row : row + height, col : col + width] += [[[-5]], [[5]], [[0]], [[1]]]
    scoring = Scoring.for_training(Scale.for_mmu(mmu_px), 10, 5, by_probe=0.5)
    scene = scene_of(picture(seed=1) if dates == 2 else None, after, scoring=scoring)
    calibration = calibrate(scene, 3)
    whole = weigh_evidence(scene, calibration, GRID.whole).change.packed
    assert whole.any()
    for tile in GRID.whole.split(100):
        own = weigh_evidence(scene, calibration, tile).change.packed
        assert np.array_equal(own, whole[tile.inside(GRID.whole)])


def test_the_earlier_image_is_read_only_where_it_can_matter(monkeypatch):
    after, read, run = picture(), [], Network.run
    after.values[:2, 32:40, 32:40] += [[[-2.2]], [[2.2]]]
    after.values[:4, 160:200, 160:200] += [[[-5]], [[5]], [[0]], [[1]]]
    scoring = Scoring.for_training(Scale.for_mmu(200), 0.5, 3, by_probe=0)
    scene = scene_of(picture(seed=1), after, scoring=scoring)
    calibration = replace(calibrate(scene, 3), spectral=None)
    raised = measure(scene, calibration, GRID.whole, everywhere=True)
    assert raised.evidence.raised[raised.own][36, 36]
    monkeypatch.setattr(Network, "run", lambda *given: read.append(given[2]) or run(*given))
    change = weigh_evidence(scene, calibration, GRID.whole).change.packed
    assert change[164:196, 164:196].all() and not change[:128].any()
    assert [own["image"].shape[2:] for own in read] == [(256, 256), (128, 128)]


@pytest.mark.parametrize(("groups", "class_seen"), [(None, 2), (((0,), (2,), (1,)), 1)])
def test_a_small_lead_counts_for_a_class_of_which_the_network_is_never_sure(groups, class_seen):
    after = picture()
    after.values[:3, *SQUARE] += [[[-4]], [[-4]], [[1]]]
    scoring = Scoring.for_training(Scale.for_mmu(400), 0.5, 3, by_probe=0)

    def score(usual_lead):
        scene = scene_of(None, after, scoring=replace(scoring, usual_leads=(4, 4, usual_lead)))
        scene = replace(scene, model=replace(scene.model, groups=groups))
        change, _, new = in_the_middle(scene, Calibration(Scoring.of(scene.model.card)))
        assert new == class_seen
        return change

    assert score(4) < 0.5 < score(1)


def test_a_class_s_usual_lead_is_its_median_on_its_own_ground():
    labels, logits = np.zeros((32, 32), "i2"), np.zeros((3, 8, 8), "f4")
    labels[:, 24:], labels[:4] = 1, -1
    logits[0, :, :6], logits[1, :, 6:], logits[2] = 5, 1, -30
    logits[1, 1:3, :6] = 9
    assert usual_leads([(labels, logits)], 3)[:2] == (5, 1)


def test_a_card_keeps_its_scale_and_weights():
    scoring = Scoring.for_training(Scale.for_mmu(2000), 3, 4, by_probe=0.5)
    scoring = replace(scoring, usual_leads=(3.5, 0.25, 2))
    card = Card.from_text(scene_of(None, picture(), scoring=scoring).model.card.to_text(), "")
    assert Scoring.of(card) == scoring and card.zoom == 0.5
    with pytest.raises(UserError, match="card is damaged"):
        Scoring.of(replace(card, settings={"mmu_side_px": "wide"}))


def test_the_bands_count_more_with_infrared_and_with_coarse_pixels():
    shares = [spectral_share(*image) for image in ((0.5, 3), (0.5, 4), (10, 3), (30, 7))]
    assert shares == [0, 0.5, 0.5, 1]


def test_the_probe_counts_more_where_the_network_has_only_memorised_the_map():
    def weight(network_loss):
        share = probe_share(network_loss, 0.5)
        scoring = Scoring.for_training(Scale.for_mmu(400), 0.5, 3, by_probe=share)
        return scoring.two_dates.terms["probe odds"]

    assert weight(0) == weight(0.4) < weight(0.55) < weight(0.7) == weight(9)
