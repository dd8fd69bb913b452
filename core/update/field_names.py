"""Finding a layer's fields by name. A database's copy of a map often has them in lower case."""

from __future__ import annotations

import re
from dataclasses import replace

from ..contract.edits import Field, Table
from ..contract.errors import UserError
from ..contract.legend import class_key
from ..contract.run_record import LINEAGE_FIELD
from ..inputs.limits import some_of
from ..outputs.geopackage import FeatureTable
from ..results.result import Result
from .field_roles import WHOLE


def field_named(name: str, table: Table) -> Field:
    if own := find_field(name, table):
        return own
    names = some_of((own.name for own in table.fields), 40)
    raise UserError(f"The map has no field '{name}'.", f"Choose one of: {names}.")


def class_field_in(table: Table, result: Result) -> str:
    """As the table spells it. A layer of footprints may have no such field."""
    name = result.run.inputs.class_field or "class"
    return own.name if (own := find_field(name, table)) else name


def spelt_as(table: Table, copy: FeatureTable) -> FeatureTable:
    """The run's copy of the map, read under the table's names. SQLite ignores ASCII's case."""

    def spelt(field: Field) -> Field:
        own = find_field(field.name, table)
        alike = own and own.name.encode().lower() == field.name.encode().lower()
        return replace(field, name=own.name) if own and alike else field

    return replace(copy, fields=tuple(map(spelt, copy.fields)))


def lineage_field_in(table: Table, result: Result) -> str | None:
    """The field of parents that an earlier update added, if it can hold the table's keys."""
    own = find_field(result.run.inputs.others.get(LINEAGE_FIELD) or "", table)
    kind = field_named(table.key, table).type if table.key else "INTEGER"
    fits = own and (own.type.startswith("TEXT") or own.type == kind or {own.type, kind} <= {*WHOLE})
    return own.name if own and fits else None


def with_key(table: Table, key: str | None, id_name: str = "") -> Table:
    """`key` may also be the name of the feature ids."""
    if not key or class_key(key) == class_key(id_name):
        return table
    own = field_named(key, table)
    if own.name == table.key:
        return table
    # A default is a way to new keys only in a field that the layer itself keeps unique.
    fields = (
        replace(f, has_default=f.unique and f.has_default) if f is own else f for f in table.fields
    )
    fields = (replace(f, unique=True) if f.name == table.key else f for f in fields)
    return replace(table, key=own.name, fields=tuple(fields))


def width_of(own: Field) -> int | None:
    found = re.fullmatch(r"TEXT\(([1-9]\d*)\)", own.type)
    return int(found[1]) if found else None


def find_field(name: str, table: Table) -> Field | None:
    alike = [own for own in table.fields if class_key(own.name) == class_key(name)]
    return min(alike, key=lambda own: own.name != name, default=None)
