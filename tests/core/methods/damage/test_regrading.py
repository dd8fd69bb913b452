"""The first day, from the images to the map, with no model file."""

import numpy as np
import pytest
import shapely
from builders import box, read_band, read_layer, write_map
from cartodiff.api import EvaluateJob, UpdateJob, UserError, run
from cartodiff.core.contract.damage_levels import LEGEND
from cartodiff.core.contract.estimates import read_estimates
from cartodiff.core.contract.jobs.damage import DamageDetectJob
from cartodiff.core.contract.jobs.review import RankJob, edition
from cartodiff.core.contract.verdicts import DRAWN, GRADED, verdict_ids
from cartodiff.core.results.result import open_result
from disaster import AS_THEY_ARE, street_grid, write_village
from reports import table, write
from verdicts import decide, grade

HOUSES = street_grid()
TRUE = [LEGEND.classes[level].value for _, level in HOUSES]


@pytest.fixture
def village(tmp_path):
    return write_village(tmp_path, HOUSES, (192, 192)) | AS_THEY_ARE | {"out": tmp_path / "out"}


def shown(result, *fields):
    run(RankJob(str(result.folder)))
    rows = read_layer(result.folder / "damage.gpkg", "buildings")
    return [tuple(row[name] for name in fields) if fields else row["to_class"] for row in rows]


def graded(job, houses):
    run(job)
    result = open_result(job.out)
    for place, level in houses:
        grade(result, box(*place), level)
    return result


def test_the_map_the_report_and_the_update_follow_the_grades_without_a_new_run(village, tmp_path):
    ids = [f"way/{900 - n}" for n in range(len(HOUSES))]
    own = write_map(tmp_path / "own.gpkg", [(box(*place), "") for place, _ in HOUSES], osm_id=ids)
    job = DamageDetectJob(**village | {"buildings": own})
    result = graded(job, HOUSES[:11])
    assert shown(result) == TRUE[:11] + ["building"] * 25
    for place, level in HOUSES[11:20]:
        grade(result, box(*place), level)
    assert shown(result) == TRUE
    assert read_estimates(result.folder, edition(result.folder)).reliability.recognised(4) == (5, 5)

    assert "Destroyed 5 of 5 (100%)" in write(result)
    assert [row["key"] for row in table(result.folder, "changes")] == ids
    run(UpdateJob(result.folder, out=tmp_path / "new.gpkg"))
    assert [row["damage"] for row in read_layer(tmp_path / "new.gpkg", "updated")] == TRUE

    run(job)
    assert (read_band(result.folder / "damage.tif") == read_band(tmp_path / "truth.tif")).all()
    assert (
        run(EvaluateJob(result.folder, tmp_path / "truth.tif")).figures["xview2"]["damage"] > 0.99
    )
    (result.folder / "embeddings.npz").write_bytes(b"PK")
    with pytest.raises(UserError, match=r"embeddings\.npz is damaged"):
        shown(result)


def test_levels_that_look_alike_are_only_called_damaged(village, tmp_path):
    """Every house of colour 2 is graded as minor, major or destroyed in turn."""
    alike = [(place, 1 + n % 2) for n, (place, _) in enumerate(HOUSES)]
    write_village(tmp_path, alike, (192, 192))
    given = [(place, 1 if level == 1 else 2 + n % 3) for n, (place, level) in enumerate(alike[:24])]
    result = graded(DamageDetectJob(**village, from_scratch=True), given)
    assert shown(result)[24:] == ["no-damage", "damaged"] * 6
    assert "cannot yet tell which are minor, major or destroyed" in write(result)
    finished = run(UpdateJob(result.folder, out=tmp_path / "new.gpkg"))
    assert "damaged (level unknown) 6" in finished.summary
    last = read_layer(tmp_path / "new.gpkg", "updated")[-1]
    assert (last["_damage"], last["graded_by"]) == ("damaged", "model")
    assert last["damage_level"] is None or np.isnan(last["damage_level"])


def test_the_map_has_drawn_and_mended_outlines_until_they_are_withdrawn(village):
    result = graded(DamageDetectJob(**village, from_scratch=True), [])
    mended = grade(result, box(*HOUSES[0][0]), 4, outline=box(8, 8, 10, 16))
    drawn = decide(result, box(26, 26, 8, 8), GRADED, level=DRAWN, to_class="minor-damage")
    rows = shown(result, "shape", "to_class", "graded_by")
    assert [(shape.area, *rest) for shape, *rest in (rows[0], rows[-1])] == [
        (160, "destroyed", "reviewer-a"),
        (64, "minor-damage", "reviewer-a"),
    ]
    grade(result, box(*HOUSES[1][0]), 0, replaces=[*verdict_ids(mended), *verdict_ids(drawn)])
    rows = shown(result, "shape", "to_class")
    assert [(shape.area, level) for shape, level in rows[:2]] == [
        (256, "building"),
        (256, "no-building"),
    ]
    assert len(rows) == len(HOUSES)


def test_outlined_buildings_lead_to_the_others(village):
    job = DamageDetectJob(**village | {"buildings": None})
    result = graded(job, [house for n, house in enumerate(HOUSES) if n % 5 < 3])
    grade(result, box(26, 26, 12, 12), 0)
    assert run(job).summary.startswith("Assessed 36 buildings: destroyed 9, major damage 9,")
    found = np.array([shape for (shape,) in shown(result, "shape")])
    for place, _ in HOUSES:
        shared = shapely.area(shapely.intersection(found, box(*place)))
        assert (shared / shapely.area(shapely.union(found, box(*place)))).max() > 0.5


def test_without_a_connection_the_grades_still_teach(village, tmp_path, monkeypatch):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("CARTODIFF_WEIGHTS", raising=False)
    result = graded(DamageDetectJob(**village), HOUSES[:20])
    assert "by colour and texture alone" in result.run.warnings[0]
    assert shown(result) == TRUE
