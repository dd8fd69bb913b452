"""Each tile of the working grid is compared once, by the first sheet that needs it.

So a margin costs no second pass of the network, and neighbours see the very same scores.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import astuple, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import NO_CLASS, Array
from ..comparison.comparison import Comparison, Scores
from ..comparison.pooling import CandidatePixels, SizeTerms
from ..contract.errors import UserError
from ..contract.files import remove_folder
from ..outputs.resuming import RESUME
from ..reporting import Advance
from ..tiling.grid import TILE_PX, Tile
from ..tiling.runner import run_tiles
from ..tiling.tile_store import TileStore
from .shared import Shared

_BY_SIZE = " by size"
_UNOBSERVED = {"mapped": NO_CLASS, "classes": NO_CLASS, "height_change_m": np.nan}


def shared_comparison(
    shared: Shared, compare: Comparison, window: Tile, advance: Advance
) -> Comparison:
    """Compare those of the window's tiles that no sheet has yet. What this returns reads them."""
    grid, store = shared.grid, TileStore(shared.whole.folder / RESUME / f"tiles-{shared.edition}")
    store.folder.mkdir(parents=True, exist_ok=True)
    squares = (tile.overlap(grid.whole) for tile in window.snapped(TILE_PX).split(TILE_PX))
    tiles = [grid.land_in(tile) for tile in squares if tile and grid.at(tile).land_px > 1]
    tiles = [tile for tile in tiles if tile.overlap(window)]

    def keep(tile: Tile) -> None:
        # An image may be damaged in a part of the tile that this sheet does not need. And
        # another run clears the tiles away once no sheet is missing.
        with suppress(UserError, FileNotFoundError):
            if not store.has(tile) and shared.mask.read(grid.at(tile)).any():
                store.write(partial(_arrays, compare), tile)

    for _ in run_tiles(keep, tiles, advance):
        pass
    return partial(_read, store, compare, tiles)


def clear_tiles(project: Path) -> None:
    for tiles in (project / RESUME).glob("tiles-*"):
        remove_folder(tiles)


def _arrays(compare: Comparison, tile: Tile) -> dict[str, Array]:
    scores = compare(tile)
    arrays: dict[str, Array] = {}
    for name in (field.name for field in fields(Scores)) if scores else ():
        if isinstance(values := getattr(scores, name), CandidatePixels):
            arrays |= {name: values.packed, name + _BY_SIZE: np.array(astuple(values.by_size))}
        elif values is not None:
            arrays[name] = values
    return arrays


def _read(store: TileStore, compare: Comparison, tiles: list[Tile], wanted: Tile) -> Scores | None:
    joined: dict[str, Any] = {}
    for tile in tiles:
        if (part := tile.overlap(wanted)) is None:
            continue
        try:
            arrays, frame = store.read(tile), tile
        except FileNotFoundError:
            arrays, frame = _arrays(compare, part), part
        for name, values in arrays.items():
            if name.endswith(_BY_SIZE):
                joined[name] = values
                continue
            if name not in joined:
                joined[name] = np.full(wanted.shape, _UNOBSERVED.get(name, 0), values.dtype)
            joined[name][part.inside(wanted)] = values[part.inside(frame)]
    for name in [name for name in joined if name + _BY_SIZE in joined]:
        by_size = SizeTerms(*joined.pop(name + _BY_SIZE).tolist())
        joined[name] = CandidatePixels(joined[name], by_size)
    return Scores(**joined) if joined else None
