"""List the files of each of the engine's builds, at the versions of requirements.lock."""

from __future__ import annotations

import json
import os
import re
import shutil
import subprocess
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .console import Command, child_environment
from .tree import LOCK, REQUIREMENTS, product, pyproject

PYTHON = "3.11"
# The newest that all three systems have. Later ones lay their cache out in longer paths.
MICROMAMBA = "2.5.0"

_HEADER = "# Address, bytes and SHA-256 of each file. Written by scripts/lock.\n"
# For conda and for uv.
_PLATFORMS = {
    "Windows": ("win-64", "x86_64-pc-windows-msvc"),
    "Darwin": ("osx-arm64", "aarch64-apple-darwin"),
    "Linux": ("linux-64", "x86_64-manylinux_2_28"),
}
_RUNTIMES = {"cuda": "onnxruntime-gpu", "directml": "onnxruntime-directml"}
# PyPI's torch has CUDA on Linux, and has none on Windows. Renew these from PyTorch's own index.
_TORCH = {
    "linux-cpu": (
        "cpu/torch-2.13.0%2Bcpu-cp311-cp311-manylinux_2_28_x86_64.whl",
        191_794_682,
        "6746dbcbeb526eb61330b76b41ff1b4eb848951103a892eeb080dfa2b264667b",
    ),
    "windows-cuda": (
        "cu130/torch-2.13.0%2Bcu130-cp311-cp311-win_amd64.whl",
        1_915_488_103,
        "45e97bd9bc0416f4f4190b5098c55119a389fa5a7c8bbf2639f08f1d04e0a0dc",
    ),
}
_ONLY_FOR_CUDA = ("nvidia-", "cuda-", "triton")
# Those that the engine needs come as wheels.
_WITH_CONDA_PYTHON = ("pip", "setuptools", "wheel", "packaging")

Row = tuple[str, int, str]


def write_all(uv: Path, scratch: Path) -> None:
    if shutil.which("micromamba") is None:
        raise SystemExit("Locking the engine's builds needs micromamba.")
    for build in product("core.contract.builds").BUILDS.values():
        rows = [*_conda_packages(build), *_wheels(build, uv, scratch)]
        build.lock.parent.mkdir(exist_ok=True)
        lines = (f"{url} {size} {sha256}\n" for url, size, sha256 in rows)
        build.lock.write_text(_HEADER + "".join(lines), encoding="utf-8")


def _conda_packages(build: Any) -> Iterator[Row]:
    subdir, oldest = _PLATFORMS[build.system][0], ".".join(map(str, build.oldest))
    command = ["micromamba", "create", "--name=lock", "--dry-run", "--json", "--no-rc"]
    command += ["--override-channels", "--channel=conda-forge", f"--platform={subdir}"]
    system = {"Darwin": "OSX", "Linux": "GLIBC", "Windows": "WIN"}[build.system]
    for wanted in (["--no-deps", f"micromamba={MICROMAMBA}"], [f"python={PYTHON}"]):
        answer = _output([*command, *wanted], {f"CONDA_OVERRIDE_{system}": oldest})
        for package in sorted(json.loads(answer)["actions"]["LINK"], key=lambda p: p["name"]):
            if package["name"] not in _WITH_CONDA_PYTHON:
                yield package["url"], package["size"], package["sha256"]


def _wheels(build: Any, uv: Path, scratch: Path) -> Iterator[Row]:
    lines = REQUIREMENTS.read_text(encoding="utf-8").splitlines()
    wanted = [line for line in lines if not line.startswith("onnxruntime")]
    wanted += [_RUNTIMES.get(build.name.partition("-")[2], "onnxruntime"), "pip"]
    wanted += pyproject()["project"]["optional-dependencies"]["cluster"]
    (scratch / "build.in").write_text("\n".join(wanted), encoding="utf-8")
    # A build's choice of ONNX Runtime is not that of the markers.
    pins = re.sub(r"(?m)^(onnxruntime\S*) ;.*", r"\1", LOCK.read_text(encoding="utf-8"))
    (scratch / "pins.txt").write_text(pins, encoding="utf-8")
    command: list[str | Path] = [uv, "pip", "compile", scratch / "build.in", "--quiet"]
    command += ["--constraint", scratch / "pins.txt", "--format=pylock.toml"]
    command += [f"--python-version={PYTHON}", f"--python-platform={_PLATFORMS[build.system][1]}"]
    command += ["--only-binary=:all:", "--system-certs", "--no-python-downloads"]
    answer = _output(command, {"MACOSX_DEPLOYMENT_TARGET": f"{build.oldest[0]}.0"})
    for package in tomllib.loads(answer)["packages"]:
        if package["name"] == "torch" and build.name in _TORCH:
            path, size, sha256 = _TORCH[build.name]
            if f"-{package['version']}%2B" not in path:
                raise SystemExit(f"Enter torch {package['version']} in {__file__}.")
            yield f"https://download.pytorch.org/whl/{path}", size, sha256
        elif build.name.endswith("cuda") or not package["name"].startswith(_ONLY_FOR_CUDA):
            # Of those that fit, one that is compiled for the system.
            wheel = max(package["wheels"], key=_preference)
            yield wheel["url"], wheel["size"], wheel["hashes"]["sha256"]


def _preference(wheel: dict[str, Any]) -> tuple[bool, str]:
    name = wheel["url"].rpartition("/")[2]
    return not name.endswith("-any.whl"), name


def _output(command: Command, variables: dict[str, str]) -> str:
    environment = child_environment(variables)
    return os.fsdecode(subprocess.check_output(command, env=environment))
