"""Rasters that stay open during a pass over a scene, so that GDAL decodes each block only once."""

from __future__ import annotations

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import rasterio
from rasterio.io import DatasetReader

# In megabytes. GDAL's default, a share of the machine's memory, would fill up on a large scene.
os.environ.setdefault("GDAL_CACHEMAX", "128")

_MOST_FILES = 32


@dataclass
class _File:
    """Only the thread that holds `lock` may touch `dataset`."""

    lock: threading.RLock = field(default_factory=threading.RLock)
    dataset: DatasetReader | None = None
    dropped: bool = False

    def drop(self) -> None:
        with self.lock:
            self.dropped = True
            if self.dataset:
                self.dataset.close()


_lock = threading.Lock()
_files: OrderedDict[str, _File] = OrderedDict()
_passes: list[object] = []
_result_folders: list[Path] = []


@contextmanager
def keeping_open() -> Iterator[None]:
    """When any pass ends, its files close. So none stays locked, or is read as it once was."""
    _passes.append(None)
    try:
        yield
    finally:
        _passes.pop()
        _close(lambda path: not _is_input(path))


@contextmanager
def keeping_inputs_open(result_folder: Path) -> Iterator[None]:
    """A run writes only into its folder. So the files outside it stay open from pass to pass."""
    _result_folders.append(result_folder)
    try:
        yield
    finally:
        _result_folders.remove(result_folder)
        close_all()


def close_all() -> None:
    _close(lambda path: True)


def _is_input(path: str) -> bool:
    return bool(_result_folders) and not any(map(Path(path).is_relative_to, _result_folders))


def _close(chosen: Callable[[str], bool]) -> None:
    with _lock:
        files = [_files.pop(path) for path in list(_files) if chosen(path)]
    for file in files:
        file.drop()


@contextmanager
def borrowed(path: str) -> Iterator[DatasetReader]:
    """A raster for this thread alone. Others wait for it, so give it back soon."""
    with _lock:
        file = _files.pop(path, None) or _File()
        kept = bool(_passes) or _is_input(path)
        if kept:
            _files[path] = file
        oldest = _files.popitem(last=False)[1] if len(_files) > _MOST_FILES else None
    if oldest:
        oldest.drop()
    with file.lock:
        if kept and not file.dropped:
            file.dataset = file.dataset or rasterio.open(path)
            with rasterio.Env():
                yield file.dataset
            return
    with rasterio.open(path) as dataset:
        yield dataset
