"""What grades are learnt from: frozen features, colour and texture, pooled over each building.

Each building gets a chip of both dates, turned to its walls and scaled to its size. So one
embedding serves a shed and a hall, and the cost follows the buildings and not the land.
"""

from __future__ import annotations

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy import ndimage

from ...alignment.views import Layer
from ...arrays import Array, Bools, Floats, Ints
from ...contract import results
from ...contract.errors import UserError
from ...contract.formats import check_version
from ...pipeline.opening import Extent
from ...reporting import Advance
from ...results.outlining import in_pixels
from ...tiling.grid import TILE_PX, Tile
from ...tiling.tile_store import TileStore
from ..land_cover.spectral_distance import ClassModel
from .encoder import STRIDES, FrozenEncoder, as_rgb

EMBEDDINGS_FORMAT = 1
# Of the encoder. A third tells no more about damage.
STAGES = 2

_CHIP_PX, _LEAST_SIDE_PX, _BATCH = 64, 32, 16
# A roof leans differently at each date. So far the later chip may slide, at this cost a pixel.
_LEAN_PX, _LEAN_COST = 6, 0.0015
# Standard deviations beyond which a feature says no more.
_MOST_DEVIATION = 4


@dataclass(frozen=True)
class BuildingEmbeddings:
    """One row for each building, which has the id in `fids` and its middle at `places_m`.

    `features` are scaled so that two random buildings lie about √2 apart, and may have no columns.
    `unusual` says by how many standard deviations the dates differ more than is usual for a
    building. `chances` are a network's for the four levels, or have no columns. `weights` are those
    of the levels in a decision. Buildings that were `found` from a few outlines may be none.
    """

    fids: Ints
    places_m: Floats
    seen: Bools
    features: Floats
    unusual: Floats
    chances: Floats
    weights: Floats
    found: bool = False

    def write(self, folder: Path) -> None:
        arrays: dict[str, Any] = vars(self) | {"features": self.features.astype(np.float16)}
        np.savez(folder / results.EMBEDDINGS, format=EMBEDDINGS_FORMAT, **arrays)


def read_embeddings(folder: Path) -> BuildingEmbeddings | None:
    """None for a result of release 0.1.0."""
    path, remedy = folder / results.EMBEDDINGS, "Assess the damage again into the same folder."
    if not path.exists():
        return None
    try:
        with np.load(path) as stored:
            check_version(stored["format"], EMBEDDINGS_FORMAT, str(path))
            arrays = {name: stored[name] for name in stored if name != "format"}
        arrays |= {"features": arrays["features"].astype(np.float32), "found": arrays["found"] > 0}
        return BuildingEmbeddings(**arrays)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise UserError(f"{path} is damaged.", f"{remedy} The grades stay.", repr(error)) from error


def embed(
    encoder: FrozenEncoder,
    dates: Layer,
    extent: Extent,
    shapes: Array,
    store: TileStore,
    go: Advance,
) -> tuple[Floats, Floats]:
    """The `features` and `unusual` of shapes in the grid's CRS."""
    shapes = in_pixels(shapes, extent.grid)
    middles = shapely.get_coordinates(shapely.centroid(shapes))[:, ::-1]
    corners = middles.clip(0, np.subtract(extent.grid.shape, 1)).astype(int) // TILE_PX * TILE_PX
    places, owners = np.unique(corners, axis=0, return_inverse=True)
    rows = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
    tiles = [Tile(row, col, TILE_PX, TILE_PX) for row, col in places.tolist()]
    by_tile = {tile: shapes[own] for tile, own in zip(tiles, rows, strict=True)}
    store.fill(_TileWork(encoder, dates, extent, by_tile), tiles, go)
    stored, order = [store.read(tile) for tile in tiles], np.argsort(np.concatenate(rows))
    groups = {n: _standard(np.concatenate([own[n] for own in stored])[order]) for n in stored[0]}
    # The main method's two signs: the features' cosine distance, and their Mahalanobis distance.
    change, one_class = groups["change0"].T / 10, np.zeros(len(shapes), int)
    distance = ClassModel.fit(change, one_class, 1).distance(change, one_class)
    signs = groups["unlike"][:, ::3].sum(axis=1) + _standard(np.log(distance + 1e-3))
    features = np.hstack([own / np.sqrt(own.shape[1] * len(groups)) for own in groups.values()])
    return features.astype(np.float32), _standard(signs)


@dataclass(frozen=True)
class _TileWork:
    encoder: FrozenEncoder
    dates: Layer
    extent: Extent
    shapes: dict[Tile, Array]

    def __call__(self, tile: Tile) -> dict[str, Array]:
        shapes = self.shapes[tile]
        frames = [_frame(shape) for shape in shapes]
        margin = (_CHIP_PX + 2 * _LEAN_PX) / np.sqrt(2)
        reach = np.array([[np.hypot(*axes[0]) * margin + 2] for _, axes in frames])
        middles, scene = np.array([middle for middle, _ in frames]), self.extent.grid.whole
        first = np.floor(middles - reach).min(axis=0).astype(int)
        size = np.ceil(middles + reach).max(axis=0).astype(int) - first
        box = Tile(*first.tolist(), *size.tolist()).overlap(scene.grown(_CHIP_PX)) or scene
        dates = np.split(self.dates.read(self.extent.on_working_grid(box)).values, 2)
        before, after = map(as_rgb, dates)
        parts = []
        for start in range(0, len(shapes), _BATCH):
            some = zip(shapes[start : start + _BATCH], frames[start:], strict=False)
            cut = [_chips(before, after, box, shape, *frame) for shape, frame in some]
            parts.append(_measure(self.encoder, *map(np.stack, zip(*cut, strict=True))))
        return {n: np.concatenate([own[n] for own in parts], dtype=np.float32) for n in parts[0]}


def _frame(shape: shapely.Geometry) -> tuple[Floats, Floats]:
    """A chip's middle, and the steps from one of its rows and columns to the next."""
    corners = shapely.get_coordinates(shapely.oriented_envelope(shape.buffer(0.01, 1)))[:4, ::-1]
    along = max(corners[1] - corners[0], corners[3] - corners[0], key=lambda side: side @ side)
    length = float(np.hypot(*along))
    down, across = along / length * max(1.15 * length + 6, _LEAST_SIDE_PX) / _CHIP_PX
    return corners.mean(axis=0), np.array([[across, -down], [down, across]])


def _chips(
    before: Floats, after: Floats, box: Tile, shape: shapely.Geometry, middle: Floats, axes: Floats
) -> tuple[Floats, Bools, Floats]:
    """Both dates, the building's pixels, and how well and how far off the dates' edges match."""
    from scipy import signal  # It takes a second to import, which every command would wait for.

    steps = np.indices((_CHIP_PX + 2 * _LEAN_PX,) * 2) + 0.5 - _CHIP_PX / 2 - _LEAN_PX
    places = np.tensordot(axes.T, steps, 1) + middle[:, None, None]
    within = places - np.array([box.row + 0.5, box.col + 0.5])[:, None, None]
    inner = np.s_[:, _LEAN_PX:-_LEAN_PX, _LEAN_PX:-_LEAN_PX]
    earlier, later = (
        np.stack([ndimage.map_coordinates(band, at, order=1) for band in image])
        for image, at in ((before, within[inner]), (after, within))
    )
    mask = shapely.contains_xy(shape, *places[inner][::-1])
    mask[_CHIP_PX // 2, _CHIP_PX // 2] |= not mask.any()
    near = ndimage.maximum_filter(mask, 7)
    old, new = _directions(earlier) * near, _directions(later)
    energy = signal.correlate((new**2).sum(axis=0), near.astype(np.float32), "valid", "fft")
    fits = signal.correlate(new, old, "valid", "fft")[0]
    fits /= np.sqrt((old**2).sum() * energy.clip(1e-3) + 1e-6)
    leans = ((np.indices(fits.shape) - _LEAN_PX) ** 2).sum(axis=0)
    row, col = np.unravel_index((fits - _LEAN_COST * leans).argmax(), fits.shape)
    match = np.array([fits[row, col], fits[_LEAN_PX, _LEAN_PX], np.sqrt(leans[row, col])])
    return np.stack([earlier, later[:, row : row + _CHIP_PX, col : col + _CHIP_PX]]), mask, match


def _directions(image: Floats) -> Floats:
    slopes = np.stack(np.gradient(image.mean(axis=0)))
    directions: Floats = slopes / (np.hypot(*slopes) + 0.12)
    return directions


def _measure(
    encoder: FrozenEncoder, chips: Floats, masks: Bools, matches: Floats
) -> dict[str, Floats]:
    """Groups of features, which all count the same however many they are."""
    count, groups, unlike = len(chips), {"match": matches}, []
    for stage, output in enumerate(encoder(chips.reshape(-1, *chips.shape[2:]))):
        step, cells = STRIDES[stage], output.reshape(count, 2, output.shape[1], -1)
        cover = masks.reshape(count, -1, step, _CHIP_PX // step, step).mean(axis=(2, 4))
        cover = cover.reshape(count, -1).astype(np.float32)
        roof, ground = (own / own.sum(axis=1, keepdims=True) for own in (cover, 1.001 - cover))
        earlier, later = np.sqrt(np.einsum("ndcp,np->dnc", cells, roof))
        groups |= {f"later{stage}": later, f"change{stage}": later - earlier}
        groups[f"around{stage}"] = np.sqrt(np.einsum("ncp,np->nc", cells[:, 1], ground))
        moved = np.einsum("ncp,np->nc", np.abs(cells[:, 1] - cells[:, 0]), roof)
        old, new = (cells - cells.mean(axis=3, keepdims=True)).swapaxes(0, 1)
        cosine = (old * new).sum(1) / np.sqrt((old**2).sum(1) * (new**2).sum(1) + 1e-9)
        worst = (1 - cosine) * cover / cover.max(axis=1, keepdims=True)
        unlike += [1 - (cosine * roof).sum(1), 1 - (cosine * ground).sum(1), worst.max(axis=1)]
    textures, differences = map(np.stack, zip(*map(_on_the_roof, chips, masks), strict=True))
    return groups | {
        "moved": np.sqrt(moved),
        "unlike": np.column_stack(unlike),
        "texture": textures[:, 1],
        "texture_change": textures[:, 1] - textures[:, 0],
        "difference": differences,
    }


def _on_the_roof(chips: Floats, mask: Bools) -> tuple[Floats, Floats]:
    """The spread of each date's colours and edges, and of their difference.

    A tarpaulin or bare boards on a corner of a roof hardly move a mean, but they do move these.
    """
    inner = ndimage.binary_erosion(mask, iterations=2)
    inner = inner if inner.sum() > 20 else ndimage.maximum_filter(mask, 3)
    red, green, blue = chips[:, :, inner].swapaxes(0, 1)
    colours = np.stack([(red + green + blue) / 3, blue - red, green - (red + blue) / 2], axis=1)
    down, across = (np.abs(own[:, inner]) for own in np.gradient(chips.mean(axis=1), axis=(1, 2)))
    edges, spread = np.hypot(down, across), colours.std(axis=2) + 0.02
    low, middle, high = np.percentile(colours, [2, 50, 98], axis=2)
    textures = [
        *(middle, colours.mean(axis=2), np.log(high - middle + 0.03), np.log(middle - low + 0.03)),
        *(np.log(spread), np.log(np.percentile(edges, [25, 50, 90], axis=1).T + 0.01)),
        np.abs(down - across).sum(axis=1) / (edges.sum(axis=1) + 1e-6),
        np.log(edges.mean(axis=1) / spread[:, 0] + 0.01),
    ]
    alike = [_standard(pair.T).prod(axis=1).mean() for pair in (colours[:, 0], edges)]
    differences = np.log((colours[1] - colours[0]).std(axis=1) + 0.02)
    return np.column_stack(textures), np.append(differences, alike)


def _standard(values: Floats) -> Floats:
    scaled = (values - np.mean(values, axis=0)) / (np.std(values, axis=0) + 1e-3)
    clipped: Floats = scaled.clip(-_MOST_DEVIATION, _MOST_DEVIATION)
    return clipped
