"""The form in which each class of a result is drawn."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import shapely

from ..arrays import NO_CLASS, Array, Ints
from ..contract.forms import SQUARED, STRAIGHT, Form
from ..contract.legend import class_text
from ..contract.profile import Profile
from ..inputs.classes import positions_in
from ..inputs.projection import project_shapes
from ..inputs.vectors import polygons_only
from ..outlines.forms import MOST_FEATURES, are_plots, learn_forms
from .result import Result

# Whole words in English, German, French, Spanish, Portuguese, Italian, Dutch, Polish and the
# Scandinavian languages, without accents. "Built-up" and "urban" are areas, and are not squared.
_BUILDING = re.compile(
    r"\b(buildings?|bldgs?|houses?|roofs?|rooftops?|footprints?|greenhouses?|\w*gebae?ude|haus"
    r"|hauser|batiments?|bati|edificios?|edifici|edificacion(es)?|edificacao|gebouw(en)?"
    r"|pand(en)?|budynek|budynki|bygning(er)?|byggnad(er)?)\b"
)
_BUT_NOT = re.compile(r"\b(no|non|not|without|sites?|land|plots?|lots?|areas?|yards?)\b")


def with_forms(result: Result) -> Result:
    """With what its map's geometry tells of each class, which a run finds once and records."""
    if result.run.forms is not None:
        return result
    shapes, classes = map_features(result)
    chosen = [np.flatnonzero(classes == own) for own in set(classes.tolist()) - {NO_CLASS}]
    rows = np.array([row for own in chosen for row in own[:: len(own) // MOST_FEATURES + 1]], int)
    placed = project_shapes(polygons_only(shapes[rows]), result.crs, result.grid.crs)
    learnt = learn_forms(placed, classes[rows], result.grid.resolution)
    tree = shapely.STRtree(shapes)
    for own in [own for own, form in learnt.items() if form.kind == SQUARED]:
        sample = polygons_only(shapes[rows[classes[rows] == own]])
        near = np.unique(tree.query(sample)[1])
        around, same = polygons_only(shapes[near]), classes[near] == own
        if are_plots(sample, around[same], around[~same]):
            learnt[own] = replace(learnt[own], kind=STRAIGHT)
    forms = {result.legend.classes[own].value: learnt[own] for own in sorted(learnt)}
    return replace(result, run=replace(result.run, forms=forms))


def map_features(result: Result) -> tuple[Array, Ints]:
    """The shapes of a vector land-cover map, in its CRS, and their positions in the legend."""
    layer, legend = result.old_map() if result.method.has_map else None, result.legend
    if layer is None:
        return np.empty(0, object), np.empty(0, int)
    shapes, name = layer.features.shapes, (result.run.inputs.class_field or "").casefold()
    for title, column in layer.features.columns.items():
        if title.casefold() == name:
            texts = ["" if value is None else class_text(value) for value in column.tolist()]
            return shapes, positions_in(legend, texts)
    # A layer of footprints needs no class field.
    only = NO_CLASS if legend.background is None else 1 - legend.background
    return shapes, np.full(len(shapes), only)


def forms_of(
    result: Result, profile: Profile | None, buildings: Collection[int] | None = None
) -> list[Form]:
    """By position in the legend. If `buildings` or a profile name classes, only those are squared.

    A class's name counts only where the map has too few of its polygons to tell.
    """
    legend, learnt = result.legend, with_forms(result).run.forms or {}
    if buildings is None and profile and profile.buildings:
        buildings = profile.classes(profile.buildings, legend)
    forms = []
    for position, own in enumerate(legend.classes):
        named = is_building(own.name) or is_building(own.value)
        form = learnt.get(own.value, Form(SQUARED if named else STRAIGHT))
        squared = form.kind == SQUARED if buildings is None else position in buildings
        squared &= position != legend.background
        same = squared == (form.kind == SQUARED)
        forms.append(form if same else Form(SQUARED if squared else STRAIGHT))
    return forms


def is_building(name: str) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).casefold()
    plain = unicodedata.normalize("NFKD", spaced).encode("ascii", "ignore").decode()
    return bool(_BUILDING.search(plain)) and not _BUT_NOT.search(plain)
