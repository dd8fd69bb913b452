"""The demo's folder: taking it safely, and the QGIS project that shows what is in it."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from ..contract.errors import UserError
from ..contract.results import ResultLayer, evaluation_layers, result_layers
from ..styles.project import LayerGroup, write_project
from .scene import LAYER, Scene

RESULT = "result"
PREVIEW = "preview.png"
PROJECT = "demo.qgs"

_MARK = ".cartodiff-demo"
# File managers leave these in any folder that someone has looked into.
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}


def claim(folder: Path) -> None:
    """Make the folder the demo's. It must be new, empty, or that of an earlier demo."""
    remedy = "Choose a new or empty folder for the demo."
    try:
        folder.mkdir(parents=True, exist_ok=True)
        names = {path.name for path in folder.iterdir()} - _LITTER
        if names and _MARK not in names:
            raise UserError(f"{folder} already holds files that are not the demo's.", remedy)
        (folder / _MARK).write_text("`cartodiff demo` may replace its files here.\n", "utf-8")
    except OSError as error:
        raise UserError(f"Cannot use {folder} as a folder ({error.strerror}).", remedy) from error


def write_demo_project(path: Path, scene: Scene, result: Path) -> None:
    """The changes over the later image, with everything else one click away."""
    maps = [
        ResultLayer("Old map", scene.map, LAYER),
        ResultLayer("True newer map", scene.current, LAYER),
    ]
    images = [
        ResultLayer("Later image", scene.after, visible=True),
        ResultLayer("Earlier image", scene.before, visible=True),
    ]
    errors = [replace(layer, visible=False) for layer in evaluation_layers(result)]
    groups = [
        LayerGroup("Changes", result_layers(result)),
        LayerGroup("Score against the truth", errors),
        LayerGroup("Maps", maps),
        LayerGroup("Imagery", images),
    ]
    write_project(path, title="Cartodiff demo", groups=groups, view=scene.after)
