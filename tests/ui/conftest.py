"""A real QGIS with a profile of its own, and the checkout imported as the plugin `cartodiff`."""

import importlib.util
import os
import shutil
import sys
import traceback
from pathlib import Path
from types import SimpleNamespace

import pytest
from postgis import running_postgis
from qgis.core import QgsApplication, QgsProject, QgsRasterLayer, QgsSettings, QgsVectorLayer
from qgis.PyQt.QtCore import QCoreApplication, QEvent
from qgis_desk import ROOT, Desk, run_in_engine, wait_until

# Two 50 m fields, of forest and of grass. The changes are of 400, 100 and 36 m².
SCORED_RESULT = """
from pathlib import Path
from types import SimpleNamespace
import numpy as np
from builders import box, scored_result, write_map
from cartodiff.core.contract.units import Mmu

old = write_map("map.gpkg", [(box(0, 0, 50, 50), "forest"), (box(0, 50, 50, 50), "grass")])
changes = [
    (np.s_[5:25, 5:25], "grass", 0.9),
    (np.s_[30:40, 60:70], "forest", 0.7),
    (np.s_[5:11, 80:86], "forest", 0.6),
]
errors = [(np.s_[35:45, 10:20], "grass", 0.8)]
scored_result(Path("result"), old, (50, 100), changes, map_errors=errors, mmu=Mmu(20, "m2"))
"""

# A village of 256 m in flat colours, for which a model needs no training. Between the dates, a
# square of 40 m in the forest has become water, and the surface models have lost a block of
# 24 by 30 m. The folder's name is one that trips up programs.
VILLAGE = """
import numpy as np
from builders import box, write_map, write_raster
from cartodiff.core.styles.palette import default_legend
from toy_models import own_model, segment_model

colours = {"town": (200, 70, 60), "forest": (50, 170, 60), "water": (50, 70, 200)}
plots = [(r, c, list(colours)[((r + 2 * c) // 64 + 1) % 3]) for r in range(0, 256, 64)
         for c in range(0, 256, 64)]
write_map("map.gpkg", [(box(r, c, 64, 64), name) for r, c, name in plots])
for seed, date in enumerate(("before", "after")):
    ground = np.zeros((256, 256, 3))
    for r, c, name in plots:
        ground[r : r + 64, c : c + 64] = colours[name]
    if date == "after":
        ground[76:116, 76:116] = colours["water"]
    ground += np.random.default_rng(seed).normal(0, 5, ground.shape)
    write_raster(f"{date}.tif", ground.clip(1, 254).astype("uint8").transpose(2, 0, 1))
    heights = np.random.default_rng(seed).normal(300, 0.2, (1, 256, 256))
    heights[0, 20:44, 150:180] += 9 * (date == "before")
    write_raster(f"{date}_dsm.tif", heights.astype("float32"))
own_model("model.onnx", default_legend(list(colours)))
segment_model("segments.onnx")
"""

# The inputs of `mapless`, and a result of each method on them.
WITHOUT_A_MAP = """
from pathlib import Path
import mapless

mapless.any_change(Path("segments"), own_polygons=True)
mapless.building_change(Path("buildings"))
mapless.assessed(Path("damage"))
"""


def _import_the_checkout():
    spec = importlib.util.spec_from_file_location(
        "cartodiff", ROOT / "__init__.py", submodule_search_locations=[str(ROOT)]
    )
    sys.modules["cartodiff"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["cartodiff"])


_import_the_checkout()


@pytest.fixture(scope="session", autouse=True)
def qgis_app(tmp_path_factory):
    home = tmp_path_factory.mktemp("qgis")
    os.environ["QGIS_CUSTOM_CONFIG_PATH"] = str(home / "profile")
    os.environ["XDG_CONFIG_HOME"] = str(home / "config")
    os.environ["XDG_DATA_HOME"] = str(home / "data")
    os.environ["PROJ_NETWORK"] = "OFF"
    QCoreApplication.setOrganizationName("Cartodiff tests")
    app = QgsApplication([], True)
    app.initQgis()
    QgsSettings().setValue("cache/directory", str(home / "cache"))
    yield app
    app.exitQgis()


@pytest.fixture(autouse=True)
def _no_error_in_a_slot(monkeypatch):
    """PyQt would abort the whole run, and QGIS would show a traceback to the user."""
    errors = []
    monkeypatch.setattr(sys, "excepthook", lambda *e: errors.extend(traceback.format_exception(*e)))
    yield
    assert not errors, "".join(errors)


@pytest.fixture
def project():
    """The empty project, with no setting remembered."""
    QgsSettings().remove("cartodiff")
    yield QgsProject.instance()
    QgsProject.instance().clear()


@pytest.fixture
def iface(project):
    desk = Desk(project)
    yield desk
    QgsApplication.taskManager().cancelAll()
    wait_until(lambda: not QgsApplication.taskManager().countActiveTasks())
    desk.close()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


@pytest.fixture
def plugin(iface):
    """The plugin, loaded as QGIS loads it."""
    loaded = sys.modules["cartodiff"].classFactory(iface)
    loaded.initGui()
    yield loaded
    loaded.unload()


@pytest.fixture(scope="session")
def postgis():
    with running_postgis() as database:
        yield database


@pytest.fixture(scope="session")
def _scored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scored")
    run_in_engine(folder, SCORED_RESULT)
    return folder / "result"


@pytest.fixture
def scored(_scored, tmp_path):
    """A test's own copy of a finished result without imagery: three changes and a map error."""
    return Path(shutil.copytree(_scored, tmp_path / "result"))


@pytest.fixture(scope="session")
def _mapless(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mapless")
    run_in_engine(folder, WITHOUT_A_MAP)
    return folder


@pytest.fixture
def mapless(_mapless, tmp_path):
    """A test's own copy of a folder for each method, with its inputs and a `result`."""
    return Path(shutil.copytree(_mapless, tmp_path / "mapless"))


@pytest.fixture(scope="session")
def village_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("village") / "Zoë’s 地图 & 100%"
    folder.mkdir()
    run_in_engine(folder, VILLAGE)
    return folder


@pytest.fixture
def village(village_files, project, tmp_path):
    """The village's layers in the project, a `model` of it, and a folder to write `out` to."""
    folder = Path(shutil.copytree(village_files, tmp_path / village_files.name))
    layers = {
        date: QgsRasterLayer(str(folder / f"{date}.tif"), date) for date in ("before", "after")
    }
    layers["map"] = QgsVectorLayer(str(folder / "map.gpkg"), "map")
    project.addMapLayers(list(layers.values()))
    project.setCrs(layers["map"].crs())
    return SimpleNamespace(
        **layers, folder=folder, model=folder / "model.onnx", out=folder / "changes"
    )
