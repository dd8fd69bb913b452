"""Telling from a map's geometry how it draws each class."""

from __future__ import annotations

import numpy as np
import shapely

from ..arrays import Array, Floats, Ints
from ..contract.forms import CURVED, RIBBON, SQUARED, STRAIGHT, Form
from .points import direction, points_of

# Of each class, these many features are looked at. Fewer than the least tell only a road.
MOST_FEATURES, _FEWEST_FEATURES = 200, 3
# A building's walls follow two directions this closely. It is small, and has few corners.
_ORDER, _WIDEST_BUILDING_M, _MOST_CORNERS = 0.8, 60.0, 20
# A ribbon is this many times as long as it is wide.
_ELONGATION, _WIDEST_RIBBON_M = 16.0, 40.0
# A side is long from this share of the root of the area, or from this many tolerances.
_LONG_SHARE, _LONG_TOLERANCES = 0.5, 50.0
# A map was traced from a raster if this share of its lines belongs to staircases.
_STAIRCASES, _STEPS = 0.3, 24
# Of the points just outside a plot in a grid, this share lies in its own class. Terraces have less.
_PROBES, _SURROUNDED = 24, 0.9


def learn_forms(shapes: Array, classes: Ints, pixel_m: float) -> dict[int, Form]:
    """From polygons in metres. A class is left out if its features are too few to tell."""
    polygons, rows = shapely.get_parts(shapes, return_index=True)
    cell_m = _cell_m(polygons)
    # What is only a few cells wide is square whatever it stands for.
    telling = shapely.area(polygons) > (6 * cell_m) ** 2
    polygons, classes = polygons[telling], classes[rows][telling]
    forms = {own: _form(polygons[classes == own], pixel_m, cell_m) for own in set(classes.tolist())}
    return {own: form for own, form in forms.items() if form}


def are_plots(sample: Array, own: Array, others: Array) -> bool:
    """Whether right-angled polygons are pieces of ground, as gardens and paddies are.

    Most of those hold a feature of another class, or lie amid their `own` class.
    """
    parts = shapely.get_parts(sample)
    shells = shapely.polygons(shapely.get_exterior_ring(parts[:: len(parts) // MOST_FEATURES + 1]))
    beyond = shapely.buffer(shells, np.sqrt(shapely.area(shells)) / 20, join_style="mitre")
    rings, along = shapely.get_exterior_ring(beyond), np.arange(_PROBES) / _PROBES
    probes = shapely.line_interpolate_point(rings[:, None], along, normalized=True)
    amid = np.zeros(probes.shape, bool)
    amid.flat[shapely.STRtree(probes.ravel()).query(own, "contains")[1]] = True
    plots = amid.mean(axis=1) >= _SURROUNDED
    inner = shapely.get_parts(others)
    shell, held = shapely.STRtree(inner).query(beyond, "contains")
    # A building may lie on a copy of itself in another class.
    plots[shell[shapely.area(inner[held]) < 0.8 * shapely.area(shells[shell])]] = True
    return bool(plots.mean() > 0.5)


def _cell_m(polygons: Array) -> float:
    """The cell size of the raster that a map was traced from, or 0."""
    rings = shapely.get_exterior_ring(polygons)
    sides = [np.diff(points_of(ring)) for ring in shapely.simplify(rings, 1e-4)]
    stairs = [np.abs(own) for own in sides if len(own) > _STEPS and direction(own)[1] > 0.999]
    if sum(own.sum() for own in stairs) <= _STAIRCASES * shapely.length(rings).sum():
        return 0.0
    return float(np.percentile(np.concatenate(stairs), 10))


def _form(polygons: Array, pixel_m: float, cell_m: float) -> Form | None:
    areas, lengths = shapely.area(polygons), shapely.length(polygons)
    roots = np.sqrt(areas)
    tolerances = np.maximum(np.minimum(1.2 * pixel_m, roots / 12), 1.2 * cell_m)
    simple = shapely.simplify(shapely.polygons(shapely.get_exterior_ring(polygons)), tolerances)
    sides = [np.diff(points_of(shape)) for shape in simple]
    long = np.minimum(_LONG_SHARE * roots, _LONG_TOLERANCES * tolerances)
    straight = np.array(
        [abs(s)[abs(s) > n].sum() / abs(s).sum() for s, n in zip(sides, long, strict=True)]
    )
    corners = _median(np.array([len(own) for own in sides], float), roots)
    order = _median(np.array([direction(own)[1] for own in sides]), roots)
    elongations = lengths**2 / areas / 4
    slender = _median(elongations, lengths) >= _ELONGATION
    if slender and _median(2 * areas / lengths, lengths) <= _WIDEST_RIBBON_M:
        # One river is longer than all ponds together, and must not give them corners.
        compact = elongations < _ELONGATION
        ponds = compact.mean() > 0.5 and compact.sum() >= _FEWEST_FEATURES
        kind = CURVED if ponds and np.median(straight[compact]) < 0.5 else RIBBON
    elif len(polygons) < _FEWEST_FEATURES:
        return None
    elif order >= _ORDER and np.median(roots) <= _WIDEST_BUILDING_M and corners <= _MOST_CORNERS:
        kind = SQUARED
    else:
        kind = STRAIGHT if _median(straight, roots) >= 0.5 else CURVED
    return Form(kind, round(float(np.median(areas)), 1), corners)


def _median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])
