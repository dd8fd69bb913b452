"""Setting up the engine, with real venv and pip and a folder of one tiny wheel.

That wheel lends the new environment the libraries of the tests' own engine.
"""

import zipfile
from pathlib import Path

import pytest
from cartodiff.core.contract.events import Failed, Finished
from cartodiff.ui.engine import install, location
from qgis.core import QgsSettings
from qgis_desk import ROOT, engine_python, press, run_in_engine, run_to_the_end, wait_until


def write_wheel(folder, content, project="lent", version="1"):
    about = f"{project}-{version}.dist-info"
    files = {
        f"{project}.pth": content,
        f"{about}/METADATA": f"Metadata-Version: 2.1\nName: {project}\nVersion: {version}\n",
        f"{about}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{about}/RECORD": "",
    }
    with zipfile.ZipFile(folder / f"{project}-{version}-py3-none-any.whl", "w") as wheel:
        for name, text in files.items():
            wheel.writestr(name, text)


@pytest.fixture
def python(monkeypatch, tmp_path):
    """The tests' engine, of which the plugin is told nothing. The user's name is not ASCII."""
    path = engine_python()
    monkeypatch.delenv("CARTODIFF_PYTHON")
    monkeypatch.setattr(location, "data_folder", lambda: tmp_path / "Zoë 王")
    for module in (location, install):
        monkeypatch.setattr(module, "requirements", lambda: ["lent"])
    return path


@pytest.fixture
def wheels(tmp_path):
    folder = tmp_path / "my wheels"
    folder.mkdir()
    libraries = run_in_engine(folder, "import sysconfig; print(sysconfig.get_path('purelib'))")
    write_wheel(folder, libraries)
    return folder


@pytest.fixture
def dialog(plugin, wheels, python):
    opened = plugin.open("setup")
    opened.base.setFilePath(python)
    opened.wheels.setFilePath(str(wheels))
    return opened


def environments():
    return list(location.engines_folder().glob("env-*"))


def test_first_use_sets_up_and_a_failed_repair_keeps_the_engine(village, dialog, plugin, wheels):
    dialog.close()
    detect = plugin.open("detect")
    detect.form.use_file.setChecked(True)
    detect.form.fields["model"].setFilePath(str(village.model))
    detect.run_button.click()
    assert dialog.isVisible()
    assert not detect.running
    (location.engines_folder() / "env-killed").mkdir(parents=True)
    run_to_the_end(dialog)
    assert detect.running, "what was asked for starts by itself"
    wait_until(lambda: not detect.running)
    assert (village.out / "changes.gpkg").exists(), detect.status.message.text()
    (ready,) = environments()
    assert location.engine_python() == ready / "bin" / "python"

    plugin.open("setup")
    assert dialog.run_button.text() == "Repair"
    write_wheel(wheels, "")
    assert "lacks a library" in press(dialog.run_button, dialog).message
    assert environments() == [ready]
    assert location.engine_python() == ready / "bin" / "python"


def test_dask_is_added_when_a_job_first_needs_it(village, dialog, plugin, wheels, monkeypatch):
    assert f'cluster = ["{location.CLUSTER}"]' in (ROOT / "pyproject.toml").read_text()
    monkeypatch.setattr(install, "run_job", lambda *_: Finished("The engine works.", "", {}))
    write_wheel(wheels, "")  # The tests' engine would lend its Dask.
    run_to_the_end(dialog)
    (ready,) = environments()
    detect = plugin.open("detect")
    detect.form.fields["scheduler"].setText("tcp://cluster:8786")
    detect.run_button.click()
    assert not detect.running
    assert dialog.run_button.text() == "Add Dask"
    assert "has no wheel of distributed" in press(dialog.run_button, dialog).message

    dialog.close()  # Or the job would start, and there is no cluster.
    plugin.open("setup").cluster.setChecked(True)
    write_wheel(wheels, "", "distributed", "2030.1")
    run_to_the_end(dialog)
    assert location.engine_python(cluster=True) == ready / "bin" / "python"
    assert list(ready.glob("lib/*/site-packages/distributed-2030.1.dist-info"))


def test_a_cancelled_set_up_leaves_nothing(dialog):
    dialog.run_button.click()
    wait_until(lambda: list(location.engines_folder().glob("env-*/pyvenv.cfg")))
    assert press(dialog.cancel_button, dialog) is None
    assert not environments()
    with pytest.raises(location.EngineMissingError):
        location.engine_python()


def test_a_missing_wheel_is_named(dialog, monkeypatch):
    monkeypatch.setattr(install, "requirements", lambda: ["lent", "absent>=2"])
    assert "has no wheel of absent" in press(dialog.run_button, dialog).message
    assert not environments()


def test_an_empty_folder_of_wheels_is_refused_at_once(dialog, tmp_path):
    dialog.wheels.setFilePath(str(tmp_path))
    dialog.run_button.click()
    assert "holds no wheels" in dialog.status.message.text()


def test_a_socks_proxy_is_not_bypassed(dialog, request):
    request.addfinalizer(lambda: QgsSettings().remove("proxy"))
    QgsSettings().setValue("proxy/proxyEnabled", True)
    QgsSettings().setValue("proxy/proxyType", "Socks5Proxy")
    dialog.wheels.setFilePath("")
    assert "SOCKS" in press(dialog.run_button, dialog).message


def test_a_python_of_ones_own_is_used_only_if_it_passes(dialog, python, tmp_path):
    dialog.own.setChecked(True)
    dialog.python.setFilePath(str(tmp_path / "nowhere"))
    assert isinstance(press(dialog.run_button, dialog), Failed)
    assert location.chosen_python() is None
    dialog.python.setFilePath(python)
    run_to_the_end(dialog)
    assert location.engine_python() == Path(python)
