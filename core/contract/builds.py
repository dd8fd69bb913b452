"""The engine's builds. Each is a list of files with their checksums, which scripts/lock writes."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from .downloads import PinnedFile

LOCKS = Path(__file__).with_name("locks")

# Unpacked, as a multiple of the download. CUDA's libraries shrink less than the rest.
_UNPACKED, _UNPACKED_WITH_CUDA = 4.0, 2.2


@dataclass(frozen=True)
class Build:
    """`system` is as `platform.system` names it, and `oldest` is its version, on Linux glibc's."""

    name: str
    title: str
    system: str
    oldest: tuple[int, ...]

    @property
    def lock(self) -> Path:
        return LOCKS / f"{self.name}.txt"

    @property
    def files(self) -> list[PinnedFile]:
        """micromamba, conda-forge's packages for Python and the C++ runtime, then wheels."""
        lines = self.lock.read_text(encoding="utf-8").splitlines()
        rows = (line.split() for line in lines if not line.startswith("#"))
        return [
            PinnedFile(unquote(url.rpartition("/")[2]), url, sha256, int(size))
            for url, size, sha256 in rows
        ]

    @property
    def download_bytes(self) -> int:
        return sum(file.size_bytes for file in self.files)

    @property
    def disk_bytes(self) -> int:
        unpacked = _UNPACKED_WITH_CUDA if self.name.endswith("cuda") else _UNPACKED
        return round(unpacked * self.download_bytes)


BUILDS = {
    build.name: build
    for build in (
        Build("windows-cpu", "Windows, without a graphics card", "Windows", (10,)),
        Build("windows-directml", "Windows, any graphics card (DirectML)", "Windows", (10,)),
        Build("windows-cuda", "Windows, NVIDIA (CUDA)", "Windows", (10,)),
        Build("macos", "macOS, Apple silicon", "Darwin", (14,)),
        Build("linux-cpu", "Linux, without a graphics card", "Linux", (2, 28)),
        Build("linux-cuda", "Linux, NVIDIA (CUDA)", "Linux", (2, 28)),
    )
}


def describe_size(size_bytes: float) -> str:
    return f"{size_bytes / 1e9:.1f} GB" if size_bytes >= 995e6 else f"{size_bytes / 1e6:.0f} MB"
