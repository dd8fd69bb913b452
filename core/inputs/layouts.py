"""What the bands of a file are: colours, infrared, transparency or a cloud mask."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np
from rasterio.enums import ColorInterp
from rasterio.io import DatasetReader

from ..arrays import Array
from ..contract.products.kinds import ABSENT, AUXILIARY, COLOURS, LEFT_OUT, UNKNOWN, kinds_named
from ..contract.products.providers import CloudMask, kinds_in_file, mask_named
from ..tiling.grid import Tile
from .rasters import sample_tiles

_OPAQUE = (255, 65535)


@dataclass(frozen=True)
class Layout:
    """A palette counts as the three bands that it stands for.

    `kinds` say what each band is. They are `described` unless they rest on colour tags, which GDAL
    gives to any three bands of bytes. `order` lists the bands that show the ground, with red, green
    and blue first. `plain_order` is for a model that does not know its bands: all but `alpha`, and
    with the colours first only where the file calls them that.
    `false_alpha` is tagged as transparency but holds a picture, usually near-infrared.
    """

    kinds: tuple[str, ...]
    order: tuple[int, ...]
    plain_order: tuple[int, ...]
    data_type: str
    described: bool = False
    alpha: int | None = None
    false_alpha: int | None = None
    clouds: tuple[int, CloudMask] | None = None

    @property
    def count(self) -> int:
        return len(self.kinds)

    @property
    def named(self) -> bool:
        """Whether red, green and blue are known."""
        return set(COLOURS) <= set(self.kinds)


def layout_of(dataset: DatasetReader, name: str) -> Layout:
    """The file's `name` may tell its sensor."""
    tagged = _tagged_alpha(dataset)
    if has_palette(dataset):
        return Layout(COLOURS, (1, 2, 3), (1, 2, 3), "uint8", alpha=tagged)
    texts = [description_of(dataset, band) for band in dataset.indexes]
    described = kinds_in_file(PurePath(name).stem, texts)
    if all(kind in LEFT_OUT for kind in described):
        described = (UNKNOWN,) * dataset.count
    by_tags = kinds_named([tag.name for tag in dataset.colorinterp])
    kinds = tuple(
        own or (UNKNOWN if tag in described else tag)
        for own, tag in zip(described, by_tags, strict=True)
    )
    suspect = tagged or (dataset.count if dataset.count in (2, 4) else None)
    if suspect and described[suspect - 1] not in (UNKNOWN, AUXILIARY):
        suspect = None
    alpha = suspect if suspect and _is_transparency(dataset, suspect, bool(tagged)) else None
    present = [band for band in dataset.indexes if band != alpha and kinds[band - 1] != ABSENT]
    rgb = [kinds.index(colour) + 1 for colour in COLOURS] if set(COLOURS) <= set(kinds) else []
    masks = ((band, mask_named(text)) for band, text in enumerate(texts, 1) if dataset.count > 1)
    return Layout(
        kinds,
        tuple(dict.fromkeys([*rgb, *(n for n in present if kinds[n - 1] not in LEFT_OUT)])),
        tuple(dict.fromkeys([*_colour_bands(dataset), *present])),
        dataset.dtypes[0],
        any(described) and kinds == described,
        alpha,
        None if alpha else tagged,
        next(((band, mask) for band, mask in masks if mask), None),
    )


def description_of(dataset: DatasetReader, band: int) -> str:
    """With the band's wavelength, where the format has a place for that."""
    length = dataset.tags(band, ns="IMAGERY").get("CENTRAL_WAVELENGTH_UM")
    return f"{dataset.descriptions[band - 1] or ''} {f'{length} um' if length else ''}".strip()


def has_palette(dataset: DatasetReader) -> bool:
    indexed = dataset.colorinterp[0] == ColorInterp.palette
    return indexed and dataset.count <= 2 and dataset.dtypes[0] in ("uint8", "uint16")


def palette_of(dataset: DatasetReader) -> Array:
    """Red, green, blue and opacity, each by index."""
    table = np.zeros((4, np.iinfo(dataset.dtypes[0]).max + 1), np.uint8)
    for index, colour in dataset.colormap(1).items():
        table[:, index] = colour
    return table


def _tagged_alpha(dataset: DatasetReader) -> int | None:
    tags = dataset.colorinterp
    return tags.index(ColorInterp.alpha, 1) + 1 if ColorInterp.alpha in tags[1:] else None


def _colour_bands(dataset: DatasetReader) -> tuple[int, ...]:
    """Descriptions come first, as GDAL tags any three bands of bytes as red, green and blue."""
    described = [_colour_in(text or "") for text in dataset.descriptions]
    for names in (described, [tag.name for tag in dataset.colorinterp]):
        if all(colour in names for colour in COLOURS):
            return tuple(names.index(colour) + 1 for colour in COLOURS)
    return ()


def _colour_in(description: str) -> str | None:
    words = set(re.findall(r"[a-z]+", description.lower()))
    if words & {"edge", "infra", "near", "coastal", "deep", "ultra"}:
        return None
    return next((c for c in COLOURS if c in words or description.lower() == c[0]), None)


def _is_transparency(dataset: DatasetReader, band: int, tagged: bool) -> bool:
    """GDAL tags any fourth band of bytes as alpha, near-infrared too. Real alpha is on or off."""
    for across in (4, 24):
        tiles = sample_tiles(Tile(0, 0, *dataset.shape), across=across, size_px=48)
        sample = np.concatenate([dataset.read(band, window=tile.window).ravel() for tile in tiles])
        shown = sample[sample > 0]
        if len(shown) > 1000:
            break
    if not len(shown):
        return tagged
    if tagged:
        return bool((shown == shown.max()).mean() > 0.75)
    return bool(shown.min() == shown.max() and shown.max() in _OPAQUE)
