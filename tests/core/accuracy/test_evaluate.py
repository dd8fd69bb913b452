import json

import numpy as np
import pytest
from builders import METRES, box, read_band, read_layer, scored_result, write_map, write_raster
from cartodiff.api import EvaluateJob, RefineJob, UserError, run
from cartodiff.core.accuracy.measures import binary_measures, class_measures
from cartodiff.core.contract.units import Mmu
from numpy import s_

SHAPE = (40, 120)
PARCELS = [(box(0, 30 * i, 40, 30), "crop" if i < 3 else "water") for i in range(4)]
TRUE = [s_[:10, :10], s_[:10, 60:70]]


@pytest.fixture
def result(tmp_path):
    """One object that is half true, one false alarm, and one true change missed."""
    changes = [(s_[:20, :10], "water", 0.9), (s_[:10, 30:40], "water", 0.9)]
    land_map = write_map(tmp_path / "map.gpkg", PARCELS)
    return scored_result(tmp_path / "out", land_map, SHAPE, changes, mmu=Mmu(50, "px")).folder


def mask(changed=1):
    truth = np.zeros(SHAPE, np.uint8)
    for place in TRUE:
        truth[place] = changed
    return truth


def evaluate(result, reference, **options):
    return run(EvaluateJob(result, reference, **options)).figures


@pytest.mark.parametrize("changed", [1, 255])
def test_measures_against_a_mask(result, tmp_path, changed):
    figures = evaluate(result, write_raster(tmp_path / "truth.tif", mask(changed)))
    assert (figures["pixel"]["precision"], figures["pixel"]["recall"]) == (1 / 3, 0.5)
    for level in ("object", "polygon"):
        assert {figures[level][name] for name in ("precision", "recall", "f1", "omission")} == {0.5}
        outcomes = [row["outcome"] for row in read_layer(result / "errors.gpkg", level + "s")]
        assert sorted(outcomes) == ["false alarm", "hit", "miss"]
    assert np.bincount(read_band(result / "errors.tif").ravel()).tolist() == [4400, 100, 200, 100]
    assert json.loads((result / "evaluation.json").read_text("utf-8"))["object"]["true"] == 2


def test_unchanged_ground_and_covered_changes_count_too(result, tmp_path):
    truth = mask()
    truth[15, 5] = 1
    figures = evaluate(result, write_raster(tmp_path / "truth.tif", truth))
    pixel, polygon = figures["pixel"], figures["polygon"]
    assert (pixel["tnr"], pixel["npv"]) == (4400 / 4599, 4400 / 4500)
    assert pixel["overall_accuracy"] == 4501 / 4800
    assert (polygon["total"], polygon["tnr"], polygon["kappa"]) == (4, 0.5, 0)
    assert figures["coverage"] == {"true": 3, "covered": 2, "correctness": 2 / 3}


def test_the_overlap_rule_is_adjustable(result, tmp_path):
    truth = write_raster(tmp_path / "truth.tif", mask())
    assert evaluate(result, truth, overlap=0.49)["object"]["recall"] == 0.5
    assert evaluate(result, truth, overlap=0.5)["object"]["recall"] == 0


def test_what_is_not_judged_does_not_count(result, tmp_path):
    truth = mask()
    truth[:, 30:60] = 255
    figures = evaluate(result, write_raster(tmp_path / "truth.tif", truth))
    assert figures["object"]["precision"] == figures["polygon"]["precision"] == 1


def test_a_newer_map_also_measures_the_classification(result, tmp_path):
    newer = [*PARCELS, (box(0, 0, 10, 10), "water"), (box(0, 60, 10, 10), "Water")]
    figures = evaluate(result, write_map(tmp_path / "newer.gpkg", newer))
    assert figures["object"]["f1"] == 0.5
    assert figures["classification"]["confusion"] == [[3200, 200], [100, 1300]]
    assert figures["classification"]["overall_accuracy"] == 4500 / 4800
    assert figures["classification"]["precision"] == [3200 / 3300, 1300 / 1500]


def test_measures_of_a_textbook_table():
    own = binary_measures(np.array([[20, 5], [10, 15]]))
    assert (own["overall_accuracy"], own["kappa"]) == (0.7, pytest.approx(0.4))
    assert [own[name] for name in ("tpr", "tnr", "ppv", "npv")] == [0.6, 0.8, 0.75, 2 / 3]
    assert (own["iou"], own["unchanged"]["f1"]) == (0.5, pytest.approx(8 / 11))


def test_lius_table_4_gives_its_printed_accuracies():
    matrix = np.array(
        [
            [1_892_437, 78_546, 26_155, 87_551],
            [15_265, 35_198, 570, 8333],
            [11_500, 1067, 8873, 4965],
            [50_951, 25_006, 9107, 243_176],
        ]
    )
    own = class_measures(matrix, ["NN", "NB", "BN", "BB"])
    assert own["recall"] == pytest.approx([0.908, 0.593, 0.336, 0.741], abs=5e-4)
    assert own["precision"] == pytest.approx([0.961, 0.252, 0.198, 0.707], abs=5e-4)
    assert own["overall_accuracy"] == pytest.approx(0.872, abs=5e-4)


def test_a_class_that_is_never_given_has_no_precision():
    own = class_measures(np.array([[3, 0, 0], [1, 0, 0], [0, 0, 0]]), "abc")
    assert (own["precision"], own["recall"]) == ([0.75, None, None], [1, 0, None])


def test_a_reference_of_another_place_is_refused(result, tmp_path):
    far = write_raster(tmp_path / "far.tif", mask(), transform=METRES @ METRES.translation(999, 0))
    with pytest.raises(UserError, match="does not overlap"):
        evaluate(result, far)
    assert not (result / "errors.tif").exists()


def test_refine_removes_an_evaluation_that_it_outdates(result, tmp_path):
    evaluate(result, write_raster(tmp_path / "truth.tif", mask()))
    run(RefineJob(result, threshold=0.95))
    assert not [*result.glob("errors*"), *result.glob("evaluation*")]
