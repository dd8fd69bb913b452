"""Telling from a sample of a map's rows what a field is: a key, a measure, or the class's name."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import Geod

from ..arrays import Array, Floats
from ..contract.edits import Field, Row, Value
from ..contract.legend import Legend, class_key, class_text
from ..inputs.projection import LON_LAT, project_shapes
from ..outputs.wkb import read_shapes
from .geometry import shape_array
from .rules import DrawingRules

WHOLE = ("BOOLEAN", "TINYINT", "SMALLINT", "MEDIUMINT", "INT", "INTEGER", "BIGINT")
FRACTIONAL = ("FLOAT", "DOUBLE", "REAL", "NUMERIC")
UUID = re.compile(r"\{?[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}\}?", re.IGNORECASE)
NUMBERED = re.compile(r"(.*?)([0-9]{1,18})", re.DOTALL)

_KEY_NAME = re.compile(r"(^|_)(o|f|g|u|gu|uu|object|global|local)?id(_|$)|(^|_)(key|nr|no)$")
_OWN_NAME = re.compile(r"(^|_)(name?|nom|nombre|nome|naam|navn|nazwa|title|toponym)(_|$)")
_CLASS_NAME = re.compile(r"class|klass|code|label|cover|type|legend|categ|desc")
_SIZE_NAME = re.compile(r"area|fl(a|ae|ä)che|surf|perim|leng|umfang|(^|_)(ha|m2|km2)(_|$)")

# Square metres, hectares, square kilometres, ares, acres and square feet; metres, km and feet.
_AREA_UNITS = (1, 1e-4, 1e-6, 1e-2, 1 / 4046.8564224, 1 / 0.3048**2)
_LENGTH_UNITS = (1, 1e-3, 1 / 0.3048)
# Programs differ by this much in how they measure, and an arc from its straight lines.
_SLACK = 0.005
_MOST_DECIMALS, _MEASURED_ROWS = 6, 300

# This many features that repeat a class's value show that a field goes with the class. With ten
# times as many, a few may be wrong.
_REPEATS, _AGREEMENT = 5, 0.95
# A field that groups classes, as a broader code does, has more values than one that names a source.
_LEAST_VALUES = 3
# Fewer values may all differ by chance.
_LEAST_KEYS = 20


@dataclass(frozen=True)
class Measure:
    """An area or a perimeter, in the map's own plane or on the ellipsoid."""

    length: bool
    geodesic: bool
    factor: float
    decimals: int | None
    whole: bool

    def of(self, shape: shapely.Geometry, rules: DrawingRules) -> float:
        areas, lengths = _sizes(shape_array([shape]), self.geodesic, rules)
        size = self.factor * float((lengths if self.length else areas)[0])
        if self.whole:
            return round(size)
        return size if self.decimals is None else round(size, self.decimals)


def text_of(value: Value) -> str:
    return value if isinstance(value, str) else "" if value is None else class_text(value)


def measure_in(own: Field, rows: Sequence[Row], rules: DrawingRules) -> Measure | None:
    """The measure that a field holds in all rows or, if its name says so too, in half of them."""
    rows = [r for r in rows if r.shape and isinstance(r.values.get(own.name), int | float)]
    rows = rows[:: len(rows) // _MEASURED_ROWS + 1]
    if not rows or own.type == "BOOLEAN":
        return None
    values = np.array([row.values[own.name] for row in rows], float)
    shapes = read_shapes([row.shape for row in rows])
    exact = (n for n in range(_MOST_DECIMALS + 1) if (values.round(n) == values).all())
    decimals = next(exact, None)
    step = 0 if decimals is None else 10.0**-decimals
    named = bool(_SIZE_NAME.search(_words(own.name)))
    # Small whole numbers may agree with a measure by chance.
    if not np.median(values) > step * (0 if named else 10):
        return None
    best, least = None, np.inf
    for geodesic in (False, True):
        for length, sizes in enumerate(_sizes(shapes, geodesic, rules)):
            for factor in _LENGTH_UNITS if length else _AREA_UNITS:
                off = np.abs(values - np.nan_to_num(sizes) * factor)
                fits = off <= step * 0.51 + _SLACK * values
                if fits.mean() >= (0.5 if named else 1) and off[fits].mean() < least * (1 - 1e-6):
                    # Whole numbers may be the true measures of round shapes.
                    rounded = decimals if (off[fits] > 1e-9 * values[fits]).any() else None
                    least = off[fits].mean()
                    best = Measure(bool(length), geodesic, factor, rounded, own.type in WHOLE)
    return best


def follows_class(own: Field, rows: Sequence[Row], class_field: str, legend: Legend) -> bool:
    """Whether a field says the class in other words, as its name beside its code does."""
    by_class = _by_class(own, rows, class_field)
    commonest = {key: seen.most_common(1)[0] for key, seen in by_class.items()}
    count = sum(seen.total() for seen in by_class.values())
    agreeing, repeats = sum(n for _, n in commonest.values()), count - len(by_class)
    if len({value for value, _ in commonest.values()}) < max(2, min(_LEAST_VALUES, len(by_class))):
        return False
    if agreeing < count * (_AGREEMENT if repeats >= 10 * _REPEATS else 1):
        return False
    names = {class_key(c.value): class_key(c.name) for c in legend.classes}
    spelt = all(class_key(text_of(v)) in (k, names.get(k)) for k, (v, _) in commonest.items())
    return spelt or repeats >= _REPEATS or bool(_CLASS_NAME.search(_words(own.name)))


def is_key(own: Field, rows: Sequence[Row]) -> bool:
    """Whether all values differ, and look like ids."""
    values = [row.values.get(own.name) for row in rows]
    texts = [text_of(value) for value in values if value not in (None, "")]
    if not texts or own.type.startswith("DATE") or len(set(texts)) < len(texts):
        return False
    if all(map(UUID.fullmatch, texts)):
        return True
    name = _words(own.name)
    if len(texts) < len(values) or _OWN_NAME.search(name):
        return False
    if _KEY_NAME.search(name):
        return True
    found = [each for each in map(NUMBERED.fullmatch, texts) if each and "." not in each[1]]
    if len(found) < len(texts):
        return False
    prefixes, numbers = {each[1] for each in found}, [int(each[2]) for each in found]
    if prefixes != {""}:
        return len(prefixes) <= len(texts) / 2 and not any(" " in prefix for prefix in prefixes)
    return len(texts) >= _LEAST_KEYS and max(numbers) - min(numbers) < 1000 * len(texts)


def is_individual(own: Field, rows: Sequence[Row], class_field: str) -> bool:
    """Whether a field tells of one feature or one class, as a name does, and not of a district."""
    values = Counter(value for row in rows if (value := row.values.get(own.name)) not in (None, ""))
    if _OWN_NAME.search(_words(own.name)) and (len(values) > 1 or values.total() < len(rows)):
        # The name of a district is that of many features.
        return len(values) * 10 > values.total() or _words(own.name) == "name"
    by_class = _by_class(own, rows, class_field)
    perhaps_the_class = len(values) > 1 and all(len(seen) == 1 for seen in by_class.values())
    return 2 * len(values) > values.total() or (perhaps_the_class and len(values) == len(by_class))


def _by_class(own: Field, rows: Sequence[Row], class_field: str) -> dict[str, Counter[Value]]:
    found: dict[str, Counter[Value]] = defaultdict(Counter)
    for row in rows:
        key, value = class_key(text_of(row.values.get(class_field))), row.values.get(own.name)
        if key and value not in (None, ""):
            found[key][value] += 1
    return found


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|\W+", "_", name).casefold()


def _sizes(shapes: Array, geodesic: bool, rules: DrawingRules) -> tuple[Floats, Floats]:
    """Areas and perimeters."""
    if not geodesic:
        return shapely.area(shapes), shapely.length(shapes)
    geod, sizes = Geod(ellps="WGS84"), np.zeros((len(shapes), 2))
    parts, owners = shapely.get_parts(project_shapes(shapes, rules.crs, LON_LAT), return_index=True)
    for part, owner in zip(parts, owners.tolist(), strict=True):
        for hole, ring in enumerate(shapely.get_rings(part)):
            area, length = geod.polygon_area_perimeter(*shapely.get_coordinates(ring).T)
            sizes[owner] += -abs(area) if hole else abs(area), length
    return sizes[:, 0], sizes[:, 1]
