"""Which build of PyTorch suits this computer, and how large that makes the engine."""

from __future__ import annotations

import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

from ...core.contract.errors import UserError


@dataclass(frozen=True)
class Build:
    """Sizes are of the whole engine.

    Where PyPI's PyTorch is not the one wanted, `flavour` is the end of the wanted version number
    (2.9.1+cpu), and `fallback` is what PyPI gives instead. With `wheels`, everything comes from
    that folder.
    """

    download_gb: float
    disk_gb: float
    flavour: str | None = None
    fallback: Build | None = None
    wheels: Path | None = None

    @property
    def index(self) -> str:
        return f"https://download.pytorch.org/whl/{self.flavour}"

    def describe(self) -> str:
        return f"about {self.download_gb:g} GB to download and {self.disk_gb:g} GB on disk"


_LINUX_CUDA = Build(3.5, 6.5)
_WINDOWS_CPU = Build(0.5, 1.5)
_UNPACKED = 3


def build_for(*, nvidia: bool, platform: str = sys.platform) -> Build:
    """PyPI's PyTorch brings CUDA on Linux, and does not on Windows."""
    if platform == "darwin":
        return Build(0.3, 1.2)
    if platform == "win32":
        return Build(2.5, 4.5, "cu130", _WINDOWS_CPU) if nvidia else _WINDOWS_CPU
    return _LINUX_CUDA if nvidia else Build(0.7, 2.0, "cpu", _LINUX_CUDA)


def build_from(wheels: Path) -> Build:
    sizes = [wheel.stat().st_size for wheel in wheels.glob("*.whl")]
    if not sizes:
        raise UserError(
            f"The folder {wheels} holds no wheels (.whl files).",
            "Fill it on a computer like this one that is online, with "
            "“python -m pip download -r requirements.txt”.",
        )
    return Build(0.0, _UNPACKED * sum(sizes) / 1e9, wheels=wheels)


def has_nvidia_driver() -> bool:
    if sys.platform == "win32":
        return Path(os.environ.get("SYSTEMROOT", "C:/Windows"), "System32/nvcuda.dll").exists()
    return Path("/proc/driver/nvidia/version").exists() or bool(shutil.which("nvidia-smi"))
