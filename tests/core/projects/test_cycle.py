import pytest
import sheets
from builders import box, read_layer
from cartodiff.api import (
    ApplyJob,
    DetectJob,
    NextJob,
    ReviewJob,
    UpdateJob,
    UserError,
    run,
)
from cartodiff.core.contract.results import read_run
from cartodiff.core.results.result import open_result
from sheets import INSIDE, ON_A_LINE
from toy_models import deepness_model
from verdicts import decide


def test_the_next_run_starts_from_the_update_and_carries_its_lineage_on(tmp_path):
    options = sheets.region(tmp_path, [INSIDE]) | {"model": deepness_model(tmp_path / "d.onnx")}
    first, second = tmp_path / "first", tmp_path / "second"
    run(DetectJob(out=first, threshold=0.4, **options))
    run(ReviewJob(first, accept_above=0))
    newest = sheets.image(tmp_path / "newest.tif", [INSIDE, ON_A_LINE])
    assert run(NextJob(first, after=newest, out=second)).figures["objects"] == 1
    record = read_run(second)
    assert record.inputs.before == options["after"] and record.settings.threshold == 0.4
    run(ReviewJob(second, accept_above=0))
    run(UpdateJob(second, tmp_path / "new.gpkg"))
    features = read_layer(tmp_path / "new.gpkg", "updated")
    assert [name for name in features[0] if "parent" in name] == ["parent_id"]
    ponds = [own["parent_id"] for own in features if own["class"] == "water" and own["area"] < 2000]
    assert ponds == [3, 5]
    # That field holds numbers, so it cannot take keys that are text.
    run(UpdateJob(second, tmp_path / "keyed.gpkg", key="key"))
    features = read_layer(tmp_path / "keyed.gpkg", "updated")
    assert {own["_parent_id"] for own in features} >= {"K-004", None}


def test_the_next_project_waits_until_the_map_has_all_that_was_accepted(project):
    master, out = project.parent / "map.gpkg", project.parent / "next"
    run(ReviewJob(project, accept_above=0))
    run(ApplyJob(project / "sheets/B1", to=master))
    # This would change nothing, so the map lacks nothing of that sheet.
    decide(open_result(project / "sheets/B3"), box(350, 900, 20, 20), to_class="water")
    with pytest.raises(UserError, match=r"not all of A1, A2, A3, B2\."):
        run(NextJob(project, after=project.parent / "before.tif", out=out))
    with pytest.raises(UserError, match="only one sheet"):
        run(NextJob(project / "sheets/B1", after=project.parent / "before.tif", out=out))
