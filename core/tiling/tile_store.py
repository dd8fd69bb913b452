"""Finished tiles on disk. They carry results between passes, and let a killed job resume."""

from __future__ import annotations

import uuid
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..contract.files import move
from ..reporting import Advance
from .grid import TILE_PX, Tile
from .runner import run_anywhere

Work = Callable[[Tile], Mapping[str, Array]]

# Going down the scene in bands, the image blocks under a tile's halo are still in GDAL's cache.
_BAND_PX = 8 * TILE_PX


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
            return {name: stored[name] for name in stored if name in names or not names}

    def has(self, tile: Tile) -> bool:
        return is_whole(self._path(tile))

    def write(self, work: Work, tile: Tile) -> None:
        arrays = work(tile)
        # A worker that a cluster has given up for dead may still be writing the same tile.
        draft = self._path(tile).with_suffix(f".{uuid.uuid4().hex}.part")
        # As `np.savez_compressed` writes, in half its time.
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w") as file:
                    np.save(file, array)
        move(draft, self._path(tile))

    def _path(self, tile: Tile) -> Path:
        return self.folder / f"{tile.row}_{tile.col}.tile"


def is_whole(archive: Path) -> bool:
    """Whether numpy's archive is all there. After a power cut, even a renamed file may be torn."""
    try:
        with zipfile.ZipFile(archive) as arrays:
            return arrays.testzip() is None
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error):
        return False
