"""Renew requirements.lock and the engine's builds.

Each library keeps its version while that still fits, unless it is to be upgraded.
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

from . import engine_locks, environment
from .console import require, say
from .tree import LOCK, REQUIREMENTS, pyproject

HEADER = """\
# The versions used in development, for every platform and Python 3.11 or later.
# These are constraints (pip install -c), so a line installs nothing unless it is needed.
# Written by scripts/lock.
"""


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="scripts/lock", description=__doc__)
    parser.add_argument("packages", nargs="*", help="upgrade these, as NAME or NAME==VERSION")
    parser.add_argument("--upgrade", action="store_true", help="upgrade everything but torch")
    options = parser.parse_args(arguments)

    pins = LOCK.read_text(encoding="utf-8").splitlines()
    if options.upgrade:
        # A new torch can change training results and costs gigabytes, so it moves only by name.
        pins = [pin for pin in pins if pin.startswith("torch==")]
    project = pyproject()["project"]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        uv = _uv(scratch)
        dev, output = scratch / "dev.in", scratch / "lock.txt"
        dev.write_text("\n".join(project["optional-dependencies"]["dev"]), encoding="utf-8")
        # uv prefers the versions that it finds in its output file.
        output.write_text("\n".join(pins), encoding="utf-8")
        command: list[str | Path] = [uv, "pip", "compile", REQUIREMENTS, dev]
        command += ["--universal", "--python-version", project["requires-python"].lstrip(">=")]
        command += ["--only-binary=:all:", "--system-certs", "--no-python-downloads"]
        command += ["--quiet", "--no-header", "--no-annotate", "--output-file", output]
        require([*command, *(f"--upgrade-package={package}" for package in options.packages)])
        LOCK.write_text(HEADER + output.read_text(encoding="utf-8"), encoding="utf-8")
        engine_locks.write_all(uv, scratch)
    say(f"Wrote {LOCK.name} and core/contract/locks")
    return 0


def _uv(scratch: Path) -> Path:
    """Not from the usual environment, which cannot be installed while the lock is out of date."""
    python = environment.create(scratch / "venv")
    require([*environment.pip_install(python), "--quiet", "uv>=0.11"])
    return python.with_name("uv")
