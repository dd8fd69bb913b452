"""usage: scripts/test [PART...] [PYTEST ARGUMENT...]

Parts (all but the last by default):
  lint      ruff's checks and formatting
  types     strict mypy on everything but the tests
  headless  the tests of the engine and of the project's own files
  qgis      the plugin's tests, in real QGIS
  windows   builds the Windows engine under wine, and detects and updates with it

Pytest arguments alone run only the tests, and a path chooses its part:
  scripts/test lint types
  scripts/test qgis -x
  scripts/test tests/core -k legend

With CI=true, anything skipped is a failure.
"""

from __future__ import annotations

import itertools
import time
from collections.abc import Mapping
from pathlib import Path

from . import environment, parts
from .console import in_ci, say, shout
from .parts import PLUGIN_TESTS, WINDOWS_TESTS, Outcome
from .tree import ROOT

USUAL_PARTS = ("lint", "types", "headless", "qgis")
PARTS = (*USUAL_PARTS, "windows")


def main(arguments: list[str]) -> int:
    if arguments[:1] in (["-h"], ["--help"]):
        print(__doc__)
        return 0
    chosen = plan(arguments)
    python = environment.prepare(dev=True)
    outcomes, seconds = {}, {}
    for part, pytest_arguments in chosen.items():
        say(part)
        start = time.monotonic()
        outcomes[part] = _run(part, python, pytest_arguments)
        seconds[part] = time.monotonic() - start

    if skipped := [what for outcome in outcomes.values() for what in outcome.skipped]:
        shout(*(f"SKIPPED {what}" for what in skipped))
    verdicts = judge(outcomes, strict=in_ci())
    for part, verdict in verdicts.items():
        say(f"{part:<9} {verdict} ({seconds[part]:.0f} s)")
    return int(any(verdict.startswith("FAILED") for verdict in verdicts.values()))


def plan(arguments: list[str]) -> dict[str, list[str]]:
    """Return the parts to run, each with its pytest arguments."""
    named = list(itertools.takewhile(PARTS.__contains__, arguments))
    options: list[str] = []
    targets: dict[str, list[str]] = {"headless": [], "qgis": [], "windows": []}
    for previous, argument in itertools.pairwise(["", *arguments[len(named) :]]):
        file, separator, test = argument.partition("::")
        path = Path(file).resolve()
        is_value = previous in ("-k", "-m", "--deselect", "--ignore")
        if is_value or not (path.exists() and path.is_relative_to(ROOT / "tests")):
            options.append(argument)
        elif path == ROOT / "tests":
            targets["headless"].append(str(path))
            targets["qgis"].append(str(PLUGIN_TESTS))
        else:
            part = "qgis" if path.is_relative_to(PLUGIN_TESTS) else "headless"
            part = "windows" if path.is_relative_to(WINDOWS_TESTS) else part
            targets[part].append(f"{path}{separator}{test}")

    wanted = named + [part for part, paths in targets.items() if paths]
    wanted = wanted or (["headless", "qgis"] if options else list(USUAL_PARTS))
    targets["qgis"] = targets["qgis"] or [str(PLUGIN_TESTS)]
    targets["windows"] = targets["windows"] or [str(WINDOWS_TESTS)]
    return {
        part: targets[part] + options if part in targets else [] for part in PARTS if part in wanted
    }


def judge(outcomes: Mapping[str, Outcome], *, strict: bool) -> dict[str, str]:
    """Give each part its verdict. A filter may empty one part, so long as another ran."""
    nothing_ran = all(outcome.empty for outcome in outcomes.values())
    verdicts = {}
    for part, outcome in outcomes.items():
        if outcome.failed:
            verdicts[part] = "FAILED"
        elif outcome.empty:
            verdicts[part] = "FAILED: no test ran" if strict or nothing_ran else "no test ran"
        elif outcome.skipped:
            verdicts[part] = "FAILED: CI allows no skips" if strict else "incomplete, see above"
        else:
            verdicts[part] = "passed"
    return verdicts


def _run(part: str, python: Path, pytest_arguments: list[str]) -> Outcome:
    if part == "lint":
        return parts.lint(python)
    if part == "types":
        return parts.types(python)
    if part == "headless":
        return parts.headless(python, pytest_arguments)
    if part == "windows":
        return parts.under_wine(python, pytest_arguments)
    return parts.in_qgis(python, pytest_arguments)
