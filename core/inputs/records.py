"""A layer's ids, shapes and attributes, with nulls kept and text in the right character set."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import Any

import numpy as np
import pyogrio.raw

from ..arrays import Array, Ints
from .encodings import decode, guess_encoding
from .vector_files import Place, declares_encoding

SHAPEFILE = "ESRI Shapefile"
# In this character set every byte is a letter, so nothing is lost.
_BYTES = "ISO-8859-1"


def read_header(place: Place) -> dict[str, Any]:
    """What pyogrio tells of a layer. Its field names may be in the wrong character set."""
    with suppress(UnicodeDecodeError):
        return dict(pyogrio.read_info(place.dataset, layer=place.layer))
    return dict(pyogrio.read_info(place.dataset, layer=place.layer, encoding=_BYTES))


def read_records(place: Place, driver: str) -> tuple[Ints, Array, dict[str, Array], str | None]:
    """Ids, shapes, columns, and the character set if it had to be guessed."""

    def read(encoding: str | None) -> tuple[Ints, Array, dict[str, Array]]:
        meta, fids, wkb, columns = pyogrio.raw.read(
            place.dataset, layer=place.layer, encoding=encoding, return_fids=True
        )
        fields = zip(meta["fields"], columns, meta["dtypes"], strict=True)
        return fids, wkb, {str(name): _with_nulls(cells, dtype) for name, cells, dtype in fields}

    if driver != SHAPEFILE:
        return *read(None), None
    with suppress(UnicodeDecodeError):
        fids, wkb, columns = read(None)
        # GDAL takes what is undeclared for Latin-1. Other letters show that it knew better.
        special = _special(columns)
        if not special or declares_encoding(place) or max(map(max, special)) > "\xff":
            return fids, wkb, columns, None
    fids, wkb, columns = read(_BYTES)
    stored = {text: text.encode(_BYTES) for text in _special(columns)}
    encoding = guess_encoding(stored.values())
    meant = {text: decode(content, encoding or "UTF-8") for text, content in stored.items()}
    for column in columns.values():
        if column.dtype == object:
            np.ma.getdata(column)[:] = [meant.get(cell, cell) for cell in np.ma.getdata(column)]
    return fids, wkb, {meant.get(name, name): cells for name, cells in columns.items()}, encoding


def _special(columns: dict[str, Array]) -> set[str]:
    """The names and texts that are not ASCII."""
    texts = set(columns).union(*(c.tolist() for c in columns.values() if c.dtype == object))
    return {text for text in texts if isinstance(text, str) and not text.isascii()}


def _with_nulls(column: Array, declared: str) -> Array:
    """pyogrio turns whole numbers with nulls into floats; this turns them back."""
    if column.dtype.kind == "f":
        null = np.isnan(column)
        column = np.where(null, 0, column).astype(declared)
    elif column.dtype.kind == "M":
        null = np.isnat(column)
    else:
        null = np.array([value is None for value in column], bool)
        if declared.startswith("list"):
            lists = (
                None if v is None else json.dumps(v.tolist(), ensure_ascii=False) for v in column
            )
            column = np.fromiter(lists, object)
    masked: Array = np.ma.masked_array(column, null)
    return masked
