"""Where the copies of layers go."""

from pathlib import Path

from cartodiff.core.contract.events import Failed, Notice
from cartodiff.core.contract.jobs.buildings import BuildingsDetectJob
from cartodiff.core.contract.jobs.land_cover import ClassifyJob
from cartodiff.ui import launch
from cartodiff.ui.layers.inputs import JobInputs
from qgis.core import QgsFeatureRequest, QgsProcessingUtils


def test_a_cluster_finds_the_copies_beside_the_output(village, monkeypatch):
    started, heard = [], []
    monkeypatch.setattr(launch, "run_job", lambda _, job, *__: started.append(job) or Failed(""))
    scratch = village.map.materialize(QgsFeatureRequest())
    passing = QgsProcessingUtils.generateTempFilename("model.onnx")
    for kind, options in (
        (ClassifyJob, {"image": village.after.source(), "out": f"{village.out}.tif"}),
        (BuildingsDetectJob, {"out": str(village.out)}),
    ):
        inputs = JobInputs()
        job = kind(model=passing, area=inputs.source(scratch), scheduler="cluster:1", **options)
        launch.Launch(job, inputs, None).work(heard.append, lambda: False)
        assert Path(started[-1].area).is_relative_to(village.folder)
        assert Path(started[-1].area).is_file()
    warnings = [event.text for event in heard if isinstance(event, Notice)]
    assert [text.startswith(f"{passing} is a temporary file") for text in warnings] == [True, True]
