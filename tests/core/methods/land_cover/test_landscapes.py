"""The whole method on other land and at other pixel sizes, with a short training."""

import pytest
from builders import read_layer
from cartodiff.api import DetectJob, EvaluateJob, run
from cartodiff.core.inference.model import open_model
from landscapes import LANDSCAPES


@pytest.mark.parametrize(
    ("name", "dates", "zoom"),
    [("gardens", 2, 1), ("farmland", 1, 1), ("marsh", 2, 2), ("forest", 1, 2)],
)
def test_one_set_of_defaults_finds_the_changes(tmp_path, name, dates, zoom):
    scene, out = LANDSCAPES[name](tmp_path), tmp_path / "out"
    before = scene.before if dates == 2 else None
    run(
        DetectJob(map=scene.map, after=scene.after, before=before, out=out, mmu=scene.mmu, steps=80)
    )
    figures = run(EvaluateJob(out, scene.current)).figures["object"]
    assert open_model(out / "model.onnx").card.zoom == zoom
    assert figures["f1"] > 0.7
    if name == "forest":
        objects = read_layer(out / "changes.gpkg", "objects")
        for shape, _, new in scene.changes:
            (found,) = (own for own in objects if own["shape"].intersects(shape.centroid))
            assert found["to_class"] == (None if new == "burnt" else new)
