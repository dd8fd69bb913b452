"""scripts/test must run what was asked for, and never pass on what it did not run."""

import sys

import pytest
from devtools import parts, suite
from devtools.parts import Outcome
from devtools.tree import ROOT

UI = str(ROOT / "tests" / "ui")


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("", {"lint": [], "types": [], "headless": [], "qgis": [UI]}),
        ("types lint", {"lint": [], "types": []}),
        ("qgis -x", {"qgis": [UI, "-x"]}),
        ("-k lint", {"headless": ["-k", "lint"], "qgis": [UI, "-k", "lint"]}),
        ("tests/project -x", {"headless": [str(ROOT / "tests" / "project"), "-x"]}),
        (f"{__file__}::test_x", {"headless": [f"{__file__}::test_x"]}),
        ("-x tests/ui", {"qgis": [UI, "-x"]}),
        ("tests", {"headless": [str(ROOT / "tests")], "qgis": [UI]}),
    ],
)
def test_arguments_choose_the_parts(arguments, expected, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert suite.plan(arguments.split(maxsplit=0 if "::" in arguments else -1)) == expected


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("def test_a(): pass", (False, False, 0)),
        ("def test_a(): assert False", (True, False, 0)),
        ("def test_a(): pytest.skip('no data')", (False, False, 1)),
        ("pytest.importorskip('no_such_module')", (False, True, 1)),
        ("", (False, True, 0)),
    ],
)
def test_pytests_outcome_is_read(tmp_path, source, expected):
    (tmp_path / "pytest.ini").write_text("[pytest]")
    (tmp_path / "test_a.py").write_text(f"import pytest\n{source}")
    outcome = parts.pytest([sys.executable, "-m", "pytest", tmp_path], {})
    assert (outcome.failed, outcome.empty, len(outcome.skipped)) == expected


@pytest.mark.parametrize(("ci", "status"), [("", 0), ("true", 1)])
@pytest.mark.parametrize(("part", "notice"), [("qgis", "no QGIS"), ("headless", "real data")])
def test_what_is_missing_is_loud_and_fails_in_ci(monkeypatch, capsys, ci, status, part, notice):
    monkeypatch.setenv("CI", ci)
    monkeypatch.setattr(suite.environment, "prepare", lambda dev: ROOT / "python")
    monkeypatch.setattr(parts.qgis_runtime, "find", lambda python: None)
    monkeypatch.setattr(parts, "real_data", dict)
    monkeypatch.setattr(parts, "pytest", lambda command, env: Outcome())
    assert suite.main([part]) == status
    assert notice in capsys.readouterr().err


def test_a_filter_may_empty_one_part_but_not_all():
    one = {"headless": Outcome(), "qgis": Outcome(empty=True)}
    assert suite.judge(one, strict=False)["qgis"] == "no test ran"
    assert suite.judge(one, strict=True)["qgis"].startswith("FAILED")
    assert suite.judge({"qgis": Outcome(empty=True)}, strict=False)["qgis"].startswith("FAILED")
