"""Find a QGIS to run the plugin's tests in, or get conda-forge's."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
from dataclasses import dataclass, replace
from pathlib import Path

from .console import child_environment, require, say
from .environment import pip_install

MINIMUM_VERSION = 34000

_PROBE = """
import importlib.util, json, sys
from qgis.core import Qgis
print(json.dumps({
    "number": Qgis.versionInt(),
    "version": Qgis.version(),
    "python": "%d.%d" % sys.version_info[:2],
    "pytest": importlib.util.find_spec("pytest") is not None,
}))
"""

# Where system packages keep QGIS's Python modules and its `processing` plugin.
_SYSTEM_PATHS = ("/usr/share/qgis/python", "/usr/share/qgis/python/plugins")


@dataclass(frozen=True)
class Qgis:
    """A Python that imports `qgis`."""

    python: tuple[str, ...]
    search_path: tuple[str, ...]
    version: str
    python_version: str
    has_pytest: bool


def find(engine_python: Path) -> Qgis | None:
    """Return a QGIS of at least 3.40 that can run pytest, or None if there is no way to one."""
    qgis = _installed() or _from_conda_forge()
    if qgis is None or qgis.has_pytest:
        return qgis
    # QGIS's own packages are not ours to change, so pytest goes into a folder beside them.
    folder = cache_folder() / f"pytest-for-python{qgis.python_version}"
    if not (folder / "pytest").is_dir():
        say(f"Installing pytest for QGIS into {folder}")
        options = ["--python-version", qgis.python_version, "--only-binary=:all:"]
        # pip reads markers for its own Python, so name what pytest needs before 3.11.
        packages = ["pytest", "exceptiongroup", "tomli"]
        require([*pip_install(engine_python), *options, "--target", folder, *packages])
    return replace(qgis, search_path=(*qgis.search_path, str(folder)), has_pytest=True)


def variables(search_path: tuple[str, ...]) -> dict[str, str]:
    """What a QGIS Python needs in its environment to run without a screen."""
    paths = {"PYTHONPATH": os.pathsep.join(search_path)} if search_path else {}
    return {"QT_QPA_PLATFORM": "offscreen", **paths}


def _installed() -> Qgis | None:
    inherited = tuple(filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep)))
    search_path = inherited + tuple(path for path in _SYSTEM_PATHS if Path(path).is_dir())
    if named := os.environ.get("CARTODIFF_QGIS_PYTHON"):
        if qgis := _probe((named,), search_path):
            return qgis
        raise SystemExit(f"CARTODIFF_QGIS_PYTHON: {named} cannot import QGIS 3.40 or later.")
    return _probe(("python3",), search_path) or _probe(("/usr/bin/python3",), search_path)


def _from_conda_forge() -> Qgis | None:
    micromamba = shutil.which("micromamba")
    if micromamba is None:
        return None
    prefix = cache_folder() / "qgis"
    if not (prefix / "bin" / "qgis").exists():
        say(f"Installing QGIS from conda-forge into {prefix} (3 GB)")
        packages = ["--override-channels", "-c", "conda-forge", "qgis>=3.40", "pytest"]
        require([micromamba, "create", "--yes", "--quiet", "--prefix", prefix, *packages])
    # QGIS is importable only after the environment's activation scripts, which `run` applies.
    if qgis := _probe((micromamba, "run", "--prefix", str(prefix), "python"), ()):
        return qgis
    raise SystemExit(f"The QGIS in {prefix} does not start. Delete that folder and try again.")


def _probe(python: tuple[str, ...], search_path: tuple[str, ...]) -> Qgis | None:
    if shutil.which(python[0]) is None:
        return None
    answer = subprocess.run(
        [*python, "-c", _PROBE],
        env=child_environment(variables(search_path)),
        capture_output=True,
        text=True,
        check=False,
    )
    if answer.returncode != 0:
        return None
    facts = json.loads(answer.stdout.strip().splitlines()[-1])
    if facts["number"] < MINIMUM_VERSION:
        return None
    return Qgis(python, search_path, facts["version"], facts["python"], facts["pytest"])


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cartodiff-dev"
