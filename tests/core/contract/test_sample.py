import json

import pytest
from cartodiff.core.contract import sample as samples
from cartodiff.core.contract.errors import UserError

LEGEND = [
    {"value": "1", "name": "Forest", "colour": "#008000"},
    {"value": "2", "name": "Water", "colour": "#0000ff"},
]


def store(folder, number=1, **changes):
    document = {
        "format": 1,
        "crs": "a CRS",
        "size_m": 0.5,
        "view_m": 80,
        "legend": LEGEND,
        "has_earlier_image": True,
        "points": [[10, 20, "1"], [30, 40, "2"]],
        "design": {
            "drawn": "2024-05-02T12:00:00+00:00",
            "cut": {
                **{"run": "2024-05-01T12:00:00+00:00", "level": "object", "threshold": 0.5},
                **{"mmu": "500px", "min_width_m": 0.0, "profile": None, "split": True},
            },
            "strata": [{"name": "All", "kind": "quiet", "pixels": 9, "transition": None}],
            "strata_of_points": [0, 0],
            "seed": 0,
        },
    }
    samples.sample_path(folder, number).write_text(json.dumps(document | changes))
    return samples.newest_sample(folder)


def give(sample, point, answer, reviewer="reviewer-a"):
    point = sample.points[point]
    samples.store_label(sample, point, samples.answers(sample, point)[answer], reviewer=reviewer)


def kinds(sample):
    return {number: label.kind for number, label in samples.read_labels(sample).items()}


def test_the_newest_sample_is_the_one_with_the_highest_number(tmp_path):
    assert samples.newest_sample(tmp_path) is None
    store(tmp_path, 10)
    assert store(tmp_path, 9).path.name == "sample-10.json"


def test_answers_offer_every_other_class(tmp_path):
    sample = store(tmp_path)
    assert [answer.title for answer in samples.answers(sample, sample.points[0])] == [
        "No change: still Forest",
        "Changed to Water",
        "Changed to something else",
        "No change, but never Forest",
        "Cannot tell",
    ]


def test_without_an_earlier_image_nobody_is_asked_whether_the_map_was_wrong(tmp_path):
    sample = store(tmp_path, has_earlier_image=False)
    assert samples.MAP_WRONG not in [a.kind for a in samples.answers(sample, sample.points[0])]


def test_undo_brings_back_the_earlier_label_and_only_appends(tmp_path):
    sample = store(tmp_path)
    give(sample, 0, 0)
    give(sample, 0, 1)
    give(sample, 1, -1, "reviewer-b")
    assert samples.next_point(sample, samples.read_labels(sample)) is None
    written = sample.labels_path.read_bytes()

    assert samples.undo_label(sample, reviewer="reviewer-a") == sample.points[0]
    assert kinds(sample) == {1: "unchanged", 2: "unsure"}
    samples.undo_label(sample, reviewer="reviewer-a")
    assert samples.undo_label(sample, reviewer="reviewer-a") is None
    assert samples.next_point(sample, samples.read_labels(sample)) == sample.points[0]
    assert samples.read_labels(sample)[2].reviewer == "reviewer-b"
    assert sample.labels_path.read_bytes().startswith(written)


def test_a_line_that_a_crash_cut_short_costs_no_other_label(tmp_path):
    sample = store(tmp_path)
    give(sample, 0, 0)
    with sample.labels_path.open("ab") as file:
        file.write(b'[]\n\xff\n{"format": 1, "id": "ab", "poi')
    give(sample, 1, 1)
    assert kinds(sample) == {1: "unchanged", 2: "changed"}


def test_a_label_that_lacks_only_its_line_end_stays(tmp_path):
    sample = store(tmp_path)
    give(sample, 0, 0)
    sample.labels_path.write_bytes(sample.labels_path.read_bytes().rstrip())
    give(sample, 1, 1)
    assert kinds(sample) == {1: "unchanged", 2: "changed"}


@pytest.mark.parametrize(
    ("changes", "words"), [({"format": 2}, "newer Cartodiff"), ({"points": [1]}, "cannot be read")]
)
def test_a_sample_that_cannot_be_used_is_named(tmp_path, changes, words):
    with pytest.raises(UserError, match=rf"sample-1\.json.*{words}"):
        store(tmp_path, **changes)
