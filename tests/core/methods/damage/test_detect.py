"""`damage detect` with a model that needs no training, and all that follows from its result."""

import json
import subprocess
import sys

import numpy as np
import pytest
from builders import box, read_band, read_layer, write_map, write_raster
from cartodiff.api import EvaluateJob, RefineJob, UpdateJob, UserError, run
from cartodiff.core.contract.jobs.damage import DamageDetectJob
from cartodiff.core.contract.run_record import Training
from cartodiff.core.methods.damage.calibration import CALIBRATION
from cartodiff.core.methods.damage.voting import BY_LABELS, VOTE
from cartodiff.core.results.result import open_result
from disaster import AS_THEY_ARE, roof_model, write_village
from verdicts import grade

# The hall lies across the edge between two tiles, at column 1024. Its western 24 m look whole.
HALL, WHOLE_END = (8, 1000, 20, 60), (8, 1000, 20, 24)
HOUSES = [((8, 8 + 40 * n, 20, 20), n + 1) for n in range(4)] + [(HALL, 3)]
SHAPE = (64, 1100)


@pytest.fixture(scope="module")
def village(tmp_path_factory):
    folder = tmp_path_factory.mktemp("village")
    speck = ((50, 500, 2, 2), 4)
    inputs = write_village(folder, HOUSES, SHAPE, roofs=[(WHOLE_END, 1), speck])
    return folder, {**inputs, "model": roof_model(folder / "roofs.onnx"), **AS_THEY_ARE}


@pytest.fixture
def assess(village, tmp_path):
    return lambda **options: run(DamageDetectJob(**village[1] | options, out=tmp_path / "out"))


@pytest.fixture(scope="module")
def found(village):
    run(DamageDetectJob(**village[1] | {"buildings": None}, out=village[0] / "found"))
    return village[0] / "found"


def buildings(folder):
    return sorted(read_layer(folder / "changes.gpkg", "buildings"), key=lambda b: b["shape"].bounds)


def test_each_building_has_one_level_also_across_tiles(village, found):
    assert (read_band(found / "damage.tif") == read_band(village[0] / "truth.tif")).all()
    rows = buildings(found)
    assert [row["level"] for row in rows] == [1, 2, 3, 4, 3]
    assert rows[-1]["shape"].equals(box(*HALL))
    assert [row["confidence"] for row in rows] == pytest.approx([1, 1, 1, 1, 0.6], abs=0.01)
    objects = read_layer(found / "changes.gpkg", "objects")
    assert sorted(row["area_m2"] for row in objects) == [400, 400, 400, 1200]


def test_a_models_calibration_sets_its_confidence(assess, tmp_path):
    settings = {CALIBRATION: [2, 0, 0, np.log(4), 0]}
    assess(model=roof_model(tmp_path / "m.onnx", settings=settings))
    assert buildings(tmp_path / "out")[-1]["confidence"] == pytest.approx(0.9, abs=0.01)


def test_weights_tip_the_vote(assess, tmp_path):
    counts = assess(vote_weights="3, 1, 1, 1").figures["damage"]
    assert (counts["no-damage"], counts["major-damage"]) == (2, 1)
    assert buildings(tmp_path / "out")[-1]["score"] == pytest.approx(1 / 3, abs=0.01)


@pytest.mark.parametrize(
    "offsets",
    [
        # On a white roof, no damage leads by little. Still each of its pixels has one whole vote.
        (0, -159, 0, 0, 0),
        # The damage decoder sees no building at all, which is not its business.
        (900, 0, 0, 0, 0),
    ],
)
def test_a_model_of_the_papers_recipe_is_read_as_in_the_paper(assess, village, tmp_path, offsets):
    card = {"settings": {VOTE: BY_LABELS}, "training": Training(recipe="paper")}
    assess(model=roof_model(tmp_path / "m.onnx", offsets=offsets, **card), buildings=None)
    assert open_result(tmp_path / "out").run.passes == 1
    assert (read_band(tmp_path / "out/damage.tif") == read_band(village[0] / "truth.tif")).all()
    shares = [row["confidence"] for row in buildings(tmp_path / "out")]
    assert shares[::4] == pytest.approx([1, 0.6], abs=0.04)


@pytest.mark.parametrize(("wanted", "passes"), [(None, 4), (1, 1), (8, 8)])
def test_any_number_of_passes_keeps_the_buildings_in_place(
    assess, village, tmp_path, wanted, passes
):
    assess(buildings=None, passes=wanted)
    assert open_result(tmp_path / "out").run.passes == passes
    assert (read_band(tmp_path / "out/damage.tif") == read_band(village[0] / "truth.tif")).all()


def test_footprints_keep_their_ids_and_fields_through_refine_and_update(assess, tmp_path):
    halves = [(box(*WHOLE_END), "west"), (box(8, 1024, 20, 36), "east")]
    away, tiny = (box(500, 0, 9, 9), "away"), (box(40.6, 900.6, 0.3, 0.3), "tiny")
    own = write_map(tmp_path / "own.gpkg", [away, *halves, tiny], level=[7, 8, 9, 10])
    assess(buildings=own)
    before = buildings(tmp_path / "out")
    assert [(b["fid"], b["class"], b["map_level"], b["to_class"]) for b in before] == [
        (4, "tiny", 10, "building"),
        (2, "west", 8, "no-damage"),
        (3, "east", 9, "major-damage"),
    ]
    run(RefineJob(tmp_path / "out", mmu="1ha"))
    assert repr(buildings(tmp_path / "out")) == repr(before)
    run(UpdateJob(tmp_path / "out", out=tmp_path / "new.gpkg"))
    updated = {row["fid"]: row["damage"] for row in read_layer(tmp_path / "new.gpkg", "updated")}
    assert updated == {1: "building", 2: "no-damage", 3: "major-damage", 4: "building"}


def test_a_building_under_a_cloud_gets_no_level(assess, tmp_path):
    assess(cloud_mask=write_map(tmp_path / "cloud.gpkg", [(box(0, 40, 64, 25), "cloud")]))
    assert buildings(tmp_path / "out")[1]["to_class"] == "building"
    assert read_band(tmp_path / "out" / "damage.tif")[10, [10, 50, 66]].tolist() == [1, 255, 5]


@pytest.mark.parametrize("options", [{}, {"buildings": None}])
def test_an_area_of_interest_limits_the_buildings_and_may_hold_none(assess, tmp_path, options):
    for col, levels in ((83, [3, 4]), (300, [])):
        area = write_map(tmp_path / f"{col}.gpkg", [(box(3, col, 40, 75), "area")])
        assess(area=area, **options)
        assert [row["level"] for row in buildings(tmp_path / "out")] == levels


def test_a_level_that_was_not_learnt_is_never_given(assess, tmp_path):
    counts = assess(model=roof_model(tmp_path / "m.onnx", unlearnt=(3,))).figures["damage"]
    assert counts["major-damage"] == 0
    assert sum(counts.values()) == len(HOUSES)


def test_a_few_grades_teach_nothing_but_count_in_the_summary(assess, tmp_path):
    assess()
    grade(open_result(tmp_path / "out"), box(*HALL), 4)
    assert assess().summary.startswith("Assessed 5 buildings: destroyed 2, major damage 1,")
    assert [row["level"] for row in buildings(tmp_path / "out")] == [1, 2, 3, 4, 3]


def test_without_a_model_the_footprints_are_set_out(assess, village, tmp_path):
    assert assess(model=None).figures["damage"]["building"] == len(HOUSES)
    assert len({row["score"] for row in buildings(tmp_path / "out")}) == len(HOUSES)
    with pytest.raises(UserError, match="only set out"):
        run(EvaluateJob(tmp_path / "out", village[0] / "truth.tif"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"passes": count}, "from 1 to 8") for count in (0, 9)),
        *(({"vote_weights": text}, "four numbers") for text in ("1,2,3", "1,0,1,1", "a,b,c,nan")),
    ],
)
def test_mistakes_are_named(assess, options, message):
    with pytest.raises(UserError, match=message):
        assess(**options)


def _flawed_truth(village, path):
    """The first house is of unknown level, the second is major, and a shed of 100 m² is missed."""
    truth = read_band(village[0] / "truth.tif")
    truth[8:28, 8:28], truth[8:28, 48:68], truth[40:50, 300:310] = 255, 3, 4
    truth[8:28, 1000:1010], truth[8:13, 48:68] = 1, 2
    return write_raster(path / "truth.tif", truth, nodata=255)


def test_evaluate_gives_the_xview2_measure(village, found, tmp_path):
    figures = run(EvaluateJob(found, _flawed_truth(village, tmp_path))).figures["xview2"]
    assert figures["localisation"] == pytest.approx(2 * 2800 / (2800 + 2900))
    levels = [0, 2 * 100 / (100 + 400), 2 * 1400 / (1700 + 1600), 2 * 400 / (500 + 400)]
    assert list(figures["levels"].values()) == pytest.approx(levels)
    assert figures["overall"] == pytest.approx(0.3 * figures["localisation"], abs=1e-5)
    assert figures["localisation_precision"] == 1
    assert figures["localisation_recall"] == pytest.approx(2800 / 2900)
    assert figures["confusion_shares"][4] == pytest.approx([0.2, 0, 0, 0, 0.8, 0])

    by_polygons = run(EvaluateJob(found, village[1]["buildings"])).figures["xview2"]
    assert by_polygons["overall"] == pytest.approx(1, abs=1e-5)
    with pytest.raises(UserError, match="no level of damage"):
        run(EvaluateJob(found, write_raster(tmp_path / "9.tif", np.full(SHAPE, 9, np.uint8))))


def test_a_level_that_the_reference_lacks_is_left_out_of_the_mean(village, found, tmp_path):
    truth = read_band(village[0] / "truth.tif")
    truth[truth == 2] = 1
    finished = run(EvaluateJob(found, write_raster(tmp_path / "truth.tif", truth, nodata=255)))
    assert finished.figures["xview2"]["damage"] == pytest.approx(3 / (1.5 + 1 + 1), abs=1e-5)
    assert "minor damage not in the reference" in finished.summary
    assert finished.figures["detection_s"] == sum(open_result(found).run.timings_s.values())


def test_evaluate_agrees_with_the_independent_scorer(village, found, scorer, tmp_path):
    truth = read_band(_flawed_truth(village, tmp_path))
    truth[8:20, 8:28] = 1
    ours = run(EvaluateJob(found, write_raster(tmp_path / "truth.tif", truth, nodata=255)))
    command = [sys.executable, scorer.with_name("score-damage"), tmp_path, found]
    theirs = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    figures = ours.figures["xview2"]
    measures = [figures[name] for name in ("overall", "localisation", "damage")]
    assert [*measures, *figures["levels"].values()] == pytest.approx([*theirs.values()], abs=1e-3)
    assert theirs["damage"] > 0.3
