import pytest
import sheets
from builders import read_layer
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
from sheets import INSIDE, ON_A_LINE
from toy_models import deepness_model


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


def test_the_next_project_waits_until_the_map_has_all_that_was_accepted(project):
    master, out = project.parent / "map.gpkg", project.parent / "next"
    run(ReviewJob(project, accept_above=0))
    run(ApplyJob(project / "sheets/B1", to=master))
    with pytest.raises(UserError, match="not all of A1, A2, A3, B2"):
        run(NextJob(project, after=project.parent / "before.tif", out=out))
