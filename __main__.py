"""Run the command line, as `python -m cartodiff` or as `python PLUGIN_FOLDER/__main__.py`.

The plugin uses the second form, so the engine is always the code that shipped with it, whatever
its folder is called and whatever the engine's environment has installed.
"""

from __future__ import annotations

import importlib.util
import sys
from pathlib import Path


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


if __name__ == "__main__":
    if not __package__:
        _import_this_folder_as_cartodiff()
    importlib.import_module("cartodiff.cli.main").main()
