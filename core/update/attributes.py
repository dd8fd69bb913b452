"""The attributes of the features that edits make or change."""

from __future__ import annotations

import re
import sqlite3
import uuid
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from datetime import date
from pathlib import PureWindowsPath

import shapely

from ..contract import field_rules as rule
from ..contract.edits import Field, Row, Table, Value
from ..contract.errors import UserError
from ..contract.field_rules import FieldRule
from ..contract.legend import class_key
from ..contract.options import flag
from ..contract.results import input_name
from ..contract.verdicts import now
from ..inputs.limits import some_of
from ..outputs.geopackage import FeatureTable, quoted
from ..results.result import Result
from .field_names import class_field_in, field_named, find_field, lineage_field_in, width_of
from .field_roles import (
    FRACTIONAL,
    NUMBERED,
    UUID,
    WHOLE,
    Measure,
    follows_class,
    is_individual,
    is_key,
    measure_in,
    text_of,
)
from .geometry import shape_array
from .rules import DrawingRules

_EXAMPLES = 200
# A text in an expression, or else a name.
_QUOTED = re.compile(r"'[^']*'|" r'"((?:[^"]|"")*)"')


@dataclass(frozen=True)
class Feature:
    """What has become of a feature. `number` is the same in each list of edits that has it.

    It is `recoded` if its class is not its parent's, and `reshaped` if its area is not.
    """

    number: int
    shape: shapely.Geometry
    position: int
    parent: Row | None
    new: bool
    recoded: bool
    reshaped: bool
    editor: str


@dataclass
class Attributes:
    """Each field has a rule: the user's, or else one that the values in the map suggest.

    `layers` are the run's copy of the map and, if that is at hand, the layer to be written.
    """

    table: Table
    layers: Sequence[FeatureTable]
    result: Result
    rules: DrawingRules
    measures: dict[str, Measure] = field(default_factory=dict)
    companions: list[str] = field(default_factory=list)
    keys: list[str] = field(default_factory=list)
    individual: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._class_field = class_field_in(self.table, self.result)
        self._lineage = lineage_field_in(self.table, self.result)
        last = {class_key(given.field): given for given in self.rules.fields}.values()
        ruled = [given for given in last if given.rule != rule.AUTO]
        shared = (given.field for given in ruled if given in self.rules.shared_fields)
        self._lacking = [name for name in shared if not find_field(name, self.table)]
        self._given = {
            field_named(r.field, self.table).name: r for r in ruled if r.field not in self._lacking
        }
        self._sample, self._time = self.layers[0].sample(), now().replace("+00:00", "Z")
        self._classes: dict[int, dict[str, Value]] = {}
        self._numbers: dict[tuple[str, str], int] = {}
        self._made: dict[tuple[str, int], Value] = {}
        for own in self.table.fields:
            given = self._given[own.name].rule if own.name in self._given else None
            settled = own.name in (self._class_field, self._lineage)
            if settled or given not in (None, rule.CLASS, rule.KEY):
                continue
            if given == rule.CLASS:
                self.companions.append(own.name)
            elif own.unique or own.name == self.table.key or given == rule.KEY:
                self.keys.append(own.name)
            elif measure := measure_in(own, self._sample, self.rules):
                self.measures[own.name] = measure
            elif follows_class(own, self._sample, self._class_field, self.result.legend):
                self.companions.append(own.name)
            elif is_key(own, self._sample):
                self.keys.append(own.name)
            elif is_individual(own, self._sample, self._class_field):
                self.individual.append(own.name)

    @property
    def roles(self) -> dict[str, str]:
        """For each field that is not simply copied, the rule that it follows."""
        roles = dict.fromkeys(self.individual, rule.CLEAR) | dict.fromkeys(self.keys, rule.KEY)
        roles |= {n: rule.PERIMETER if m.length else rule.AREA for n, m in self.measures.items()}
        return roles | dict.fromkeys(self.companions, rule.CLASS)

    def notice(self) -> str:
        roles = {
            "follow the class": self.companions,
            "are measured anew": list(self.measures),
            "get new keys": self.keys,
            "are cleared where the class is new": self.individual,
            "have a rule in the profile, but are not in the map": self._lacking,
        }
        said = [f"{role}: {some_of(names)}" for role, names in roles.items() if names]
        return f"These fields {'; these '.join(said)}." if said else ""

    def of(self, feature: Feature) -> dict[str, Value]:
        """A field that is left out takes the layer's default."""
        parent = feature.parent.values if feature.parent else {}
        values = {own.name: parent.get(own.name) for own in self.table.fields}
        if feature.recoded:
            values |= self._of_class(feature.position)
        for own in self.table.fields:
            if own.name in self._given and own.name not in (*self.keys, *self.companions):
                self._follow(self._given[own.name], own, feature, values)
            elif own.name == self._lineage:
                values[own.name] = self.table.key_of(feature.parent) if feature.parent else None
            elif own.name in self.measures:
                if feature.new or feature.reshaped:
                    values[own.name] = self.measures[own.name].of(feature.shape, self.rules)
            elif own.name in self.keys:
                if feature.new and own.has_default and (own.unique or own.name == self.table.key):
                    del values[own.name]
                elif feature.new:
                    values[own.name] = self._new_key(own, feature)
            elif feature.recoded and own.name not in (self._class_field, *self.companions):
                if feature.new and own.has_default:
                    del values[own.name]
                elif own.name in self.individual and (feature.new or feature.reshaped):
                    values[own.name] = values[own.name] if _needs_a_number(own) else None
            if own.not_null and values.get(own.name, 0) is None:
                values[own.name] = self._blank(own)
        for name, given in self._given.items():
            if given.rule == rule.EXPRESSION:
                values[name] = self._evaluate(given, feature, values)
        return values

    def _follow(
        self, given: FieldRule, own: Field, feature: Feature, values: dict[str, Value]
    ) -> None:
        if given.rule == rule.DATE:
            values[own.name] = self._today(own)
        elif given.rule == rule.EDITOR:
            values[own.name] = feature.editor
        elif given.rule == rule.SOURCE:
            after = self.result.run.inputs.after or ""
            image = input_name(after) or PureWindowsPath(after.partition("?")[0]).stem
            values[own.name] = given.text or f"Cartodiff {image}".strip()[: width_of(own)]
        elif given.rule == rule.DEFAULT and feature.new and own.has_default:
            del values[own.name]
        elif given.rule in (rule.CLEAR, rule.DEFAULT) and (feature.new or feature.recoded):
            # A feature that is there already cannot be given the default.
            kept = given.rule == rule.DEFAULT and own.has_default
            values[own.name] = values[own.name] if kept else None

    def _today(self, own: Field) -> Value:
        """A time is in UTC, but a day is that of the editor's calendar."""
        if own.type in (*WHOLE, *FRACTIONAL):
            return int(f"{date.today():%Y%m%d}")
        return self._time if own.type == "DATETIME" else date.today().isoformat()

    def _blank(self, own: Field) -> Value:
        """For a field that must have a value: the one that all features have, or an empty one."""
        values = {row.values.get(own.name) for row in self._sample} - {None}
        if len(values) == 1 and len(self._sample) > 1:
            return values.pop()
        if own.type.startswith("DATE"):
            return self._today(own)
        return 0 if _needs_a_number(own) else ""

    def _of_class(self, position: int) -> dict[str, Value]:
        """The commonest values among the features of a class."""
        if position in self._classes:
            return self._classes[position]
        value, name = self.result.legend.classes[position].value, self._class_field
        own = next((own for own in self.table.fields if own.name == name), None)
        rows = [
            r for r in self._sample if class_key(text_of(r.values.get(name))) == class_key(value)
        ]
        clause = f"WHERE {quoted(name)} = ? LIMIT {_EXAMPLES}"
        rows = rows or list(self.layers[0].select(clause, value))
        values: dict[str, Value] = {}
        for other in [name, *self.companions] if own else self.companions:
            seen = Counter(row.values.get(other) for row in rows)
            values[other] = next((v for v, _ in seen.most_common() if v not in (None, "")), None)
        if own and values[name] is None:
            values[name] = _as_stored(value, own)
        return self._classes.setdefault(position, values)

    def _new_key(self, own: Field, feature: Feature) -> Value:
        """In the form of its parent's key, or else of the others."""
        if (own.name, feature.number) not in self._made:
            rows = [*filter(None, [feature.parent]), *self.table.rows, *self._sample]
            like = next((row.values[own.name] for row in rows if row.values.get(own.name)), None)
            self._made[own.name, feature.number] = self._key_like(own, like)
        return self._made[own.name, feature.number]

    def _key_like(self, own: Field, like: Value) -> Value:
        if own.type in (*WHOLE, *FRACTIONAL):
            return self._next_number(own, "")
        if isinstance(like, bytes):
            return uuid.uuid4().bytes
        text = text_of(like)
        if not UUID.fullmatch(text) and (found := NUMBERED.fullmatch(text)):
            return f"{found[1]}{self._next_number(own, found[1]):0{len(found[2])}}"
        made = uuid.uuid4().hex if text and "-" not in text else str(uuid.uuid4())
        made = made.upper() if text.isupper() else made
        return f"{{{made}}}" if text.startswith("{") else made[: width_of(own)]

    def _next_number(self, own: Field, prefix: str) -> int:
        if (own.name, prefix) not in self._numbers:
            known = [own.highest, *(row.values.get(own.name) for row in self.table.rows)]
            found = filter(None, (NUMBERED.fullmatch(text_of(value)) for value in known))
            numbers = [int(each[2]) for each in found if each[1] == prefix]
            having = (each for each in self.layers if any(f.name == own.name for f in each.fields))
            numbers += [layer.highest(own.name, prefix) for layer in having]
            self._numbers[own.name, prefix] = max(numbers, default=0)
        self._numbers[own.name, prefix] += 1
        return self._numbers[own.name, prefix]

    def _evaluate(self, given: FieldRule, feature: Feature, values: dict[str, Value]) -> Value:
        # SQLite would take a misspelt name in double quotes for text.
        for name in filter(None, _QUOTED.findall(given.text)):
            field_named(name.replace('""', '"'), self.table)
        ground = self.rules.on_ground(shape_array([feature.shape]))[0]
        columns = {own.name: values.get(own.name) for own in self.table.fields}
        row = ", ".join(f":v{at} AS {quoted(name)}" for at, name in enumerate(columns))
        bound = {f"v{at}": value for at, value in enumerate(columns.values())}
        with closing(sqlite3.connect(":memory:")) as database:
            database.create_function("uuid", 0, lambda: str(uuid.uuid4()))
            database.create_function("now", 0, lambda: self._time)
            database.set_authorizer(_only_reading)
            try:
                query = f"SELECT ({given.text}\n) FROM (SELECT {row})"
                bound |= {"area": ground.area, "perimeter": ground.length}
                value: Value = database.execute(query, bound).fetchone()[0]
            except sqlite3.Error as error:
                raise UserError(
                    f"The rule '{given}' cannot be worked out ({error}).",
                    "Use the fields, $area, $perimeter, now(), uuid() and SQLite's functions.",
                ) from error
        return value


def _needs_a_number(own: Field) -> bool:
    return own.not_null and not own.type.startswith(("TEXT", "VARCHAR"))


def _only_reading(action: int, *_: str | None) -> int:
    """Without recursion, an expression always ends."""
    allowed = action in (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION)
    return sqlite3.SQLITE_OK if allowed else sqlite3.SQLITE_DENY


def _as_stored(text: str, own: Field) -> Value:
    if own.type == "BOOLEAN" and text in ("True", "False"):
        return int(text == "True")
    try:
        return int(text) if own.type in WHOLE else float(text) if own.type in FRACTIONAL else text
    except ValueError as error:
        raise UserError(
            f"The map's field '{own.name}' holds numbers, so it cannot take the class '{text}'.",
            "Correct the class of those changes in the review, or match the model's classes "
            f"with the map's in {flag('class_table')}.",
        ) from error
