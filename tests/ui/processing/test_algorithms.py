"""The Processing algorithms, in QGIS and through qgis_process."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from cartodiff.core.contract.jobs.land_cover import DetectJob
from cartodiff.ui.layers.guesses import guess_layers
from cartodiff.ui.processing.values import Values
from osgeo import gdal
from qgis.core import (
    QgsApplication,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsRasterLayer,
    QgsVectorFileWriter,
    QgsVectorLayer,
)
from qgis.gui import QgsGui, QgsProcessingGui
from qgis_desk import ROOT, engines, run_in_engine, wait_until


class Run:
    """An algorithm in the background, as the toolbox runs it."""

    def __init__(self, project, name, **parameters):
        self.context, self.feedback, self.endings = (
            QgsProcessingContext(),
            QgsProcessingFeedback(),
            [],
        )
        self.context.setProject(project)
        algorithm = QgsApplication.processingRegistry().algorithmById(f"cartodiff:{name}")
        values = {key: str(v) if isinstance(v, Path) else v for key, v in parameters.items()}
        task = QgsProcessingAlgRunnerTask(algorithm, values, self.context, self.feedback)
        task.executed.connect(lambda *ending: self.endings.append(ending))
        if task.isCanceled():  # It has failed to prepare.
            self.endings.append((False, {}))
        else:
            QgsApplication.taskManager().addTask(task)

    def outputs(self):
        succeeded, outputs = wait_until(lambda: self.endings)[0]
        assert succeeded, self.feedback.textLog()
        return outputs

    def complaint(self):
        assert not wait_until(lambda: self.endings)[0][0]
        return self.feedback.textLog()


@pytest.fixture
def detection(plugin, village):
    layers = {"MAP": village.map.id(), "BEFORE": village.before.id(), "AFTER": village.after.id()}
    return {**layers, "CLASS_FIELD": "class", "MODEL": village.model, "OUTPUT": village.out}


def test_from_detection_to_an_updated_map_and_its_report(detection, village, project):
    found = Run(project, "detect", **detection, MMU="0,05 ha", BANDS="1-3").outputs()
    assert found["OBJECT_COUNT"] == QgsVectorLayer(found["OBJECTS"]).featureCount() == 1
    assert project.layerTreeRoot().findGroup("Cartodiff: changes") is not None

    Run(project, "review", FOLDER=village.out, ACCEPT_ABOVE=0.0).outputs()
    updated = Run(
        project, "update", FOLDER=village.out, OUTPUT=village.folder / "new.gpkg"
    ).outputs()
    (layer,) = project.mapLayersByName("Updated map")
    assert layer.source() == updated["UPDATED"]
    assert guess_layers(project).map is layer
    water_m2 = sum(f.geometry().area() for f in layer.getFeatures("class = 'water'"))
    assert water_m2 == pytest.approx(5 * 64**2 + 40**2, abs=300)

    scores = Run(project, "evaluate", FOLDER=village.out, REFERENCE=layer.id(), CLASS_FIELD="class")
    assert scores.outputs()["OBJECT_F1"] == 1
    assert project.mapLayersByName("Evaluation: objects")
    changes = {"REFERENCE": updated["CHANGES"], "REFERENCE_KIND": 2}
    assert Run(project, "evaluate", FOLDER=village.out, **changes).outputs()["OBJECT_F1"] == 1
    page = Run(project, "report", FOLDER=village.out, TITLE="Our village").outputs()["OUTPUT"]
    assert "Our village" in Path(page).read_text(encoding="utf-8")


def test_damage_is_assessed_and_evaluated(plugin, project, mapless):
    folder, out = mapless / "damage", mapless / "new"
    files = {"BEFORE": "before.tif", "AFTER": "after.tif", "MODEL": "toy.onnx"}
    given = {name: folder / file for name, file in files.items()}
    found = Run(project, "damagedetect", **given, ALIGN=2, TONES=2, OUTPUT=out).outputs()
    assert (found["DESTROYED_COUNT"], found["NO_DAMAGE_COUNT"]) == (4, 12)
    assert QgsVectorLayer(found["GRADED"]).featureCount() == 16
    assert QgsVectorLayer(found["OBJECTS"]).featureCount() == 4
    scores = Run(project, "evaluate", FOLDER=out, REFERENCE=folder / "truth.tif").outputs()
    assert (scores["LOCALISATION_F1"], scores["OBJECT_F1"]) == (1, None)
    visible = [node.name() for node in project.layerTreeRoot().findLayers() if node.isVisible()]
    assert visible[0] == "Evaluation: pixels"


def test_learn_without_verdicts_keeps_no_model(plugin, project, tmp_path):
    run_in_engine(tmp_path, "import orchard, pathlib; orchard.orchard(pathlib.Path.cwd())")
    assert Run(project, "learn", FOLDER=tmp_path / "result").outputs()["KEPT"] is False


def test_refine_leaves_alone_what_is_not_given(plugin, project, scored):
    assert (
        Run(project, "refine", FOLDER=scored, THRESHOLD=0.55, LOAD=False).outputs()["OBJECT_COUNT"]
        == 3
    )
    assert not project.mapLayers()


def test_a_trained_model_classifies_and_is_exported(plugin, village, project):
    model, image = village.folder / "trained.onnx", village.after.id()
    tiny = {"NETWORK": 1, "WIDTH": 4, "STEPS": 2, "CLASS_FIELD": "class"}
    Run(project, "train", MAP=village.map.id(), IMAGE=image, OUTPUT=model, **tiny).outputs()
    corner = "500000,500100,4999900,5000000 [EPSG:32632]"
    out = village.folder / "classes.tif"
    Run(project, "classify", MODEL=model, IMAGE=image, EXTENT=corner, OUTPUT=out).outputs()
    assert QgsRasterLayer(str(out)).width() == pytest.approx(100, abs=2)
    assert project.mapLayersByName("classes")[0].renderer().type() == "paletted"
    out = village.folder / "deepness.onnx"
    Run(project, "export", MODEL=model, IMAGE=image, TILE_SIZE=64, OUTPUT=out).outputs()
    assert b"Segmentor" in out.read_bytes()


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"MMU": "big"}, "not a minimum mapping unit"),
        ({"BEFORE": "/no/such.tif"}, "BEFORE cannot be opened"),
        ({"CLASS_FIELD": "kind"}, "'kind'. Set “Class field” to one of"),
    ],
)
def test_a_mistake_is_named_without_a_traceback(detection, project, wrong, words):
    complaint = Run(project, "detect", **{**detection, **wrong}).complaint()
    assert words in complaint
    assert "Traceback" not in complaint


def test_a_shapefile_is_read_in_the_encoding_that_is_given(detection, village, project):
    path = str(village.folder / "map.shp")
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = "ESRI Shapefile"
    QgsVectorFileWriter.writeAsVectorFormatV3(
        village.map, path, project.transformContext(), options
    )
    complaint = Run(project, "detect", **{**detection, "MAP": path}, ENCODING="runes").complaint()
    assert "'runes'" in complaint and "“Encoding”" in complaint


def test_every_dialog_takes_a_raster_as_its_map(plugin, village, project):
    context, registry = QgsProcessingContext(), QgsGui.processingGuiRegistry()
    context.setProject(project)
    standard = QgsProcessingGui.WidgetType.Standard
    for algorithm in QgsApplication.processingRegistry().providerById("cartodiff").algorithms():
        assert algorithm.group()
        wrappers, widgets = [], []
        for parameter in algorithm.parameterDefinitions():
            if parameter.type() in ("layer", "field"):
                wrappers.append(registry.createParameterWidgetWrapper(parameter, standard))
                widgets.append(wrappers[-1].createWrappedWidget(context))
            if parameter.type() == "layer":
                wrappers[-1].setParameterValue(village.after.id(), context)
        for wrapper in wrappers:
            wrapper.postInitialize(wrappers)  # This crashed QGIS.


def test_a_folder_of_class_layers_is_the_map_as_a_whole(detection, village, project):
    folder = village.folder / "classes"
    folder.mkdir()
    for name in ("forest", "town", "water"):
        out = str(folder / f"{name}.gpkg")
        gdal.VectorTranslate(out, village.map.source(), where=f"class = '{name}'")
    algorithm = QgsApplication.processingRegistry().createAlgorithmById("cartodiff:detect")
    given, context = {**detection, "MAP": folder, "CLASS_FIELD": "layer"}, QgsProcessingContext()
    context.setProject(project)
    given = {name: str(value) for name, value in given.items()}
    assert algorithm.checkParameterValues(given, context)[0]
    job = Values(algorithm, given, context).job(DetectJob)
    assert (job.map, job.class_field) == (str(folder), "layer")


def test_cancelling_stops_the_engine(detection, project, tmp_path):
    run = Run(project, "detect", **detection)
    wait_until(lambda: engines(tmp_path.name))
    run.feedback.cancel()
    assert "Cancelled" in run.complaint()
    assert not engines(tmp_path.name)


def test_detect_in_qgis_process(village, tmp_path):
    # Under another name, as a download of the repository may have it.
    (tmp_path / "plugins").mkdir()
    (tmp_path / "plugins" / "cartodiff_main").symlink_to(ROOT)
    env = {**os.environ, "QGIS_PLUGINPATH": str(tmp_path / "plugins")}
    env["QGIS_CUSTOM_CONFIG_PATH"] = str(tmp_path / "profile")
    program = shutil.which("qgis_process") or pytest.skip("qgis_process is not on PATH")
    subprocess.run([program, "plugins", "enable", "cartodiff_main"], env=env, check=True)
    files = {"MAP": "map.gpkg", "BEFORE": "before.tif", "AFTER": "after.tif", "MODEL": "model.onnx"}
    given = {**files, "CLASS_FIELD": "class", "MMU": "500px", "THRESHOLD": 0.5, "OUTPUT": "changes"}
    command = [program, "--json", "run", "cartodiff:detect", "--"]
    command += [f"{name}={value}" for name, value in given.items()]
    printed = subprocess.check_output(command, env=env, cwd=village.folder)
    results = json.loads(printed)["results"]
    assert (results["OBJECT_COUNT"], results["OUTPUT"]) == (1, str(village.out))
