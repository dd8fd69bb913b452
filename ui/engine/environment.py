"""The environment variables of a child process, with QGIS's proxy for imagery on the web.

QGIS points many variables at its own Python, GDAL, PROJ and Qt. The engine has other versions of
those libraries, which fail or go subtly wrong on QGIS's files.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.parse import quote, urlsplit

from qgis.core import QgsApplication, QgsNetworkAccessManager
from qgis.PyQt.QtNetwork import QNetworkProxy

_PREFIXES = ("PYTHON", "__PYVENV", "PROJ_", "QT_", "QGIS_", "DYLD_")
_NAMES = {
    "GDAL_DATA",
    "GDAL_DRIVER_PATH",
    "GEOTIFF_CSV",
    "LD_LIBRARY_PATH",
    "LD_PRELOAD",
    "VIRTUAL_ENV",
    # These would send pip's packages elsewhere than the engine's environment.
    "PIP_PREFIX",
    "PIP_TARGET",
    "PIP_USER",
}
_SHARED_FOLDERS = {Path("/"), Path("/usr"), Path("/usr/local")}
_HTTP = (QNetworkProxy.ProxyType.HttpProxy, QNetworkProxy.ProxyType.HttpCachingProxy)


def child_environment(python: Path | None = None) -> dict[str, str]:
    """This process's environment without what QGIS put into it, for running `python`."""
    environment = {**without_qgis(os.environ, qgis_folders()), **proxy_variables()}
    if python and (apps := base_folder(python).parent).name.lower() == "apps":
        # The Python of QGIS for Windows may need the C runtime that lies there.
        environment["PATH"] += os.pathsep + str(apps.parent / "bin")
    return environment


def without_qgis(environment: Mapping[str, str], folders: Sequence[Path]) -> dict[str, str]:
    kept = {
        name: value
        for name, value in environment.items()
        if name.upper() not in _NAMES and not name.upper().startswith(_PREFIXES)
    }
    kept["PATH"] = os.pathsep.join(
        entry
        for entry in environment.get("PATH", os.defpath).split(os.pathsep)
        if entry and not any(Path(entry).is_relative_to(folder) for folder in folders)
    )
    kept["ORT_DISABLE_TELEMETRY"] = "1"
    return kept


def qgis_folders() -> list[Path]:
    """The folders that belong to this QGIS alone. A Linux distribution's QGIS has none."""
    named = (QgsApplication.prefixPath(), os.environ.get("OSGEO4W_ROOT"), sys.base_prefix)
    return [Path(name) for name in named if name and Path(name) not in _SHARED_FOLDERS]


def base_folder(python: Path) -> Path:
    """The folder of the Python on which a virtual environment was built, or else its own."""
    try:
        lines = (python.parent.parent / "pyvenv.cfg").read_text(encoding="utf-8").splitlines()
    except (OSError, ValueError):
        return python.parent
    homes = (line.partition("=")[2].strip() for line in lines if line.startswith("home"))
    return Path(next(homes, python.parent))


def proxy_variables() -> dict[str, str]:
    """For GDAL. The engine's own downloads are made by QGIS."""
    manager = QgsNetworkAccessManager.instance()
    proxy = manager.fallbackProxy()
    if proxy.type() not in _HTTP or not proxy.hostName():
        return {}
    login = f"{quote(proxy.user(), '')}:{quote(proxy.password(), '')}@" if proxy.user() else ""
    host = proxy.hostName().rpartition("://")[2].strip("/")
    url = f"http://{login}{host}:{proxy.port()}" if proxy.port() else f"http://{login}{host}"
    variables = {"http_proxy": url, "https_proxy": url}
    if listed := ",".join(filter(None, map(_proxy_host, manager.noProxyList()))):
        variables["no_proxy"] = listed
    return {**variables, **{name.upper(): value for name, value in variables.items()}}


def _proxy_host(url: str) -> str | None:
    try:
        return urlsplit(url if "://" in url else f"//{url}").hostname
    except ValueError:
        return None
