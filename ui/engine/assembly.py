"""Make an environment of a build's files: micromamba lays down Python, and pip the libraries.

Neither touches the network. This imports nothing of QGIS, so that it can be run under wine.
"""

from __future__ import annotations

import os
import shutil
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from ...core.contract.downloads import PinnedFile
from ...core.contract.errors import UserError
from ...core.contract.files import remove_folder
from .child import PYTHON_OPTIONS, IsCancelled, run_program

_WINDOWS = sys.platform == "win32"
_CREATE = ("create", "--yes", "--quiet", "--offline", "--no-rc", "--no-env", "--always-copy")
# Python compiles what it imports, which is a small part.
_INSTALL = ("install", "--isolated", "--no-index", "--no-deps", "--no-compile", "--no-cache-dir")
# Where micromamba would leave notes of the environment.
_HOMES = ("HOME", "USERPROFILE", "APPDATA", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME")


def python_in(environment: Path) -> Path:
    if not _WINDOWS:
        return environment / "bin" / "python"
    # Release 0.1.0 made virtual environments.
    virtual = (environment / "pyvenv.cfg").exists()
    return environment / ("Scripts/python.exe" if virtual else "python.exe")


def assemble(
    files: Sequence[PinnedFile],
    downloads: Path,
    environment: Path,
    variables: Mapping[str, str],
    is_cancelled: IsCancelled,
    on_idle: Callable[[], None] = lambda: None,
) -> None:
    """`downloads` holds the files, and `variables` are those of the child processes."""

    def run(what: str, command: Sequence[str | Path], more: Mapping[str, str]) -> None:
        given = {**variables, **more}
        ended = run_program(
            command, given, folder=downloads, is_cancelled=is_cancelled, on_idle=on_idle
        )
        if ended.status != 0:
            raise UserError(
                f"{what} could not be installed in {environment.parent}.",
                "Check the free disk space, and that a virus scanner lets programs run there.",
                f"{ended.stderr}\n\n{ended.stdout}\n\nExit status: {ended.status}",
            )

    tool, *packages = (file for file in files if not file.name.endswith(".whl"))
    wheels = {
        file.name.partition("-")[0]: file.name for file in files if file.name.endswith(".whl")
    }
    # micromamba's library for archives opens only ASCII paths on Windows, whoever the user is.
    plain = str(downloads).isascii() or not _WINDOWS
    root = Path(tempfile.mkdtemp(prefix="mamba-", dir=downloads if plain else _common_folder()))
    try:
        micromamba = _unpack_micromamba(downloads / tool.name, root)
        if _WINDOWS:
            _add_cpp_runtime(downloads / wheels["numpy"], root)
        # In its cache under their own addresses, the packages need no download.
        (root / "pkgs").mkdir()
        for package in packages:
            shutil.copyfile(downloads / package.name, root / "pkgs" / package.name)
        lines = ["@EXPLICIT", *(f"{package.url}#{package.sha256}" for package in packages)]
        (root / "packages.txt").write_text("\n".join(lines), encoding="utf-8")
        places = ("--root-prefix", root, "--prefix", environment, "--file", root / "packages.txt")
        # QGIS's own PATH may be where Windows finds the C runtime.
        path = {"PATH": os.environ.get("PATH", os.defpath)}
        run("Python", [micromamba, *_CREATE, *places], {**dict.fromkeys(_HOMES, str(root)), **path})
    finally:
        remove_folder(root)
    pip = (python_in(environment), *PYTHON_OPTIONS, downloads / wheels.pop("pip") / "pip")
    run("The libraries", [*pip, *_INSTALL, *wheels.values()], {"PIP_CONFIG_FILE": os.devnull})


def _common_folder() -> Path:
    """Any user may make a folder there."""
    return Path(os.environ.get("PROGRAMDATA", "C:/ProgramData"))


def _unpack_micromamba(package: Path, folder: Path) -> Path:
    member = "Library/bin/micromamba.exe" if _WINDOWS else "bin/micromamba"
    program = folder / Path(member).name
    with tarfile.open(package) as archive:
        source = archive.extractfile(member)
        assert source is not None
        program.write_bytes(source.read())
    program.chmod(0o700)
    return program


def _add_cpp_runtime(numpy: Path, folder: Path) -> None:
    """micromamba crashes with a C++ runtime older than 14.40, as many computers have.

    conda-forge's is in a format that only micromamba can open, so it gets the one in numpy's wheel.
    """
    with zipfile.ZipFile(numpy) as wheel:
        (name,) = (name for name in wheel.namelist() if "/msvcp140-" in name)
        (folder / "msvcp140.dll").write_bytes(wheel.read(name))
