import numpy as np
import pytest
from cartodiff.core.contract.errors import SwappedDatesError
from cartodiff.core.inference.model import Reading
from cartodiff.core.inference.upsampling import enlarge
from cartodiff.core.methods.land_cover.feature_distance import FeatureDistance
from cartodiff.core.methods.land_cover.fit import check_order
from cartodiff.core.methods.land_cover.relabel import Contrast, disputed, later_labels
from cartodiff.core.methods.land_cover.scale import Scale

SCALE, MAPPED = Scale(1, 16), np.zeros((127, 254), np.int16)
FEATURES = np.random.default_rng(0).normal(size=(2, 128, 16, 32)).astype("f4")
USUAL = FeatureDistance(np.zeros((2, 128)), np.ones((2, 128)), np.full(2, 0.4), np.full(2, 0.15))


def logits_with(*squares):
    logits = np.zeros((2, 32, 64), "f4")
    logits[0] = 5
    for square in squares:
        logits[1][square] = 10
    return logits


def contrast_with(after):
    distance = USUAL.between(FEATURES[0], after.features)
    apart = USUAL.excess(enlarge(distance, 2, np.s_[0:31, 0:63]), 0)
    return Contrast.of(MAPPED, logits_with(), after.logits, apart, SCALE)


def test_changes_that_all_run_backwards_mean_swapped_dates():
    change = contrast_with(Reading(logits_with(np.s_[8:24, 8:24]), FEATURES[1]))
    check_order([change] * 20)
    check_order([change.swapped()] * 3)
    check_order([change.swapped()] * 20 + [change] * 10)
    with pytest.raises(SwappedDatesError, match="20 sampled places against 2"):
        check_order([change.swapped()] * 20 + [change] * 2)


def test_a_sure_change_gets_its_class_and_a_weak_false_alarm_keeps_the_maps():
    altered = FEATURES[0].copy()
    altered[:, 4:12, 4:12] = FEATURES[1][:, 4:12, 4:12]
    after = Reading(logits_with(np.s_[8:24, 8:24]), altered)
    after.logits[1, 14:17, 46:49] = 6
    labels, focus = later_labels(contrast_with(after))
    assert (labels[40:88, 40:88] == 1).all() and not labels[:, 128:].any()
    assert focus[64, 64] and focus[60, 190] and not focus[0, 0]


def test_with_one_image_wide_disputed_ground_loses_its_label():
    probe = logits_with(np.s_[8:16, 8:16], np.s_[28, :])
    lost = disputed(MAPPED, probe, Scale(1, 24))
    assert lost[32:64, 32:64].all()
    assert lost.sum() == 32 * 32


def test_a_large_disputed_region_never_keeps_the_maps_label():
    after = Reading(logits_with(), FEATURES[0])
    after.logits[1, :, :40] = after.logits[1, 14:18, 50:54] = 7
    labels, _ = later_labels(contrast_with(after))
    assert (labels[:, :160] == -1).all() and not labels[:, 180:].any()
