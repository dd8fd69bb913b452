"""Find a Python on which the engine's environment can be built."""

from __future__ import annotations

import os
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path

from ...core.contract.errors import UserError
from .child import IsCancelled, run_python
from .environment import child_environment

# PyTorch and ONNX Runtime follow a new Python by months, so proven versions are tried first.
_MINORS = (13, 12, 11, 14)

_PROBE = """
import platform, sys
if sys.version_info < (3, 11):
    sys.exit("is Python %d.%d" % sys.version_info[:2])
if sys.maxsize < 2**32:
    sys.exit("is a 32-bit Python")
if sys.platform == "darwin" and platform.machine() != "arm64":
    sys.exit("runs as an Intel program, for which there is no PyTorch on macOS")
try:
    import ctypes, ensurepip, sqlite3, ssl, venv
except ImportError as error:
    sys.exit("lacks the module %s" % error.name)
print(sys.version_info[1])
"""

_REMEDIES = {
    "win32": "Install Python 3.13 (64-bit) from python.org, then try again.",
    "darwin": "Install it with Homebrew (brew install python@3.13), then try again.",
}
_LINUX_REMEDY = (
    "Install it with its venv module (python3-venv on Debian and Ubuntu), then try again."
)


def find_python(candidates: Iterable[Path], is_cancelled: IsCancelled) -> Path:
    """The first candidate that will do. The error's details say what is wrong with each."""
    faults, too_new = [], []
    for python in candidates:
        try:
            probe = run_python(python, ["-c", _PROBE], is_cancelled=is_cancelled)
        except UserError as error:
            faults.append(error.cause)
            continue
        minor = probe.stdout.rpartition("\n")[2]
        if probe.status != 0 or not minor.isdigit():
            faults.append(f"{python} {probe.stderr.strip() or 'is not a Python'}")
        elif int(minor) in _MINORS:
            return python
        else:
            too_new.append(python)
    if too_new:
        return too_new[0]
    raise UserError(
        "The engine needs Python 3.11 or later, and no suitable one was found.",
        _REMEDIES.get(sys.platform, _LINUX_REMEDY),
        "\n".join(faults),
    )


def usual_pythons() -> list[Path]:
    """The Pythons on this computer. QGIS's own comes last, as a QGIS upgrade takes it away."""
    names = ["python3", *(f"python3.{minor}" for minor in _MINORS), "python"]
    folders = [child_environment()["PATH"], *map(str, _usual_folders())]
    if sys.platform == "win32":
        names.append("py")
    found = (shutil.which(name, path=folder) for folder in folders for name in names)
    pythons = list(dict.fromkeys(Path(name) for name in found if name))
    if sys.platform == "darwin":
        # Apple's is too old, and merely running it asks the user to install Xcode.
        return [python for python in pythons if python.parent != Path("/usr/bin")]
    return pythons


def _usual_folders() -> list[Path]:
    """Where installers put Python. A QGIS started from the desktop has a short PATH."""
    own = Path(sys.base_prefix)
    if sys.platform == "win32":
        local = Path(os.environ.get("LOCALAPPDATA", Path.home()))
        roots = (local / "Programs/Python", Path(os.environ.get("PROGRAMFILES", "C:/")))
        installed = [root / f"Python3{minor}" for minor in _MINORS for root in roots]
        return [*installed, local / "Programs/Python/Launcher", own]
    shared = ("/opt/homebrew/bin", "/usr/local/bin", "/opt/local/bin", "/usr/bin")
    personal = (".local/bin", ".pyenv/shims", "miniforge3/bin", "miniconda3/bin")
    return [*map(Path, shared), *(Path.home() / name for name in personal), own / "bin"]
