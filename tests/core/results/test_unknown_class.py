"""Changes whose class is left for the reviewer, from the scores to the updated map."""

import pytest
from builders import box, read_layer
from cartodiff.api import EvaluateJob, RefineJob, ReviewJob, UpdateJob, run
from cartodiff.core.contract.jobs.report import SampleJob
from cartodiff.core.contract.jobs.review import RankJob
from cartodiff.core.contract.sample import newest_sample
from cartodiff.core.contract.units import Mmu
from reports import CLEARING, FLOOD, table, valley, write
from verdicts import decide

BURN = (CLEARING, None, 0.9)


def make(folder, *changes, **thresholds):
    return valley(folder, changes=list(changes), mmu=Mmu.parse("50px"), **thresholds)


def rows(result, layer="objects", fields=("transition", "area_m2")):
    features = read_layer(result.folder / "changes.gpkg", layer)
    return sorted(tuple(feature[name] for name in fields) for feature in features)


def with_profile(result, text):
    path = result.folder.parent / "rules.ini"
    path.write_text(text, encoding="utf-8")
    run(RefineJob(result.folder, profile=path))
    return result


def test_it_has_no_new_class_in_any_layer_and_a_row_in_every_legend(tmp_path):
    result, fields = make(tmp_path, BURN), ("from_class", "to_class", "transition")
    for layer in ("objects", "polygons"):
        assert rows(result, layer, fields) == [("forest", None, "forest → unknown")]
    assert 'label="forest → unknown"'.encode() in (result.folder / "changes.gpkg").read_bytes()
    assert "forest → unknown" in (result.folder / "transitions.qml").read_text("utf-8")


@pytest.mark.parametrize(("known_px", "name"), [(13, "forest → meadow"), (12, "forest → unknown")])
def test_one_object_takes_the_class_that_a_quarter_of_it_has(tmp_path, known_px, name):
    result = make(tmp_path, BURN, ((10, 10, 40, known_px), "meadow", 0.9))
    assert rows(result) == [(name, 2000)]
    assert rows(result, "polygons", ["transition"]) == [(name,)]


def test_between_two_known_changes_it_joins_the_larger(tmp_path):
    sides = ((10, 10, 40, 20), "meadow", 0.9), ((10, 50, 40, 10), "water", 0.9)
    found = rows(make(tmp_path, BURN, *sides))
    assert found == [("forest → meadow", 1600), ("forest → water", 400)]


@pytest.mark.parametrize(
    ("profile", "found"),
    [
        ("[ignore]\nforest -> meadow\n[flag]\nforest -> water", [("",)]),
        ("[ignore]\nforest -> *", []),
        ("[ignore]\nforest -> water\n[groups]\nforest, meadow", []),
        ("[flag]\nforest -> *", [("improbable",)]),
        ("[protected]\nforest", [("protected",)]),
        ("[mmu]\nforest -> water = 1 ha", [("",)]),
        ("[mmu]\nforest -> * = 1 ha", []),
    ],
)
def test_a_rule_holds_only_if_it_would_for_any_class(tmp_path, profile, found):
    assert rows(with_profile(make(tmp_path, BURN), profile), fields=["flag"]) == found


def test_protected_ground_keeps_its_flag_beside_a_known_change(tmp_path):
    result = make(tmp_path, ((10, 90, 20, 10), None, 0.9), ((10, 100, 20, 30), "water", 0.9))
    assert rows(result) == [("meadow → water", 800)]
    found = rows(with_profile(result, "[protected]\nforest"), fields=("flag", "area_m2"))
    assert found == [("", 600), ("protected", 200)]


@pytest.mark.parametrize("level", ["object", "polygon", "pixel"])
def test_the_report_counts_it_as_a_loss_that_no_class_gains(tmp_path, level):
    result = make(tmp_path, BURN, (FLOOD, "water", 0.6), level=(level,))
    words = write(result)
    assert "The largest part is forest → unknown" in words and "unmapped" not in words
    forest = table(result.folder, "matrix")[0]
    assert (forest["forest"], forest["unknown"]) == ("1.8", "0.2")
    first = table(result.folder, "transitions")[0]
    assert (first["to_class"], first["to"], first["detected_ha"]) == ("", "unknown", "0.2")
    gains = [own["detected_gain_ha"] for own in table(result.folder, "classes")]
    assert gains == ["0", "0", "0.06"]


def test_only_a_person_puts_it_into_the_map(tmp_path):
    result, out = make(tmp_path, BURN, (FLOOD, "water", 0.6)), tmp_path / "new.gpkg"
    finished = run(ReviewJob(result.folder, accept_above=0))
    assert (finished.figures["accepted"], finished.figures["unknown_class"]) == (1, 1)
    assert "Left 1 object whose class a person must choose." in finished.summary
    run(UpdateJob(result.folder, out))
    assert [own["to_class"] for own in read_layer(out, "changes")] == ["water"]
    decide(result, box(*CLEARING), from_class="forest", to_class="meadow")
    run(UpdateJob(result.folder, out))
    assert {own["to_class"] for own in read_layer(out, "changes")} == {"meadow", "water"}
    assert run(RankJob(result.folder)).figures["verdicts"] == 1


def test_it_is_evaluated_and_sampled_as_a_change(tmp_path):
    result = make(tmp_path, BURN)
    figures = run(EvaluateJob(result.folder, result.folder / "change.tif")).figures
    assert figures["object"]["f1"] == 1
    run(SampleJob(result.folder))
    stratum = newest_sample(result.folder).design.strata[0]
    assert (stratum.name, stratum.transition) == ("Detected: forest → unknown", None)
