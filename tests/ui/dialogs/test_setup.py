"""Setting up the engine, with the locked micromamba, Python and pip from a mirror on loopback.

In place of the libraries there is one tiny wheel, which hands over to the tests' own engine.
"""

import io
import json
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest
from cartodiff.core.contract import builds, weights
from cartodiff.core.contract.events import Failed, Finished, encode
from cartodiff.ui.engine import location, machine
from qgis_desk import ROOT, engine_python, press, run_to_the_end, wait_until
from servers import CONTENT, download_of, serving

LENT = "lent-1-py3-none-any.whl"


def wheel(content):
    files = {
        "lent.pth": content,
        "lent-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: lent\nVersion: 1\n",
        "lent-1.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "lent-1.dist-info/RECORD": "",
    }
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


@pytest.fixture(scope="module")
def locked():
    """Those files of the build that are not libraries. micromamba and pip fetch them once."""
    micromamba = shutil.which("micromamba") or pytest.skip("there is no micromamba")
    files = builds.BUILDS["linux-cpu"].files
    *packages, pip = (f for f in files if f.name.startswith("pip-") or ".whl" not in f.name)
    folder = Path.home() / ".cache" / "cartodiff-dev" / "engine"
    if not all(any(folder.rglob(file.name)) for file in (*packages, pip)):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "list.txt").write_text("\n".join(["@EXPLICIT", *(p.url for p in packages)]))
        create = "create --yes --quiet --no-rc --download-only --name=none --file=list.txt"
        subprocess.run([micromamba, *create.split(), "-r", folder], cwd=folder, check=True)
        fetch = [engine_python(), "-I", "-m", "pip", "download", "--no-deps", pip.url]
        subprocess.run(fetch, cwd=folder, check=True)
    return {file: next(folder.rglob(file.name)).read_bytes() for file in (*packages, pip)}


@pytest.fixture
def python(monkeypatch, tmp_path):
    """The tests' engine, of which the plugin is told nothing. The user's name is not ASCII."""
    path = engine_python()
    monkeypatch.delenv("CARTODIFF_PYTHON")
    monkeypatch.setenv("CARTODIFF_HOME", str(tmp_path / "Zoë d’Arc 王"))
    return path


@pytest.fixture
def mirror(locked, python, tmp_path, monkeypatch):
    """`lend` gives the wheel its content, and locks every build anew."""

    def lend(content):
        server.files[LENT] = wheel(content)
        files = [*locked, download_of(f"{server.url}/{LENT}", server.files[LENT])]
        for build in builds.BUILDS.values():
            build.lock.write_text("".join(f"{f.url} {f.size_bytes} {f.sha256}\n" for f in files))

    with serving(files={file.name: data for file, data in locked.items()}, lend=lend) as server:
        monkeypatch.setattr(builds, "LOCKS", tmp_path)
        monkeypatch.setenv("CARTODIFF_MIRROR", server.url)
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
        for name in ("RESNET18", "RESNET50"):
            small = weights.PretrainedWeights(f"a/{name}", "", download_of("").sha256, len(CONTENT))
            monkeypatch.setattr(weights, name, small)
            server.files[small.file_name] = CONTENT
        lend(f"import os, sqlite3, sys; os.execv({python!r}, [{python!r}, *sys.orig_argv[1:]])")
        yield server


def environments():
    return list(location.engines_folder().glob("env-*"))


def test_first_use_sets_up_and_a_failed_repair_from_a_bundle_keeps_the_engine(
    village, plugin, mirror, tmp_path
):
    dialog = plugin.open("setup")
    assert "from 127.0.0.1: " in dialog.plan.text()
    dialog.close()
    detect = plugin.open("detect")
    detect.form.use_file.setChecked(True)
    detect.form.fields["model"].setFilePath(str(village.model))
    detect.run_button.click()
    assert dialog.isVisible()
    assert not detect.running
    (location.engines_folder() / "env-killed").mkdir(parents=True)
    assert run_to_the_end(dialog).summary.startswith("The engine works.")
    assert detect.running, "what was asked for starts by itself"
    wait_until(lambda: not detect.running)
    assert (village.out / "changes.gpkg").exists(), detect.status.message.text()
    (ready,) = environments()
    assert location.engine_python(cluster=True) == ready / "bin" / "python"
    assert not (location.engines_folder() / "downloads").exists()

    mirror.lend("")
    plugin.open("setup").export.setChecked(True)
    dialog.platform.setCurrentIndex(dialog.platform.findData("linux-cpu"))
    dialog.out.setFilePath(str(tmp_path / "bundle.zip"))
    run_to_the_end(dialog)
    mirror.files.clear()
    dialog.automatic.setChecked(True)
    dialog.bundle.setFilePath(str(tmp_path / "bundle.zip"))
    assert dialog.run_button.text() == "Repair" and "Nothing is downloaded" in dialog.plan.text()
    assert "lacks a library" in press(dialog.run_button, dialog).message
    assert weights.RESNET50.download.is_in(tmp_path / "cache" / "cartodiff")
    assert environments() == [ready]
    assert location.engine_python() == ready / "bin" / "python"


def test_a_set_up_that_fails_or_is_cancelled_keeps_only_its_downloads(plugin, mirror):
    dialog, mirror.faults = plugin.open("setup"), [None, 403]
    message = press(dialog.run_button, dialog).message
    assert "HTTP 403" in message and "offline bundle" in message
    dialog.run_button.click()
    work = location.engines_folder() / "downloads"
    wait_until(lambda: any(work.glob("mamba-*")) or not dialog.running, 30)
    assert press(dialog.cancel_button, dialog) is None
    assert len(mirror.starts) == len(builds.BUILDS["linux-cpu"].files) + 1
    assert not environments()
    with pytest.raises(location.EngineMissingError):
        location.engine_python()


def test_what_cannot_work_is_said_before_any_download(plugin, python, monkeypatch):
    dialog = plugin.open("setup")
    dialog.bundle.setFilePath(str(ROOT / "README.md"))
    assert "is no offline bundle" in dialog.plan.text() and not dialog.run_button.isEnabled()
    monkeypatch.setattr(machine, "this_machine", lambda: machine.Machine("Darwin", "x86_64", (15,)))
    dialog.bundle.setFilePath("")
    assert "Intel processor" in dialog.plan.text() and not dialog.run_button.isEnabled()


def test_an_engine_of_the_release_serves_until_its_python_is_gone(python, tmp_path):
    listed = subprocess.check_output(["git", "show", "3cdb8df:requirements.txt"], cwd=ROOT)
    lines = [line for line in listed.decode().splitlines() if not line.startswith("#")]
    (own := location.engines_folder() / "env-k3x_9a1b/bin/python").parent.mkdir(parents=True)
    own.touch()
    (own.parents[1] / "pyvenv.cfg").write_text(f"home = {tmp_path / 'QGIS 3.40'}\n")
    record = {"format": 1, "environment": "env-k3x_9a1b", "requirements": lines, "cluster": False}
    (location.engines_folder() / "ready.json").write_text(json.dumps(record))
    with pytest.raises(location.EngineMissingError, match="has since been removed"):
        location.engine_python()
    (tmp_path / "QGIS 3.40").mkdir()
    assert location.engine_python() == own
    with pytest.raises(location.EngineMissingError, match="needs Dask"):
        location.engine_python(cluster=True)


def test_a_python_of_ones_own_is_used_only_if_it_passes(plugin, python, tmp_path):
    dialog, own = plugin.open("setup"), tmp_path / "python"
    dialog.own.setChecked(True)
    dialog.python.setFilePath(str(own))
    assert isinstance(press(dialog.run_button, dialog), Failed)
    assert location.chosen_python() is None
    own.write_text(f"#!/bin/sh\necho '{encode(Finished('The engine works.', '', {}))}'\n")
    own.chmod(0o755)
    run_to_the_end(dialog)
    assert location.engine_python() == own
