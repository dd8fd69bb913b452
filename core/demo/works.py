"""The industrial corner: halls, yards, lorries and a car park."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import shapely
from numpy.random import Generator
from shapely.geometry.base import BaseGeometry

from .parts import PAVED, Block, Date, Part, Patch
from .plants import varied
from .shapes import Frame, rounded
from .streets import car

_ORIGIN = Frame(520, 376, 0.07)
_CONCRETE = (158, 156, 150)

# Each hall's place in the estate, its size in metres, and its roof.
_HALLS = (
    (-46, -34, 52, 28, (196, 200, 202), Date.BOTH),
    (18, -36, 40, 26, (126, 144, 160), Date.BOTH),
    (-52, 34, 44, 30, (150, 150, 148), Date.BOTH),
    (0, 32, 26, 22, (170, 122, 104), Date.BEFORE),
    (46, 36, 34, 34, (214, 212, 204), Date.BOTH),
    (88, -30, 34, 36, (188, 194, 200), Date.AFTER),
    (102, 38, 22, 30, (132, 142, 150), Date.AFTER),
)


def yard() -> BaseGeometry:
    access = _ORIGIN.moved(12, 0).rectangle(244, 8)
    return rounded(_ORIGIN.moved(-6, 2).rectangle(148, 112), 4) | access


def works(rng: Generator) -> Iterator[Part]:
    yield Patch(yard(), "asphalt", _CONCRETE, PAVED)
    extension = _ORIGIN.moved(88, -26).rectangle(46, 54)
    yield Patch(extension, "asphalt", (150, 150, 146), PAVED, Date.AFTER)
    yield Patch(_ORIGIN.moved(12, 0).rectangle(244, 8), "asphalt", (118, 118, 120))
    for along_m, across_m, length_m, width_m, colour, when in _HALLS:
        frame = _ORIGIN.moved(along_m, across_m)
        eaves_m = rng.uniform(6, 8)
        yield Block(frame, length_m, width_m, eaves_m, "sheet", colour, when=when)
        for _ in range(4):
            vent = frame.moved(*(rng.uniform(-0.35, 0.35, 2) * (length_m, width_m)))
            yield Block(vent, 2, 1.5, eaves_m + 3, "flat", (176, 178, 180), mapped=False, when=when)
    yield from _car_park(rng, _ORIGIN.moved(-46, -11), bays=20)
    yield from _car_park(rng, _ORIGIN.moved(-52, 10), bays=16)
    for date in Date.BOTH:
        for across_m in np.arange(-48, -8, 4.2):
            if rng.random() < 0.6:
                place = _ORIGIN.moved(rng.normal(52, 0.6), across_m)
                paint = varied(rng, (222, 222, 218) if rng.random() < 0.7 else (150, 84, 66), 0.05)
                yield Block(place, 13, 2.5, 3.8, "flat", paint, mapped=False, when=date)


def _car_park(rng: Generator, middle: Frame, *, bays: int) -> Iterator[Part]:
    yield Patch(middle.rectangle(bays * 2.6 + 2, 9), "asphalt", (116, 117, 120))
    places = [middle.moved((bay - bays / 2 + 0.5) * 2.6, 0, turn_deg=90) for bay in range(bays)]
    lines = [place.moved(0, 1.3).rectangle(5, 0.15) for place in places]
    yield Patch(shapely.MultiPolygon(lines), "flat", (225, 225, 220))
    for date in Date.BOTH:
        yield from (car(rng, place, date) for place in places if rng.random() < 0.6)
