"""QGIS 3.40 for macOS carries Python 3.9, so all that QGIS imports must run on it."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest
from devtools.tree import ROOT, product_modules, runs_inside_qgis

MODULES = [ROOT / module for module in product_modules() if runs_inside_qgis(module)]


def newer_features(paths):
    vermin = Path(sys.executable).with_name("vermin")
    options = ["--target=3.9-", "--violations", "--no-tips", "--processes=1"]
    answer = subprocess.run([vermin, *options, *paths], capture_output=True, text=True)
    return answer.stdout + answer.stderr if answer.returncode else ""


def test_syntax():
    assert ROOT / "core" / "contract" / "jobs" / "base.py" in MODULES
    for module in MODULES:
        ast.parse(module.read_text(encoding="utf-8"), str(module), feature_version=(3, 9))


def test_standard_library():
    found = newer_features(MODULES)
    assert not found, found


@pytest.mark.parametrize("source", ["import tomllib", "zip([], [], strict=True)"])
def test_a_newer_feature_is_found(tmp_path, source):
    (tmp_path / "module.py").write_text(source)
    assert "3.1" in newer_features([tmp_path / "module.py"])
