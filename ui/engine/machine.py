"""What this computer is, and which build of the engine suits it."""

from __future__ import annotations

import os
import platform
import re
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ...core.contract.builds import BUILDS, Build
from ...core.contract.errors import UserError
from .child import NO_WINDOW

# What CUDA 13 needs: Turing or later, and a driver of that series.
_LEAST_CAPABILITY, _LEAST_DRIVER = (7, 5), 580
_NVIDIA_QUERY = ("nvidia-smi", "--query-gpu=name,compute_cap,driver_version", "--format=csv")
_NVIDIA_CARD = re.compile(r"^(.+), (\d+)\.(\d+), (\d+)[\d.]*\s*$", re.MULTILINE)
# Remote desktops and virtual machines add adapters that compute nothing.
_REAL_ADAPTER = re.compile(r"\b(NVIDIA|GeForce|Quadro|AMD|Radeon|Intel|Qualcomm)\b", re.IGNORECASE)
_ADAPTERS_KEY = r"SYSTEM\CurrentControlSet\Control\Class\{4d36e968-e325-11ce-bfc1-08002be10318}"
_FILE_SYSTEM_KEY = r"SYSTEM\CurrentControlSet\Control\FileSystem"
# Windows' 259 characters, less the longest path in torch's wheel and the folders above it.
_LONGEST_FOLDER = 259 - 167 - len(r"\env-9\Lib\site-packages" "\\")
_OWN_PYTHON = "If you can install the libraries of requirements.txt in a Python, choose that."


@dataclass(frozen=True)
class Machine:
    """`version` is the system's, on Linux glibc's. `nvidia_smi` is what that program printed."""

    system: str
    processor: str
    version: tuple[int, ...]
    nvidia_smi: str = ""
    adapters: tuple[str, ...] = ()
    long_paths: bool = True


@dataclass(frozen=True)
class Offer:
    """`devices` tells the user what will train and what will run models."""

    build: Build
    devices: str


def offer_for(machine: Machine, *, gpu: bool = True) -> Offer:
    """Raises UserError for a computer on which no build works."""
    if machine.system == "Darwin":
        name = "macos"
    else:
        kind = _kind_of_gpu(machine) if gpu else "cpu"
        name = f"{'windows' if machine.system == 'Windows' else 'linux'}-{kind}"
    return offer_of(BUILDS[name], machine)


def offer_of(build: Build, machine: Machine) -> Offer:
    """What a given build does on this computer."""
    _check(build, machine)
    card, obstacle = _cuda_card(machine.nvidia_smi)
    adapters = " or ".join(_real_adapters(machine))
    if build.name == "macos":
        devices = "It trains on the GPU (MPS), and runs models there (CoreML) if that is faster."
    elif build.name.endswith("cuda") and card:
        devices = f"It trains on the {card} (CUDA), and runs models there if that is faster."
    elif build.name.endswith("directml") and adapters:
        devices = (
            f"It trains on the CPU, and runs models on the {adapters} (DirectML) if that is faster."
        )
    else:
        devices = "It trains and runs models on the CPU."
    return Offer(build, f"{devices} {obstacle}".strip())


def check_folder(folder: Path, machine: Machine) -> None:
    if not machine.long_paths and len(str(folder)) > _LONGEST_FOLDER:
        raise UserError(
            f"The path {folder} is too long for Windows to hold PyTorch's files in it.",
            "Set the variable CARTODIFF_HOME to a shorter one, such as C:\\cartodiff.",
        )


def _check(build: Build, machine: Machine) -> None:
    if machine.system == "Darwin" and machine.processor != "arm64":
        raise UserError(
            "The engine cannot work on a Mac with an Intel processor, as PyTorch has left those.",
            "Use a Mac with Apple silicon, or a computer with Windows or Linux.",
        )
    # Windows 11 on Arm runs x64 programs, as it does QGIS.
    processors = {"Windows": ("amd64", "arm64"), "Darwin": ("arm64",), "Linux": ("x86_64",)}
    if machine.processor not in processors.get(machine.system, ()):
        raise UserError(
            f"There is no build of the engine for {machine.system} on {machine.processor}.",
            _OWN_PYTHON,
        )
    if build.system != machine.system:
        raise UserError(f"That engine is for {build.title}.", "Make a bundle for this computer.")
    if machine.version < build.oldest:
        name = {"Darwin": "macOS", "Linux": "Linux with glibc"}.get(build.system, build.system)
        raise UserError(
            f"The engine needs {name} {'.'.join(map(str, build.oldest))} or later.",
            f"Upgrade the system. {_OWN_PYTHON}",
        )


def _kind_of_gpu(machine: Machine) -> str:
    if _cuda_card(machine.nvidia_smi)[0]:
        return "cuda"
    return "directml" if _real_adapters(machine) else "cpu"


def _real_adapters(machine: Machine) -> list[str]:
    return list(dict.fromkeys(filter(_REAL_ADAPTER.search, machine.adapters)))


def _cuda_card(nvidia_smi: str) -> tuple[str, str]:
    """The card that CUDA would use, or else what is in the way. It takes the fastest of several."""
    cards = [
        ((int(major), int(minor)), int(driver), name.strip())
        for name, major, minor, driver in _NVIDIA_CARD.findall(nvidia_smi)
    ]
    if not cards:
        # Drivers before 510 do not know the question.
        too_old = "compute_cap" in nvidia_smi and "not a valid field" in nvidia_smi
        return "", f"CUDA needs NVIDIA's driver {_LEAST_DRIVER} or later." if too_old else ""
    capability, driver, name = max(cards)
    if capability < _LEAST_CAPABILITY:
        return "", f"The {name} is too old for CUDA 13."
    if driver < _LEAST_DRIVER:
        return "", f"To train on the {name}, update its driver to {_LEAST_DRIVER} or later first."
    return name, ""


@cache
def this_machine() -> Machine:
    if sys.platform == "darwin":
        # Asked of the system, as an Intel QGIS on Apple silicon is told otherwise by Python.
        arm = _output("/usr/sbin/sysctl", "-n", "hw.optional.arm64").strip() == "1"
        version = _output("/usr/bin/sw_vers", "-productVersion")
        return Machine("Darwin", "arm64" if arm else "x86_64", _numbers(version))
    if sys.platform == "win32":
        keys = (rf"{_ADAPTERS_KEY}\{number:04}" for number in range(32))
        return Machine(
            "Windows",
            os.environ.get("PROCESSOR_ARCHITECTURE", "amd64").lower(),
            (sys.getwindowsversion().major,),
            _output(*_NVIDIA_QUERY),
            tuple(filter(None, (_registry(key, "DriverDesc") for key in keys))),
            _registry(_FILE_SYSTEM_KEY, "LongPathsEnabled") == "1",
        )
    version = _numbers(platform.libc_ver()[1])
    return Machine(platform.system(), platform.machine(), version, _output(*_NVIDIA_QUERY))


def _registry(key: str, name: str) -> str:
    if sys.platform == "win32":
        import winreg

        with suppress(OSError), winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, key) as opened:
            return str(winreg.QueryValueEx(opened, name)[0])
    return ""


def _output(*command: str) -> str:
    with suppress(OSError, subprocess.TimeoutExpired):
        ended = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=10,
            creationflags=NO_WINDOW,
        )
        return ended.stdout.decode("utf-8", "replace")
    return ""


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)))
