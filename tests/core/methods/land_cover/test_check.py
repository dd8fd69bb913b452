import json

import pytest
from builders import box, write_raster
from cartodiff.api import run
from cartodiff.cli.parsing import command_of
from cartodiff.core.contract.errors import UserError
from cartodiff.core.contract.jobs.land_cover import CheckJob
from forms import NAMES, SHAPES, picture, write_vector
from toy_models import own_model


@pytest.fixture
def inputs(tmp_path):
    values = picture()
    values[:, 135:] = 0
    shapes, classes = (*SHAPES, box(0, 0, 5, 5)), (*NAMES, "well")
    return {
        "map": write_vector(tmp_path / "map.gpkg", shapes, {"class": classes}),
        "after": write_raster(tmp_path / "after.tif", values, nodata=0),
    }


def test_it_shows_what_was_understood_and_writes_nothing(tmp_path, inputs):
    before = write_raster(tmp_path / "before.tif", picture())
    files = set(tmp_path.iterdir())
    job = CheckJob(**inputs, before=before, bands=(3, 2, 1), mmu="0,01 ha", out=tmp_path / "out")
    finished = run(job)
    figures = json.loads(json.dumps(finished.figures))
    assert set(tmp_path.iterdir()) == files
    wanted = {"crs": "EPSG:32632", "width": 170, "height": 150, "area_m2": 25_500, "mmu_px": 100}
    assert wanted.items() <= figures["grid"].items()
    assert [image["bands"] for image in figures["images"].values()] == [[3, 2, 1]] * 2
    assert [(c["name"], c["area_m2"], c["checked"]) for c in figures["classes"]] == [
        ("field", 8975, True),
        ("forest", 7700, True),
        ("water", 8800, True),
        ("well", 25, False),
    ]
    assert figures["overlap"] == pytest.approx({"map": 1, "mapped": 1, "observed": 0.9}, abs=0.05)
    assert figures["flaws"]["overlapping"] == [1, 4]
    assert figures["seconds"] > 0 and figures["disk_bytes"] > 0
    assert "will not be checked: well." in figures["notices"][-1]
    assert "forest: 7,700 m²" in finished.summary


def test_it_counts_within_the_area_of_interest(tmp_path, inputs):
    area = write_vector(tmp_path / "area.gpkg", [box(60, 50, 20, 20)], {})
    figures = run(CheckJob(**inputs, area=area)).figures
    assert [c["area_m2"] for c in figures["classes"]] == [200, 100, 100, 0]


def test_a_large_scene_is_counted_coarsely(inputs, monkeypatch):
    monkeypatch.setattr("cartodiff.core.methods.land_cover.check.EXACT_UP_TO_PX", 3000)
    areas = [c["area_m2"] for c in run(CheckJob(**inputs)).figures["classes"]]
    assert areas[:3] == pytest.approx([8975, 7700, 8800], rel=0.04)


def test_it_goes_on_when_the_classes_do_not_match_so_that_they_can_be_matched(tmp_path, inputs):
    inputs["map"] = write_vector(tmp_path / "other.gpkg", columns={"class": (1, 2, 3)})
    (tmp_path / "t.csv").write_text("model_class,map_class\nfield,gone\n")
    job = CheckJob(**inputs, model=own_model(tmp_path / "a.onnx"), class_table=tmp_path / "t.csv")
    figures = run(job).figures
    assert figures["model_classes"] == [{"name": name, "map_classes": []} for name in NAMES]
    assert "'gone'" in figures["notices"][0] and "knows none" in figures["notices"][1]


def test_it_refuses_what_a_run_would_refuse(inputs):
    with pytest.raises(UserError, match="no band 4"):
        run(CheckJob(**inputs, bands=(4,)))


def test_its_job_passes_through_the_command_line(inputs):
    job = CheckJob(**inputs, bands=(3, 2, 1), unmapped="background")
    assert command_of("check").main(job.arguments()[1:], standalone_mode=False) == job
