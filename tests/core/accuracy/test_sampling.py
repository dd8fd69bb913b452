import json

import numpy as np
import pytest
from builders import box, read_band, scored_result, write_map
from cartodiff.api import RefineJob, UserError, run
from cartodiff.core.accuracy.assessment import estimate, read_assessment
from cartodiff.core.accuracy.sampling import blind_order
from cartodiff.core.contract import sample as samples
from cartodiff.core.contract.events import Notice
from cartodiff.core.contract.jobs.report import SampleJob
from reports import CLEARING, FLOOD, label_by, pixel_of, pixels_of, true_changes, valley


def draw(result, **options):
    return run(SampleJob(str(result.folder), **options))


def test_strata_share_out_all_the_ground_and_points_lie_in_theirs(tmp_path):
    result = valley(tmp_path)
    draw(result)
    found = read_assessment(result.folder)
    # Four pixels around each object are doubtful, and so is the change that is under the MMU.
    doubtful = 48 * 58 - 2000 + 28 * 38 - 600 + 100
    assert found.areas_m2 == [2000, 600, doubtful, 40_000 - 2600 - doubtful]
    assert len({(drawn.point.x, drawn.point.y) for drawn in found.points}) == 300
    objects = np.full((200, 200), 2)
    objects[pixels_of(*CLEARING)], objects[pixels_of(*FLOOD)] = 0, 1
    for drawn in found.points:
        row, col = pixel_of(result, drawn.point)
        assert objects[row, col] == min(drawn.stratum, 2)
        assert (drawn.point.old_class == "forest") == (col < 100)


def test_points_spread_evenly_over_tiles_and_avoid_what_was_not_observed(tmp_path):
    polygons = [(box(0, 0, 20, 2500), "forest"), (box(20, 0, 10, 2500), "meadow")]
    result = scored_result(tmp_path / "r", write_map(tmp_path / "m.gpkg", polygons), (30, 2600), [])
    draw(result, points=5000)
    rows, cols = np.array(
        [pixel_of(result, p) for p in samples.newest_sample(result.folder).points]
    ).T
    assert (read_band(result.folder / "change.tif")[rows, cols] == 0).all()
    assert np.bincount(cols // 500) == pytest.approx([1000] * 5, rel=0.1)


def test_the_order_hides_the_strata_but_reaches_each_early():
    strata = np.repeat([0, 1, 2], [5, 95, 200])
    ordered = strata[blind_order(strata, np.random.default_rng(0))]
    assert np.bincount(ordered[:50]).min() >= 2
    assert np.count_nonzero(np.diff(ordered)) > 100


def test_true_labels_give_estimates_around_the_truth(tmp_path):
    result = valley(tmp_path)
    draw(result)
    assert "Estimates need more labels" in draw(result).summary
    label_by(result, true_changes())
    found = estimate(read_assessment(result.folder))
    assert found.change.users.value == pytest.approx(2000 / 2600)
    assert found.change.area.low < 3500 < found.change.area.high
    assert found.change.producers.low < 2000 / 3500 < found.change.producers.high
    by_name = {finding.name: finding for finding in found.transitions}
    assert by_name["forest → meadow"].area.value == 2000
    assert by_name["meadow → water"].users.value == 0
    assert by_name["meadow → forest"].area.value == found.missed.value > 0
    assert "77% (" in json.dumps(draw(result).summary)


def test_points_that_nobody_could_judge_are_left_out(tmp_path):
    result = valley(tmp_path, changes=[])
    draw(result)
    sample = samples.newest_sample(result.folder)
    for point, answer in zip(sample.points, (0, 0, 0, 1, -1, -1), strict=False):
        samples.store_label(sample, point, samples.answers(sample, point)[answer], reviewer="a")
    found = estimate(read_assessment(result.folder))
    assert (found.change.area.value, found.change.users) == (10_000, None)


def test_refine_and_a_second_call_leave_the_sample_and_its_estimates_alone(tmp_path):
    result = valley(tmp_path)
    draw(result)
    label_by(result, true_changes(), count=100)
    stored = {path: path.read_bytes() for path in result.folder.glob("sample-*")}
    before, events = draw(result).figures, []
    run(RefineJob(str(result.folder), threshold=0.7))
    assert run(SampleJob(str(result.folder), points=80), listener=events.append).figures == before
    warnings = " ".join(event.text for event in events if isinstance(event, Notice))
    assert "has a sample already" in warnings
    assert "as they were then" in warnings
    assert {path: path.read_bytes() for path in result.folder.glob("sample-*")} == stored


def test_a_new_sample_adds_to_one_of_the_same_changes_only(tmp_path):
    result = valley(tmp_path)
    draw(result, points=60)
    draw(result, points=60, new=True)
    points = read_assessment(result.folder).points
    assert len({(drawn.point.x, drawn.point.y) for drawn in points}) > 115
    run(RefineJob(str(result.folder), threshold=0.7))
    draw(result, points=50, new=True)
    assert len(read_assessment(result.folder).points) == 50


def test_new_points_never_inherit_the_labels_of_a_deleted_sample(tmp_path):
    result = valley(tmp_path)
    draw(result)
    label_by(result, true_changes(), count=3)
    (result.folder / "sample-1.json").unlink()
    assert draw(result).output.endswith("sample-2.json")


def test_a_damaged_sample_is_named_and_can_be_replaced(tmp_path):
    result = valley(tmp_path)
    (result.folder / "sample-1.json").write_text("{")
    with pytest.raises(UserError, match=r"sample-1\.json.*--new"):
        draw(result)
    draw(result, new=True)
    assert draw(result).figures["points"] == 300


def test_without_objects_the_changed_pixels_are_what_is_measured(tmp_path):
    result = valley(tmp_path, level=("pixel",), changes=[((5, 5, 1, 1), "water", 0.9)])
    draw(result)
    assert read_assessment(result.folder).areas_m2 == [1, 80, 39_919]


def test_too_few_points_are_refused(tmp_path):
    with pytest.raises(UserError, match="--points is 3"):
        run(SampleJob(str(tmp_path), points=3))
