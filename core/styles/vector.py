"""Default styles for the layers of a GeoPackage. Call these once the file is closed."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pyogrio.raw

from ..contract.kinds import CHANGED, NO_BUILDING, UNCHANGED, WORST_FIRST, kinds_in
from ..contract.legend import LandClass, Legend, class_text
from .markup import Element, element, options, serialise, style_document
from .palette import to_rgb
from .stored import write_style
from .transitions import OUTCOME_COLOURS, Transitions, transition_styles

_NO_CLASS = "#f4f4f4"

_CONTROL = r"[\x00-\x08\x0b\x0c\x0e-\x1f]"

_CASING = "#101014"
# True for a feature under 1.5 mm across on the screen.
_IS_SPECK = "coalesce(try(sqrt(attribute(@feature, 'area_m2')) * 1000 / @map_scale < 1.5), false)"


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
    for style in transition_styles(legend, transitions):
        rows.setdefault(style.name, Category((style.name,), style.label, symbol(style.colour)))
    if not rows:
        return single(symbol(CHANGED.colour))
    return categorised("transition", list(rows.values()))


def _store(gpkg: Path, layer: str, renderer: Element) -> None:
    write_style(gpkg, layer, serialise(style_document(renderer)))


@dataclass(frozen=True)
class Category:
    """The features whose field has one of `values`; with no values, all that are left."""

    values: tuple[str, ...]
    label: str
    symbol: Element


def categorised(field: str, categories: Sequence[Category]) -> Element:
    rows, symbols = element("categories"), element("symbols")
    for number, category in enumerate(categories):
        row = element("category", symbol=number, label=category.label, render="true")
        if len(category.values) > 1:
            row.extend(element("val", value=value, type="string") for value in category.values)
        else:
            row.attrib |= element("val", value="".join(category.values), type="string").attrib
        rows.append(row)
        category.symbol.set("name", str(number))
        symbols.append(category.symbol)
    attribute = field
    if any(re.search(_CONTROL, value) for category in categories for value in category.values):
        # XML cannot hold these, so QGIS has to replace them in the field as `element` does here.
        name, pattern = field.replace('"', '""'), _CONTROL.replace("\\", "\\\\")
        attribute = f"""regexp_replace("{name}", '{pattern}', '\ufffd')"""
    return element("renderer-v2", rows, symbols, type="categorizedSymbol", attr=attribute)


def single(symbol: Element) -> Element:
    symbol.set("name", "0")
    return element("renderer-v2", element("symbols", symbol), type="singleSymbol")


def land_fill(colour: str) -> Element:
    """A map's solid fill, with a hairline between neighbours."""
    return _symbol("fill", _fill(_rgba(colour), _rgba(_CASING, 0.3), width_mm=0.1))


def highlight(colour: str, *, tint: float = 0.16, width_mm: float = 0.65) -> Element:
    """A bright outline on a dark casing, which shows on snow and on forest, around a faint tint.

    A feature too small to see at the present scale becomes a dot.
    """
    dot = _layer(
        "SimpleMarker",
        name="circle",
        size=2.4,
        color=_rgba(colour),
        outline_color=_rgba(_CASING, 0.85),
        outline_width=0.3,
    )
    speck = _layer("CentroidFill", point_on_surface=1, point_on_all_parts=0)
    speck.append(_symbol("marker", dot, name="@dot"))
    rule = {"enabled": {"active": "true", "type": 3, "expression": _IS_SPECK}}
    speck.append(
        element("data_defined_properties", options({"type": "collection", "properties": rule}))
    )
    return _symbol(
        "fill",
        _fill(_rgba(colour, tint), _rgba(_CASING, 0.75), width_mm=width_mm + 0.5),
        _fill(_rgba(colour, 0), _rgba(colour), width_mm=width_mm),
        speck,
    )


def marked(colour: str) -> Element:
    """A `highlight` whose colour is the message, so that it has to be told from afar."""
    return highlight(colour, tint=0.4, width_mm=0.4)


def outline(colour: str) -> Element:
    """A thin line, for polygons that are only there to be seen beside others."""
    return _symbol(
        "fill",
        _fill(_rgba(colour, 0), _rgba(_CASING, 0.5), width_mm=0.5),
        _fill(_rgba(colour, 0), _rgba(colour), width_mm=0.2),
    )


def hatch(colour: str) -> Element:
    """Open hatching in a thin outline: it marks a whole polygon and differs from `highlight`."""
    line = _layer("SimpleLine", line_color=_rgba(colour, 0.8), line_width=0.25)
    lines = _layer("LinePatternFill", angle=45, distance=2.4, distance_unit="MM")
    lines.append(_symbol("line", line, name="@lines"))
    return _symbol(
        "fill",
        _fill(_rgba(colour, 0.06), _rgba(_CASING, 0.7), width_mm=0.8),
        lines,
        _fill(_rgba(colour, 0), _rgba(colour), width_mm=0.4),
    )


def _fill(inside: str, outline: str, *, width_mm: float) -> Element:
    return _layer(
        "SimpleFill", color=inside, outline_color=outline, outline_width=width_mm, joinstyle="round"
    )


def _layer(kind: str, **settings: object) -> Element:
    return element("layer", options(settings), class_=kind, enabled=1)


def _symbol(kind: str, *layers: Element, name: str = "") -> Element:
    return element("symbol", *layers, type=kind, name=name, alpha=1, clip_to_extent=1)


def _rgba(colour: str, opacity: float = 1.0) -> str:
    return ",".join(str(part) for part in (*to_rgb(colour), round(255 * opacity)))
