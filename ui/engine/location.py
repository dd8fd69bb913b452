"""Which Python runs the engine: CARTODIFF_PYTHON, else the user's choice, else the plugin's own."""

from __future__ import annotations

import json
import os
import shutil
from pathlib import Path

from qgis.core import QgsSettings
from qgis.PyQt.QtCore import QStandardPaths

from ...core.contract.errors import UserError
from ...core.contract.files import move
from .assembly import python_in
from .environment import base_folder

PLUGIN_FOLDER = Path(__file__).resolve().parents[2]
ENGINE_SCRIPT = PLUGIN_FOLDER / "__main__.py"
VARIABLE = "CARTODIFF_PYTHON"

_SETTING = "cartodiff/python"
_READY = "ready.json"
# The engine needs this only outside QGIS, so one that was set up without it still serves.
_NOT_IN_QGIS = "httpx2"


class EngineMissingError(UserError):
    """No engine has been set up, or the one that was is gone, out of date or lacks Dask."""

    def __init__(self, cause: str = "Cartodiff's engine is not set up.") -> None:
        super().__init__(
            cause, f"In QGIS choose Raster ▸ Cartodiff ▸ Set Up the Engine, or set {VARIABLE}."
        )


def engine_python(*, cluster: bool = False) -> Path:
    """With `cluster`, the plugin's own environment must have Dask. Any other speaks for itself."""
    named = os.environ.get(VARIABLE)
    if named:
        found = shutil.which(named)
        if found is None:
            raise UserError(
                f"{VARIABLE} names {named}, which is not a program.",
                "Correct or remove the variable, then start QGIS again.",
            )
        return Path(found).absolute()
    python = chosen_python() or ready_python(engines_folder())
    # A link to a Python that has since been uninstalled does not count as existing.
    if python is None or not python.exists():
        raise EngineMissingError
    if not base_folder(python).exists():
        raise EngineMissingError("The engine was built on a Python that has since been removed.")
    if cluster and not chosen_python() and not _record(engines_folder()).get("cluster"):
        raise EngineMissingError("A cluster needs Dask, which this engine was set up without.")
    return python


def chosen_python() -> Path | None:
    name = QgsSettings().value(_SETTING, "", type=str)
    return Path(name) if name else None


def choose_python(python: Path | None) -> None:
    """Use this Python from now on. None goes back to the plugin's own environment."""
    QgsSettings().setValue(_SETTING, str(python or ""))


def data_folder() -> Path:
    """Outside the QGIS profile, which roams on Windows and whose path is too long for PyTorch."""
    location = QStandardPaths.StandardLocation.GenericDataLocation
    named = os.environ.get("CARTODIFF_HOME", "").strip('" ')
    return Path(named or Path(QStandardPaths.writableLocation(location), "cartodiff")).absolute()


def engines_folder() -> Path:
    return data_folder() / "engine"


def requirements() -> list[str]:
    lines = (PLUGIN_FOLDER / "requirements.txt").read_text(encoding="utf-8").splitlines()
    return [line.strip() for line in lines if line.strip() and not line.startswith("#")]


def ready_python(folder: Path) -> Path | None:
    """The Python that has passed the self-test with all that this version requires."""
    environment, installed = marked_environment(folder), _record(folder).get("requirements")
    needed = {line for line in requirements() if not line.startswith(_NOT_IN_QGIS)}
    current = isinstance(installed, list) and all(line in installed for line in needed)
    return python_in(environment) if environment and current else None


def marked_environment(folder: Path) -> Path | None:
    """The last to have passed the self-test, perhaps with another version's requirements."""
    name = _record(folder).get("environment")
    return folder / name if isinstance(name, str) else None


def _record(folder: Path) -> dict[str, object]:
    try:
        return dict(json.loads((folder / _READY).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def mark_ready(environment: Path, build: str) -> None:
    """Make this the engine, in one step that cannot be left half done."""
    draft = environment / _READY
    record = {"format": 1, "environment": environment.name, "requirements": requirements()}
    draft.write_text(json.dumps({**record, "build": build, "cluster": True}, indent=2), "utf-8")
    move(draft, environment.parent / _READY)
