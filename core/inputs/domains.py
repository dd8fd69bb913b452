"""The names that a GeoPackage or a File Geodatabase gives to the codes in a field."""

from __future__ import annotations

import warnings
from contextlib import suppress

import pyogrio.raw
from pyogrio.errors import DataLayerError, DataSourceError

from ..contract.legend import class_text
from ..styles.markup import parse
from .vectors import VectorLayer

_CODES = """
    SELECT table_name, column_name, CAST(value AS TEXT), k.description FROM gpkg_data_columns
    JOIN gpkg_data_column_constraints AS k USING (constraint_name) WHERE constraint_type = 'enum'
"""


def coded_names(layer: VectorLayer, field: str) -> dict[str, str]:
    """By each code, from the field's domain or the layer's subtypes."""
    pairs: list[tuple[str | None, str | None]] = []
    with suppress(DataSourceError, DataLayerError, ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if layer.dataset.lower().endswith(".gpkg"):
            rows = zip(*pyogrio.raw.read(layer.dataset, sql=_CODES)[3], strict=True)
            own = layer.name.casefold(), field.casefold()
            pairs = [(c, n) for t, f, c, n in rows if (t.casefold(), f.casefold()) == own]
        elif layer.dataset.lower().endswith(".gdb"):
            pairs = _in_geodatabase(layer, field)
    named = {code: name.strip() for code, name in pairs if code and name and name.strip()}
    return {_as_number(code): name for code, name in named.items()} | named


def geodatabase_items(layer: VectorLayer) -> dict[str, str]:
    """The XML definitions of its layers and domains, by name."""
    *_, (names, definitions) = pyogrio.raw.read(
        layer.dataset,
        layer="GDB_Items",
        columns=["Name", "Definition"],
        read_geometry=False,
        LIST_ALL_TABLES="YES",
    )
    return {item: xml for item, xml in zip(names, definitions, strict=True) if xml}


def _in_geodatabase(layer: VectorLayer, field: str) -> list[tuple[str | None, str | None]]:
    items = geodatabase_items(layer)
    table = parse(items.get(layer.name, "<none/>"))
    if (table.findtext("SubtypeFieldName") or "").casefold() == field.casefold():
        return [
            (s.findtext("SubtypeCode"), s.findtext("SubtypeName")) for s in table.iter("Subtype")
        ]
    own = (each for each in table.iter("GPFieldInfoEx") if each.findtext("Name") == field)
    domain = parse(items.get(next((f.findtext("DomainName") or "" for f in own), ""), "<none/>"))
    return [(coded.findtext("Code"), coded.findtext("Name")) for coded in domain.iter("CodedValue")]


def _as_number(code: str) -> str:
    """A field of real numbers has '10.0' in its domain."""
    with suppress(ValueError):
        return class_text(float(code)) if "." in code else code
    return code
