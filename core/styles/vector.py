"""Default styles for the layers of a GeoPackage. Call these once the file is closed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

import pyogrio.raw

from ..contract.kinds import CHANGED, NO_BUILDING, UNCHANGED, WORST_FIRST, kinds_in
from ..contract.legend import LandClass, Legend, class_text
from .geopackage import write_style
from .markup import Element, serialise, style_document
from .outcomes import OUTCOME_COLOURS
from .symbols import Category, categorised, hatch, highlight, land_fill, marked, outline, single
from .transitions import Transitions, transition_looks

_NO_CLASS = "#f4f4f4"


def style_objects(gpkg: Path, layer: str, legend: Legend, transitions: Transitions) -> None:
    """Outline changed objects by their field `transition`."""
    # Where there is only one kind, the ground inside matters more than the colour.
    symbol = marked if len(kinds_in(legend)) > 1 else highlight
    _store(gpkg, layer, _by_transition(legend, transitions, symbol))


def style_buildings(gpkg: Path, layer: str) -> None:
    """Colour buildings by the level of damage in their field `to_class`, the worst first."""
    _store(gpkg, layer, categorised("to_class", _by_value(WORST_FIRST)))


def style_kinds(gpkg: Path, layer: str, kinds: Sequence[LandClass], *, field: str = "") -> None:
    """Colour a user's polygons by the kind of change in `field`. The others get an outline."""
    plain, rest = outline(_NO_CLASS), NO_BUILDING if kinds == WORST_FIRST else UNCHANGED
    categories = [*_by_value(kinds), Category((), rest.name, plain)]
    _store(gpkg, layer, categorised(field, categories) if kinds else single(plain))


def style_polygons(gpkg: Path, layer: str, legend: Legend, transitions: Transitions) -> None:
    """Hatch the map's changed polygons by their field `transition`."""
    _store(gpkg, layer, _by_transition(legend, transitions, hatch))


def style_map(gpkg: Path, layer: str, legend: Legend, *, field: str) -> None:
    """Fill a map's polygons by the class in `field`, however each polygon spells it."""
    *_, (column,) = pyogrio.raw.read(gpkg, layer=layer, columns=[field], read_geometry=False)
    spellings: dict[int | None, set[str]] = {p: {c.value} for p, c in enumerate(legend.classes)}
    for stored in set(column.tolist()):
        text = stored if isinstance(stored, str) else class_text(stored)
        spellings.setdefault(None if stored is None else legend.find(text), set()).add(text)
    categories = [
        Category(tuple(sorted(spellings[position])), land_class.name, land_fill(land_class.colour))
        for position, land_class in enumerate(legend.classes)
    ]
    if None in spellings:
        categories.append(Category((), "no class", land_fill(_NO_CLASS)))
    _store(gpkg, layer, categorised(field, categories))


def style_errors(gpkg: Path, layer: str) -> None:
    """Outline an evaluation's features by their field `outcome`."""
    categories = [
        Category((outcome,), outcome, highlight(colour))
        for outcome, colour in OUTCOME_COLOURS.items()
    ]
    _store(gpkg, layer, categorised("outcome", categories))


def _by_value(kinds: Sequence[LandClass]) -> list[Category]:
    return [Category((kind.value,), kind.name, marked(kind.colour)) for kind in kinds]


def _by_transition(
    legend: Legend, transitions: Transitions, symbol: Callable[[str], Element]
) -> Element:
    # Two classes may share a name, and then their transitions share a row.
    rows: dict[str, Category] = {}
    for look in transition_looks(legend, transitions):
        rows.setdefault(look.name, Category((look.name,), look.label, symbol(look.colour)))
    if not rows:
        return single(symbol(CHANGED.colour))
    return categorised("transition", list(rows.values()))


def _store(gpkg: Path, layer: str, renderer: Element) -> None:
    write_style(gpkg, layer, serialise(style_document(renderer)))
