"""Prepare an office PC under wine: an old C++ runtime, OSGeo4W's folders, and an offline bundle."""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path
from typing import Any

from .console import require, say
from .qgis_runtime import cache_folder
from .tree import product

BUILD = "windows-directml"
PROGRAMS = ("wine", "wineserver", "micromamba", "ld")

_NATIVE = "msvcp140,msvcp140_1,msvcp140_2,msvcp140_atomic_wait,vcruntime140,vcruntime140_1,vcomp140"
# Rust's libraries need a function that wine 8 has only under its older name.
_RANDOM = "LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n"
_CREATE = ("micromamba", "create", "--yes", "--quiet", "--no-rc", "--platform=win-64")


def prepare(python: Path) -> dict[str, str]:
    """Return the variables of the tests in tests/windows. All is kept for the next run."""
    folder, build = cache_folder() / "windows", product("core.contract.builds").BUILDS[BUILD]
    prefix, bundle, stamp = folder / "wine", folder / "bundle.zip", folder / "lock.txt"
    variables = {
        "WINEPREFIX": str(prefix),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": f"mscoree=;mshtml=;winedbg.exe=d;ucrtbase=n,b;{_NATIVE}=n",
        "KMP_AFFINITY": "disabled",
        "LC_ALL": "C.UTF-8",
        "CARTODIFF_BUNDLE": str(bundle),
    }
    if stamp.is_file() and stamp.read_bytes() == build.lock.read_bytes():
        return variables
    say(f"Preparing wine and the files of {BUILD} in {folder} (3 GB)")
    shutil.rmtree(prefix, ignore_errors=True)
    (parts := folder / "bundle.zip.parts").mkdir(parents=True, exist_ok=True)
    require(["wine", "winecfg", "-v", "win10"], env=variables)
    require(["wineserver", "--wait"], env=variables)
    with tempfile.TemporaryDirectory(dir=folder) as name:
        _old_system(prefix / "drive_c/windows/system32", Path(name))
        _osgeo4w(prefix / "drive_c/OSGeo4W", build, Path(name), parts)
    wheels = [file.url for file in build.files if file.name.endswith(".whl")]
    options = ["--no-deps", "--platform=win_amd64", "--python-version=3.11", "--dest", str(parts)]
    require([python, "-m", "pip", "download", "--quiet", *options, *wheels])
    require([python, "-P", "-m", "cartodiff", "bundle", f"--platform={BUILD}", "--out", bundle])
    shutil.copyfile(build.lock, stamp)
    return variables


def _old_system(system32: Path, scratch: Path) -> None:
    """With Visual C++ 14.29, ONNX Runtime and micromamba crash."""
    packages = ["--channel=conda-forge", "vc14_runtime=14.29", "ucrt"]
    require([*_CREATE, "--root-prefix", scratch / "old", "--prefix", scratch / "vc", *packages])
    for pattern in ("ucrtbase.dll", "msvcp140*.dll", "vcruntime140*.dll"):
        for library in (scratch / "vc").glob(pattern):
            shutil.copy(library, system32)
    (exports := scratch / "random.def").write_text(_RANDOM)
    target = system32 / "bcryptprimitives.dll"
    require(["ld", "-m", "i386pep", "--dll", "-e", "0", "-o", target, exports])


def _osgeo4w(root: Path, build: Any, scratch: Path, parts: Path) -> None:
    """A Python in `apps`, whose modules need DLLs from `bin`. Its packages go into `parts`."""
    packages = [file for file in build.files if not file.name.endswith(".whl")]
    (listed := scratch / "packages.txt").write_text(
        "\n".join(["@EXPLICIT", *(file.url for file in packages)])
    )
    home, mamba = root / "apps/Python311", scratch / "mamba"
    require([*_CREATE, "--always-copy", "--root-prefix", mamba, "--prefix", home, "--file", listed])
    (home / "Library/bin").rename(root / "bin")
    for file in packages:
        shutil.copy(next(mamba.rglob(file.name)), parts)
