"""Find a PostgreSQL with PostGIS for the plugin's tests, or get conda-forge's."""

from __future__ import annotations

import os
import shutil
from pathlib import Path

from .console import require, say
from .qgis_runtime import cache_folder

VARIABLE = "CARTODIFF_POSTGRES"


def find() -> Path | None:
    """The folder that holds `initdb`, or None if there is no way to one."""
    if named := os.environ.get(VARIABLE):
        if not Path(named, "initdb").exists():
            raise SystemExit(f"{VARIABLE}: {named} does not hold PostgreSQL's initdb.")
        return Path(named).absolute()
    # PostgreSQL refuses to run as root, and no other user can enter root's home.
    cache = Path("/var/cache/cartodiff-dev") if os.geteuid() == 0 else cache_folder()
    prefix, micromamba = cache / "postgis", shutil.which("micromamba")
    if not any(prefix.glob("conda-meta/postgis-*.json")):
        if micromamba is None:
            return None
        say(f"Installing PostgreSQL and PostGIS from conda-forge into {prefix} (400 MB)")
        packages = ["--override-channels", "-c", "conda-forge", "postgis"]
        require([micromamba, "create", "--yes", "--quiet", "--prefix", prefix, *packages])
    return prefix / "bin"
