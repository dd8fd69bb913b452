"""Set up the engine's own environment.

Each attempt gets a new folder, which becomes the engine only after the self-test. So an attempt
that fails, is cancelled or is killed leaves the previous engine as it was. What it has downloaded
stays for the next one.
"""

from __future__ import annotations

import itertools
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qgis.PyQt.QtCore import QLockFile

from ...core.contract import bundles
from ...core.contract.builds import Build, describe_size
from ...core.contract.downloads import DownloadError
from ...core.contract.errors import UserError
from ...core.contract.events import Event, Failed, Finished, Listener, Progress
from ...core.contract.files import cache_folder, remove_folder
from ...core.contract.jobs.tools import DoctorJob
from ...core.contract.weights import all_weights
from .assembly import assemble, python_in
from .child import IsCancelled
from .environment import child_environment
from .location import mark_ready, marked_environment
from .network import CHECK_PROXY, download, reporting
from .run import run_job

_DOWNLOADS = "downloads"
# Where the stages end, as shares of the whole.
_FETCHED, _INSTALLED = 0.6, 0.85


def install_engine(
    folder: Path, build: Build, bundle: Path | None, listener: Listener, is_cancelled: IsCancelled
) -> Finished | Failed:
    """Install a build from the internet or from its bundle. Returns the self-test's verdict."""
    downloads = folder / _DOWNLOADS
    with _writing_to(folder), _locked(folder), _new_environment(folder) as environment:
        _make_room(downloads, build)
        if bundle is None:
            _download(build, downloads, listener, is_cancelled)
        else:
            on_progress = reporting("Unpacking the bundle", listener, is_cancelled, 0, _FETCHED)
            bundles.unpack(bundle, build.files, downloads, on_progress)
            bundles.unpack(bundle, all_weights(), cache_folder(), lambda done: on_progress(1.0))
        _assemble(build, downloads, environment, listener, is_cancelled)

        def hear(event: Event) -> None:
            if isinstance(event, Progress):
                fraction = _INSTALLED + event.stage_fraction * (1 - _INSTALLED)
                event = Progress(event.stage, event.stage_fraction, fraction)
            listener(event)

        hear(Progress("Testing the engine", 0.0, 0.0))
        verdict = run_job(python_in(environment), DoctorJob(), hear, is_cancelled)
        if isinstance(verdict, Finished):
            mark_ready(environment, build.name)
            remove_folder(downloads)
        return verdict


def _download(build: Build, downloads: Path, listener: Listener, is_cancelled: IsCancelled) -> None:
    stage = f"Downloading {describe_size(build.download_bytes)}"
    try:
        download(build.files, downloads, reporting(stage, listener, is_cancelled, 0, _FETCHED))
    except DownloadError as error:
        remedy = f"{CHECK_PROXY} Another try goes on from here. Or install from an offline bundle."
        raise UserError(error.cause, remedy) from error


def _assemble(
    build: Build, downloads: Path, environment: Path, listener: Listener, is_cancelled: IsCancelled
) -> None:
    on_progress = reporting("Installing", listener, is_cancelled, _FETCHED, _INSTALLED)
    free, most = shutil.disk_usage(downloads).free, 0.0

    def on_idle() -> None:
        # pip is silent for minutes on end, but the disk fills steadily meanwhile.
        nonlocal most
        most = max(most, (free - shutil.disk_usage(downloads).free) / build.disk_bytes)
        on_progress(min(most, 1.0))

    assemble(build.files, downloads, environment, child_environment(), is_cancelled, on_idle)


def _make_room(downloads: Path, build: Build) -> None:
    """Remove what was downloaded for another build, and refuse to start without the space."""
    downloads.mkdir(exist_ok=True)
    names, kept = {file.name for file in build.files}, 0
    for path in list(downloads.iterdir()):
        if path.name.removesuffix(".part") in names:
            kept += path.stat().st_size
        elif path.is_dir():
            remove_folder(path)
        else:
            path.unlink()
    needed, free = build.download_bytes + build.disk_bytes - kept, shutil.disk_usage(downloads).free
    if free < needed:
        raise UserError(
            f"Setting up needs {describe_size(needed)} in {downloads.parent}, "
            f"and {describe_size(free)} are free.",
            "Make room, or set the variable CARTODIFF_HOME to a folder on another disk.",
        )


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise UserError(
            f"The engine cannot be written to {folder} ({error.strerror}).",
            "Make room there, or set the variable CARTODIFF_HOME to another folder.",
            str(error),
        ) from error


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    lock = QLockFile(str(folder / "lock"))
    # So that it is stale only when its QGIS is gone.
    lock.setStaleLockTime(0)
    if not lock.tryLock(0) and lock.error() == QLockFile.LockError.LockFailedError:
        raise UserError("Another QGIS is setting up the engine.", "Wait until it has finished.")
    try:
        yield
    finally:
        lock.unlock()


@contextmanager
def _new_environment(folder: Path) -> Iterator[Path]:
    """A short, unused path. Before and after, every environment but the ready one is removed."""
    _remove_unready(folder)
    paths = (folder / f"env-{number}" for number in itertools.count(1))
    try:
        yield next(p for p in paths if not p.exists() and p != marked_environment(folder))
    finally:
        _remove_unready(folder)


def _remove_unready(folder: Path) -> None:
    for environment in folder.glob("env-*"):
        if environment != marked_environment(folder):
            shutil.rmtree(environment, ignore_errors=True)
