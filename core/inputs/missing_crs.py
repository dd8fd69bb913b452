"""The CRS of an image or a drawing that has coordinates but does not say in which system.

It is the one that the job names, or else that of another of its inputs. A job has only one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import shapely
from rasterio.crs import CRS

from ..contract.options import flag
from ..tiling.grid import Bounds
from .projection import crs_name, metres_per_unit

# One sheet of a mosaic may lie far from a small map. That some overlap it is checked later.
_NEAR_M = 100_000


@dataclass(frozen=True)
class PlacedInput:
    """An input that has a CRS."""

    role: str
    crs: CRS
    bounds: Bounds


@dataclass
class Assumption:
    """`crs` is named by the user or, once it has been needed, taken from one of the `others`."""

    crs: CRS | None
    others: Callable[[], Sequence[PlacedInput]] = tuple
    warn: Callable[[str], None] = lambda text: None
    taken_from: PlacedInput | None = None
    used: bool = False


_current: ContextVar[Assumption | None] = ContextVar("assumption", default=None)


@contextmanager
def assuming(assumption: Assumption | None) -> Iterator[None]:
    token = _current.set(assumption)
    try:
        yield
    finally:
        _current.reset(token)


def assumed_crs() -> str | None:
    """As WKT, if an input of this job has needed one."""
    own = _current.get()
    return own.crs.to_wkt() if own and own.used and own.crs else None


def takes_a_crs() -> bool:
    """Whether this job has the option that names one."""
    return _current.get() is not None


def crs_for(bounds: Bounds, role: str, *, only_named: bool = False) -> CRS | None:
    """None if none is named, and the coordinates fit no other input."""
    own = _current.get()
    if own is None:
        return None
    if own.crs is None or own.taken_from:
        others = [own.taken_from] if own.taken_from else own.others()
        nearest = min(others, key=lambda other: _distance_m(other, bounds), default=None)
        if only_named or nearest is None or _distance_m(nearest, bounds) > _NEAR_M:
            return None
        own.crs, own.taken_from = nearest.crs, nearest
        own.warn(
            f"The {role} has no CRS. Its coordinates fit the {nearest.role}, so it is read in the "
            f"same CRS, {crs_name(nearest.crs)}. If that is wrong, set {flag('crs')}."
        )
    own.used = True
    return own.crs


def _distance_m(other: PlacedInput, bounds: Bounds) -> float:
    """Infinite for metres beside degrees, even where a box from 0 upwards holds both."""
    if other.crs.is_geographic and max(map(abs, bounds)) > 360:
        return float("inf")
    apart = shapely.distance(shapely.box(*other.bounds), shapely.box(*bounds))
    return float(apart) * metres_per_unit(other.crs, other.bounds)
