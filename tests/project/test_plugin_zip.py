import subprocess
import sys
import zipfile

import pytest
from devtools import plugin_zip
from devtools.tree import ROOT

METADATA = """\
[general]
name=Cartodiff
description=Short
about=Long
version=1.2.3
qgisMinimumVersion=3.40
author=
"""


@pytest.fixture
def tree(tmp_path):
    root = tmp_path / "tree"
    (root / "core" / "contract").mkdir(parents=True)
    for name in plugin_zip.REQUIRED_FILES:
        (root / name).touch()
    (root / "metadata.txt").write_text(METADATA)
    (root / "core" / "contract" / "__init__.py").write_text('VERSION = "1.2.3"')
    return root


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    with zipfile.ZipFile(plugin_zip.build(ROOT, tmp_path_factory.mktemp("dist"))) as archive:
        yield archive


def test_the_zip_has_one_folder_with_the_product_alone(archive):
    assert {name.split("/")[0] for name in archive.namelist()} == {"cartodiff"}
    top = {name.split("/")[1] for name in archive.namelist()}
    assert top >= {"plugin.py", "ui", "cli", "core", "models", *plugin_zip.REQUIRED_FILES}
    assert top.isdisjoint({"tests", "docs", "benchmarks", "scripts"})
    assert not [name for name in archive.namelist() if "/." in name or "__pycache__" in name]
    assert b"Version 2, June 1991" in archive.read("cartodiff/LICENSE")


def test_the_engine_runs_from_the_unpacked_zip(archive, tmp_path):
    archive.extractall(tmp_path)
    command = [sys.executable, "-I", tmp_path / "cartodiff" / "__main__.py", "--help"]
    assert "detect" in subprocess.check_output(command, cwd=tmp_path, text=True)


def test_empty_publisher_fields_stop_only_a_build_for_publishing(tree, tmp_path):
    assert plugin_zip.build(tree, tmp_path).name == "cartodiff-1.2.3.zip"
    with pytest.raises(SystemExit, match=r"(?s)no author.*no email.*no tracker"):
        plugin_zip.build(tree, tmp_path, publish=True)


@pytest.mark.parametrize(
    ("file", "content", "problem"),
    [
        ("metadata.txt", METADATA.replace("1.2.3", "1.2.4"), "core/contract has 1.2.3"),
        ("metadata.txt", METADATA.replace("Long", "35% of it"), "cannot be read"),
        ("metadata.txt", METADATA.replace("Long", ""), "has no about"),
        ("metadata.txt", METADATA + "icon=docs/icon.svg", "the icon"),
        ("core/model.onnx", "\0", "binary"),
        ("core/install.sh", "", "program"),
    ],
)
def test_a_broken_rule_stops_the_build(tree, tmp_path, file, content, problem):
    (tree / file).write_text(content)
    with pytest.raises(SystemExit, match=problem):
        plugin_zip.build(tree, tmp_path)
    assert not list(tmp_path.glob("*.zip"))


def test_an_oversized_zip_is_not_left_behind(tree, tmp_path, monkeypatch):
    monkeypatch.setattr(plugin_zip, "MAXIMUM_BYTES", 100)
    with pytest.raises(SystemExit, match="over"):
        plugin_zip.build(tree, tmp_path)
    assert not list(tmp_path.glob("*.zip"))
