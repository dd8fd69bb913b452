"""Finished tiles on disk. They carry results between passes, and let a killed job resume."""

from __future__ import annotations

import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..contract.files import move
from ..reporting import Advance
from .grid import TILE_PX, Tile
from .runner import run_anywhere
from .runs import Runs

Work = Callable[[Tile], Mapping[str, Array]]

# Going down the scene in bands, the image blocks under a tile's halo are still in GDAL's cache.
_BAND_PX = 8 * TILE_PX
# The suffix of an array that holds a raster's shape and the lengths of its runs.
_RUNS, _LONG_RUN_PX = ".runs", 16


@dataclass(frozen=True)
class TileStore:
    """Named arrays for each tile."""

    folder: Path

    def fill(self, work: Work, tiles: Sequence[Tile], advance: Advance) -> None:
        """Work on the tiles that are not stored yet. For a cluster, `work` must be picklable."""
        self.folder.mkdir(parents=True, exist_ok=True)
        missing = [tile for tile in tiles if not self.has(tile)]
        missing.sort(key=lambda tile: tile.col // _BAND_PX)
        run_anywhere(partial(self.write, work), missing, advance, shared=self.folder)

    def read(self, tile: Tile, *names: str) -> dict[str, Array]:
        """The named arrays that the tile has, or all of them."""
        with np.load(self._path(tile)) as stored:
            own = [name for name in stored if not name.endswith(_RUNS)]
            return {name: _unpacked(stored, name) for name in own if name in names or not names}

    def has(self, tile: Tile) -> bool:
        return is_whole(self._path(tile))

    def write(self, work: Work, tile: Tile) -> None:
        arrays = work(tile)
        # A worker that a cluster has given up for dead may still be writing the same tile.
        draft = self._path(tile).with_suffix(f".{uuid.uuid4().hex}.part")
        # As `np.savez_compressed` writes, in half its time.
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, array in _packed(arrays):
                with archive.open(f"{name}.npy", "w") as file:
                    np.save(file, array)
        move(draft, self._path(tile))

    def _path(self, tile: Tile) -> Path:
        return self.folder / f"{tile.row}_{tile.col}.tile"


def _packed(arrays: Mapping[str, Array]) -> Iterator[tuple[str, Array]]:
    """Rasters with long runs are stored as those, which leaves little to deflate and inflate."""
    for name, array in arrays.items():
        runs = (
            Runs.of(array) if array.ndim == 2 and array.size and array.dtype.kind != "f" else None
        )
        if runs and len(runs.starts) * _LONG_RUN_PX < array.size:
            yield name + _RUNS, np.append(runs.shape, runs.lengths).astype(np.uint32)
            array = runs.pick(array)
        yield name, array


def _unpacked(stored: Mapping[str, Array], name: str) -> Array:
    if name + _RUNS not in stored:
        return stored[name]
    shape, lengths = np.split(stored[name + _RUNS], [2])
    return stored[name].repeat(lengths).reshape(shape)


def is_whole(archive: Path) -> bool:
    """Whether numpy's archive is all there. After a power cut, even a renamed file may be torn."""
    try:
        with zipfile.ZipFile(archive) as arrays:
            return arrays.testzip() is None
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error):
        return False
