"""Run the command line, as `python -m cartodiff` or as `python PLUGIN_FOLDER/__main__.py`.

The plugin uses the second form, so the engine is always the code that shipped with it, whatever
its folder is called and whatever the engine's environment has installed.
"""

from __future__ import annotations

import importlib.util
import os
import sys
from pathlib import Path

_WITH_DLLS = ("bz2", "ctypes", "decimal", "hashlib", "lzma", "pyexpat", "sqlite3", "ssl", "zlib")


def _import_this_folder_as_cartodiff() -> None:
    folder = Path(__file__).resolve().parent
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != folder]
    spec = importlib.util.spec_from_file_location(
        "cartodiff", folder / "__init__.py", submodule_search_locations=[str(folder)]
    )
    if spec is None or spec.loader is None:
        raise SystemExit(f"{folder} is not a complete copy of Cartodiff. Install it again.")
    sys.modules["cartodiff"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["cartodiff"])


def _load_libraries_of_osgeo4w() -> None:
    """For an environment built on the Python of QGIS for Windows, as release 0.1.0 made them.

    That Python's modules need DLLs from a folder that only QGIS makes known. It is known no longer
    than it takes, since it also holds another GDAL.
    """
    apps = Path(sys.base_prefix).parent
    if sys.platform == "win32" and apps.name.lower() == "apps" and (apps.parent / "bin").is_dir():
        with os.add_dll_directory(str(apps.parent / "bin")):
            for module in _WITH_DLLS:
                importlib.import_module(module)


if __name__ == "__main__":
    _load_libraries_of_osgeo4w()
    if not __package__:
        _import_this_folder_as_cartodiff()
    importlib.import_module("cartodiff.cli.main").main()
