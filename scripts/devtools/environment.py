"""Make the virtual environment that the scripts work in, and reuse it while nothing changes."""

from __future__ import annotations

import hashlib
import os
import platform
import re
import shutil
import sys
import tempfile
import venv
from pathlib import Path

from .console import in_ci, require, run, say, shout
from .tree import LOCK, REQUIREMENTS, ROOT, pyproject

TORCH_CPU_INDEX = "https://download.pytorch.org/whl/cpu"


def prepare(*, dev: bool) -> Path:
    """Return the Python of an environment that imports this checkout as `cartodiff`."""
    folder = Path(os.environ.get("CARTODIFF_VENV") or ROOT / ".venv").absolute()
    python, stamp = folder / "bin" / "python", folder / "cartodiff-installed.txt"
    if not (python.exists() and run([python, "-c", "import pip"], quiet=True) == 0):
        create(folder)
    wanted = _fingerprint(dev=dev)
    if stamp.is_file() and stamp.read_text() in (wanted, _fingerprint(dev=True)):
        return python
    say(f"Installing {'the development tools' if dev else 'the engine'} into {folder}")
    stamp.unlink(missing_ok=True)
    install_cpu_torch(python)
    _install_project(python, dev=dev)
    stamp.write_text(wanted)
    return python


def create(folder: Path) -> Path:
    """Make an environment that holds pip alone, and return its Python."""
    if folder.exists() and any(folder.iterdir()) and not (folder / "pyvenv.cfg").is_file():
        raise SystemExit(f"{folder} is not a virtual environment. Choose another CARTODIFF_VENV.")
    venv.create(folder, clear=True, symlinks=True)
    python = folder / "bin" / "python"
    if run([python, "-m", "ensurepip"], quiet=True) != 0:
        _install_debian_pip(python)
    return python


def pip_install(python: Path) -> list[str | Path]:
    return [python, "-m", "pip", "install", "--disable-pip-version-check"]


def install_cpu_torch(python: Path) -> None:
    """Spare a Linux machine without an NVIDIA driver the 3 GB of torch's default CUDA build."""
    if not _wants_cpu_torch():
        return
    pin = re.search(r"^torch==[\w.]+", LOCK.read_text(encoding="utf-8"), re.MULTILINE)
    if pin is None:
        raise SystemExit(f"{LOCK} does not pin torch. Run scripts/lock.")
    say("Installing the CPU build of torch")
    # Without dependencies, so that nothing but torch can come from PyTorch's index.
    command = [*pip_install(python), "--no-deps", f"{pin.group()}+cpu"]
    if run(command, quiet=True) != 0 and run([*command, "--index-url", TORCH_CPU_INDEX]) != 0:
        shout("The CPU build of torch is out of reach. Taking the default build, about 3 GB.")


def _wants_cpu_torch() -> bool:
    choice = os.environ.get("CARTODIFF_TORCH", "")
    if choice not in ("", "cpu", "default"):
        raise SystemExit(f"CARTODIFF_TORCH is '{choice}'. Set it to 'cpu' or 'default'.")
    if sys.platform != "linux" or platform.machine() not in ("x86_64", "aarch64"):
        return False
    return choice == "cpu" if choice else shutil.which("nvidia-smi") is None


def _install_project(python: Path, *, dev: bool) -> None:
    # Wheels only: a pin that has none for this Python must fail now, not after a long compile.
    target = f"{ROOT}[dev]" if dev else ROOT
    command = [*pip_install(python), "--only-binary=:all:", "--editable", target]
    if run([*command, "--constraint", LOCK]) == 0:
        return
    if in_ci():
        raise SystemExit(f"The versions in {LOCK.name} could not be installed.")
    shout(
        f"The versions in {LOCK.name} could not be installed on this Python and machine.",
        "Trying the newest versions that fit instead.",
    )
    require(command)


def _install_debian_pip(python: Path) -> None:
    """Debian and Ubuntu leave ensurepip out. Fetch their pip wheel, which takes no root rights."""
    if not (shutil.which("apt-get") and shutil.which("dpkg-deb")):
        raise SystemExit("This Python has no ensurepip. Install your system's venv package.")
    say("This Python has no ensurepip; fetching pip from the system's package archive")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (scratch / "lists" / "partial").mkdir(parents=True)
        apt = ["apt-get", "-qq", "-o", f"Dir::State::Lists={scratch}/lists"]
        apt += ["-o", f"Dir::Cache={scratch}", "-o", "APT::Sandbox::User=root"]
        # One broken third-party source fails the update, yet the download may still work.
        run([*apt, "update"])
        require([*apt, "download", "python3-pip-whl"], cwd=scratch)
        require(["dpkg-deb", "--extract", next(scratch.glob("*.deb")), scratch / "files"])
        wheel = next(scratch.glob("files/**/pip-*.whl"))
        require([python, wheel / "pip", "install", "--quiet", "--no-index", wheel])


def _fingerprint(*, dev: bool) -> str:
    project = pyproject()["project"]
    inputs = (
        str(ROOT),
        REQUIREMENTS.read_bytes(),
        LOCK.read_bytes(),
        project["scripts"],
        project["optional-dependencies"] if dev else None,
    )
    return hashlib.sha256(repr(inputs).encode()).hexdigest()
