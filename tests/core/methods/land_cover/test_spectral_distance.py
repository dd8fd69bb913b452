import numpy as np
import pytest
from cartodiff.core.methods.land_cover.spectral_distance import ClassModel, cell_classes, cell_means
from cartodiff.core.methods.land_cover.weights import ONE_DATE

UNUSUAL = ONE_DATE.unusual_from
RNG = np.random.default_rng(0)


def test_a_crop_that_a_class_has_much_of_is_usual_and_a_rare_look_is_not():
    samples, mapped = RNG.normal(0, 0.3, (4, 5000)), np.zeros(5000, int)
    samples[3, :800] += 3
    samples[0, 800:1050] += 3
    distances = ClassModel.fit(samples, mapped, 1).distance(samples, mapped)
    assert np.median(distances[:800]) < 1.2 and distances[800:1050].min() > UNUSUAL


def test_a_fifth_of_a_class_can_change_in_various_ways_without_becoming_usual():
    samples, mapped = RNG.normal(0, 0.3, (4, 5000)), np.zeros(5000, int)
    samples[np.arange(1000) % 4, np.arange(1000)] += 3
    distances = ClassModel.fit(samples, mapped, 1).distance(samples, mapped)
    assert distances[:1000].min() > UNUSUAL and np.quantile(distances[1000:], 0.99) < 2


def test_each_class_has_its_own_spread():
    mapped = np.arange(8000) % 2
    samples = RNG.normal(size=(3, 8000)) * np.where(mapped, 1, 0.1)
    distances = ClassModel.fit(samples, mapped, 2).distance(samples, mapped)
    assert [np.median(distances[mapped == own]) for own in (0, 1)] == pytest.approx([1, 1], 0.01)


def test_one_cut_raises_about_as_much_with_few_bands_as_with_many():
    mapped, far = np.zeros(8000, int), []
    for bands in (2, 3, 7):
        samples = RNG.normal(size=(bands, 8000))
        far.append(np.quantile(ClassModel.fit(samples, mapped, 1).distance(samples, mapped), 0.99))
    assert np.ptp(far) < 0.25


def test_nothing_is_unusual_for_a_rare_class_and_no_ripple_for_a_constant_one():
    mapped = np.array([0] * 500 + [1] * 5)
    model = ClassModel.fit(np.zeros((2, 505)), mapped, 2)
    distances = model.distance(np.array([[0.02, 9, 9], [0, 9, 9]]), np.array([0, 1, -1]))
    assert distances[0] < 1 and not distances[1:].any()


def test_cells_leave_out_what_is_cut_off():
    values = np.arange(15, dtype="f4").reshape(1, 3, 5)
    assert cell_means(values, 2).tolist() == [[[3, 5]]]
    assert cell_classes(values[0], 2).tolist() == [[6, 8]]
