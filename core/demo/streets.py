"""The street network, with its pavements, markings and traffic."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.random import Generator
from shapely import LineString
from shapely.geometry.base import BaseGeometry

from .parts import PAVED, Block, Date, Part, Patch
from .shapes import Frame, curve

PAVEMENT_M = 1.4

_CAR_COLOURS = (
    (232, 232, 230),
    (222, 224, 226),
    (168, 172, 178),
    (44, 46, 52),
    (62, 66, 74),
    (160, 48, 44),
    (52, 82, 132),
)


@dataclass(frozen=True)
class Street:
    """A `dead_end` finishes in a turning circle."""

    line: LineString
    width_m: float
    dead_end: bool = False
    when: Date = Date.BOTH

    @property
    def shape(self) -> BaseGeometry:
        carriageway = self.line.buffer(self.width_m / 2, cap_style="flat")
        circle = shapely.get_point(self.line, -1).buffer(7.5 if self.dead_end else 0, quad_segs=6)
        return carriageway | circle


def street_plan() -> list[Street]:
    high = curve(
        [(-20, 338), (80, 322), (170, 300), (300, 284), (420, 288), (540, 258), (660, 244)]
    )
    north = curve([(330, 284), (322, 205), (342, 110), (332, -20)])
    south = curve([(404, 289), (412, 365), (392, 445), (398, 532)])
    crescent = [(232, 290), (216, 222), (190, 160), (200, 102), (262, 78), (343, 84)]
    estate = [(393, 440), (345, 438), (295, 452), (250, 452), (214, 436)]
    return [
        Street(high, 8),
        Street(north, 7),
        Street(south, 7),
        Street(curve(crescent), 5.5),
        Street(curve([(216, 222), (268, 212), (322, 218)]), 5.5),
        Street(curve([(334, 148), (290, 142), (250, 150)]), 5.5, dead_end=True),
        Street(curve([(322, 212), (395, 222), (450, 206), (480, 222), (492, 272)]), 5.5),
        Street(curve([(333, 152), (385, 156), (432, 140)]), 5.5, dead_end=True),
        Street(curve([(226, 291), (232, 335), (268, 360), (335, 352), (412, 358)]), 5.5),
        Street(curve(estate), 5.5, dead_end=True, when=Date.AFTER),
    ]


def paving(streets: Sequence[Street], when: Date) -> BaseGeometry:
    """The carriageways of a date, with rounded kerbs at the junctions."""
    network = shapely.union_all([street.shape for street in streets if when in street.when])
    return network.buffer(4, quad_segs=4).buffer(-4, quad_segs=4)


def street_parts(rng: Generator, streets: Sequence[Street]) -> Iterator[Part]:
    old = paving(streets, Date.BEFORE)
    new = paving(streets, Date.AFTER) & shapely.union_all(
        [street.shape.buffer(6) for street in streets if street.when is Date.AFTER]
    )
    yield Patch(old.buffer(PAVEMENT_M), "asphalt", (160, 157, 148), PAVED)
    yield Patch(new.buffer(PAVEMENT_M), "asphalt", (176, 172, 162), PAVED, Date.AFTER)
    yield Patch(new, "asphalt", (96, 98, 102), when=Date.AFTER)
    yield Patch(old, "asphalt", (122, 122, 122))
    for street in streets:
        line, lane_m = street.line, street.width_m / 4
        if street.width_m > 6:
            yield Patch(street.shape, "asphalt", (108, 109, 112))
            dashes = [Frame.on(line, d).rectangle(3, 0.22) for d in np.arange(9, line.length, 8)]
            yield Patch(shapely.MultiPolygon(dashes), "flat", (225, 225, 220))
        for date in street.when:
            for distance_m in np.arange(10, line.length - 8, 9):
                if rng.random() < 0.17:
                    place = Frame.on(line, distance_m).moved(0, rng.choice([-lane_m, lane_m]))
                    yield car(rng, place, date)


def car(rng: Generator, frame: Frame, when: Date) -> Block:
    colour = _CAR_COLOURS[rng.integers(len(_CAR_COLOURS))]
    return Block(frame, rng.uniform(4.1, 4.9), 1.85, 1.4, "car", colour, mapped=False, when=when)
