"""Finished tiles on disk. They carry results between passes, and let a killed job resume."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .arrays import Array
from .grid import Tile
from .reporting import Advance
from .runner import run_tiles


@dataclass(frozen=True)
class TileStore:
    """Named arrays for each tile."""

    folder: Path

    def fill(
        self, work: Callable[[Tile], Mapping[str, Array]], tiles: Sequence[Tile], advance: Advance
    ) -> None:
        """Work on the tiles that are not stored yet."""
        self.folder.mkdir(parents=True, exist_ok=True)
        missing = [tile for tile in tiles if not self._is_whole(tile)]
        for _ in run_tiles(lambda tile: self._write(tile, work(tile)), missing, advance):
            pass

    def read(self, tile: Tile, *names: str) -> dict[str, Array]:
        """The named arrays that the tile has, or all of them."""
        with np.load(self._path(tile)) as stored:
            return {name: stored[name] for name in names or stored if name in stored}

    def _write(self, tile: Tile, arrays: Mapping[str, Array]) -> None:
        content = io.BytesIO()
        # numpy's own writer compresses at a level that takes as long as the network.
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w") as file:
                    np.save(file, array)
        partial = self._path(tile).with_suffix(".part")
        partial.write_bytes(content.getbuffer())
        partial.replace(self._path(tile))

    def _is_whole(self, tile: Tile) -> bool:
        """After a power cut, even a renamed file may be empty or torn."""
        try:
            with zipfile.ZipFile(self._path(tile)) as archive:
                return archive.testzip() is None
        except (OSError, zipfile.BadZipFile, zlib.error, EOFError):
            return False

    def _path(self, tile: Tile) -> Path:
        return self.folder / f"{tile.row}_{tile.col}.npz"
