"""The parts of scripts/test. Each runs its tools and says how it went."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree import ElementTree

from . import postgis, qgis_runtime, wine
from .console import Command, run, say
from .tree import ROOT, source_modules

PLUGIN_TESTS = ROOT / "tests" / "ui"
WINDOWS_TESTS = ROOT / "tests" / "windows"
_NO_TESTS_COLLECTED = 5


@dataclass(frozen=True)
class Outcome:
    """`empty` means that pytest found no test to run, which is a failure only in a full run."""

    failed: bool = False
    empty: bool = False
    skipped: tuple[str, ...] = ()


def lint(python: Path) -> Outcome:
    ruff = python.with_name("ruff")
    statuses = [run([ruff, "check"], cwd=ROOT), run([ruff, "format", "--check"], cwd=ROOT)]
    return Outcome(failed=any(statuses))


def types(python: Path) -> Outcome:
    with tempfile.TemporaryDirectory() as name:
        # mypy names a package after its folder, and a checkout can be called anything.
        (Path(name) / "cartodiff").symlink_to(ROOT)
        command: list[str | Path] = [python, "-m", "mypy", "--config-file", ROOT / "pyproject.toml"]
        command += ["--cache-dir", ROOT / ".mypy_cache"]
        command += [Path("cartodiff") / module for module in source_modules()]
        return Outcome(failed=run(command, cwd=Path(name)) != 0)


def headless(python: Path, arguments: list[str]) -> Outcome:
    data = real_data()
    others = (f"--ignore={folder}" for folder in (PLUGIN_TESTS, WINDOWS_TESTS))
    outcome = pytest([python.with_name("pytest"), *others, *arguments], data)
    missing = tuple(
        f"the tests on real data: {name} is not set"
        for name in ("CARTODIFF_DATA", "CARTODIFF_SCORER")
        if name not in data
    )
    return replace(outcome, skipped=missing + outcome.skipped)


def in_qgis(python: Path, arguments: list[str]) -> Outcome:
    qgis = qgis_runtime.find(python)
    if qgis is None:
        reason = "there is no QGIS 3.40 or later, and no micromamba to install one with"
        return Outcome(skipped=(f"every test in QGIS: {reason}",))
    say(f"QGIS {qgis.version}, Python {qgis.python_version}")
    env = {**qgis_runtime.variables(qgis.search_path), **real_data()}
    env["CARTODIFF_PYTHON"] = str(python)
    if programs := postgis.find():
        env[postgis.VARIABLE] = str(programs)
    return pytest([*qgis.python, "-m", "pytest", *arguments], env)


def under_wine(python: Path, arguments: list[str]) -> Outcome:
    if missing := [name for name in wine.PROGRAMS if shutil.which(name) is None]:
        raise SystemExit(f"The tests for Windows need {', '.join(missing)}.")
    return pytest([python.with_name("pytest"), *arguments], wine.prepare(python))


def real_data() -> dict[str, str]:
    """The variables that lead the tests to the benchmark cases and the independent scorer."""
    shared = ROOT.parent / "shared"
    defaults = {"CARTODIFF_DATA": shared / "data", "CARTODIFF_SCORER": shared / "tools" / "score"}
    found = {}
    for name, default in defaults.items():
        if given := os.environ.get(name):
            if not Path(given).exists():
                raise SystemExit(f"{name} names {given}, which does not exist.")
            found[name] = str(Path(given).absolute())
        elif default.exists():
            found[name] = str(default)
    return found


def pytest(command: Command, env: Mapping[str, str]) -> Outcome:
    """Run pytest. Its exit status is silent about skips, so read them from its report."""
    with tempfile.TemporaryDirectory() as name:
        report = Path(name) / "report.xml"
        status = run([*command, f"--junit-xml={report}"], cwd=ROOT, env=env)
        cases = list(ElementTree.parse(report).iter("testcase")) if report.is_file() else []
    return Outcome(
        failed=status not in (0, _NO_TESTS_COLLECTED),
        empty=status == _NO_TESTS_COLLECTED,
        skipped=tuple(
            f"{case.get('name')}: {skip.get('message')}"
            for case in cases
            for skip in case.iter("skipped")
            if skip.get("type") != "pytest.xfail"
        ),
    )
