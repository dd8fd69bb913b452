"""The review dock. It is imported when it is first opened, so that QGIS starts no slower."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any


def open_review(iface: Any, folder: Path | None = None) -> Any:
    """Show the dock on a result: the given one, else the project's. Returns the dock."""
    from .opening import open_dock

    return open_dock(iface, folder)


def close_review() -> None:
    """Remove the dock and all that it added to QGIS. Does nothing if there is none."""
    opening = sys.modules.get(f"{__name__}.opening")
    if opening is not None:
        opening.close_dock()
