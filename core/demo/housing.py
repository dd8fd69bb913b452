"""Lots along the streets, each with a house and a garden. Some are built on or cleared later."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import shapely
from numpy.random import Generator
from shapely import Point, Polygon
from shapely.geometry.base import BaseGeometry

from .parts import GRASSLAND, Block, Date, Part, Patch
from .plants import broadleaf, varied
from .shapes import Frame, scatter
from .streets import PAVEMENT_M, Street, car, paving

_DEPTH_M = 29.0
_DEMOLITIONS, _INFILLS = 6, 5
_ROOFS = (
    (172, 108, 84),
    (160, 98, 78),
    (184, 124, 96),
    (138, 100, 86),
    (104, 106, 112),
    (88, 90, 96),
    (146, 144, 142),
)


@dataclass(frozen=True)
class Lot:
    """`gate` is at the middle of the frontage; across it is into the lot."""

    shape: BaseGeometry
    gate: Frame
    wings: tuple[Block, ...]
    when: Date


def lots_along(rng: Generator, streets: Sequence[Street], town: BaseGeometry) -> list[Lot]:
    """As many lots as fit inside `town`."""
    free = town - paving(streets, Date.AFTER).buffer(PAVEMENT_M)
    lots: list[Lot] = []
    for street in streets:
        kerb_m = street.width_m / 2 + PAVEMENT_M
        for line in (street.line, street.line.reverse()):
            start_m = 4.0
            while (end_m := start_m + rng.uniform(19, 27)) < line.length:
                left, right = Frame.on(line, start_m), Frame.on(line, end_m)
                back_m = kerb_m + _DEPTH_M
                outline = Polygon(
                    [left.xy, right.xy, right.moved(0, back_m).xy, left.moved(0, back_m).xy]
                ).convex_hull
                gate = Frame.on(line, (start_m + end_m) / 2).moved(0, kerb_m)
                wings = _house(rng, gate)
                if piece := _room_for(wings, outline & free):
                    lots.append(Lot(piece, gate, wings, street.when))
                    free -= piece
                start_m = end_m if piece else start_m + 2
        if street.dead_end:
            gate = Frame.on(street.line, street.line.length).moved(9, 0, turn_deg=-90)
            outline, wings = gate.moved(0, 11).rectangle(28, 30), _house(rng, gate)
            if piece := _room_for(wings, outline & free):
                lots.append(Lot(piece, gate, wings, street.when))
                free -= piece
    return lots


def housing(rng: Generator, lots: Sequence[Lot]) -> Iterator[Part]:
    settled = [number for number, lot in enumerate(lots) if lot.when is Date.BOTH]
    fates = [Date.BEFORE] * _DEMOLITIONS + [Date.AFTER] * _INFILLS
    changed = dict(zip(rng.permutation(settled).tolist(), fates, strict=False))
    for number, lot in enumerate(lots):
        lived_in = changed.get(number, lot.when)
        yield from _garden(rng, lot)
        if lived_in is Date.BEFORE:
            scar = shapely.union_all([wing.shape for wing in lot.wings]).buffer(1.5)
            yield Patch(scar, "soil", (146, 140, 106), when=Date.AFTER)
        yield from _home(rng, lot, lived_in)


def _house(rng: Generator, gate: Frame) -> tuple[Block, ...]:
    length_m, width_m = rng.uniform(11.5, 14.5), rng.uniform(8.5, 10.5)
    centre = gate.moved(-1.0, rng.uniform(3.5, 5.5) + width_m / 2, turn_deg=rng.normal(0, 1.5))
    colour = varied(rng, _ROOFS[rng.integers(len(_ROOFS))], 0.05)
    main = Block(centre, length_m, width_m, rng.uniform(3, 5.5), "gable", colour)
    if rng.random() < 0.45:
        main = replace(main, roof="hip")
    if rng.random() < 0.4:
        return (main,)
    side_m = rng.choice([-1, 1]) * (length_m / 2 - 3.2)
    wing = centre.moved(side_m, width_m / 2, turn_deg=90)
    return main, replace(main, frame=wing, length_m=rng.uniform(7, 10), width_m=6.4)


def _room_for(wings: Sequence[Block], ground: BaseGeometry) -> Polygon | None:
    footprint = shapely.union_all([wing.shape for wing in wings]).buffer(0.9)
    return next((piece for piece in shapely.get_parts(ground) if piece.contains(footprint)), None)


def _garden(rng: Generator, lot: Lot) -> Iterator[Part]:
    yield Patch(lot.shape, "lawn", varied(rng, (108, 130, 78), 0.07), GRASSLAND, lot.when)
    back = lot.shape & lot.gate.moved(0, 33).rectangle(60, 28)
    for x, y in scatter(rng, back.buffer(-2.5), 9):
        spot, luck = Frame(x, y, lot.gate.angle_rad), rng.random()
        if luck < 0.3:
            colour = varied(rng, (126, 120, 114), 0.2)
            yield Block(spot, 3.6, 2.6, 2, "gable", colour, mapped=False, when=lot.when)
        elif luck < 0.55:
            yield Patch(spot.rectangle(5, 3.5), "soil", (124, 108, 86), when=lot.when)
        elif luck < 0.63:
            yield Patch(spot.rectangle(7.4, 4.8), "flat", (200, 194, 180), when=lot.when)
            yield Patch(spot.rectangle(6, 3.4), "flat", (98, 178, 196), when=lot.when)
    boundary = lot.shape.boundary - lot.gate.rectangle(60, rng.uniform(3, 14))
    if lot.when is Date.BOTH and rng.random() < 0.7:
        yield Patch(
            boundary.buffer(rng.uniform(0.4, 0.8)), "hedge", varied(rng, (70, 94, 56), 0.08)
        )
    else:
        yield Patch(boundary.buffer(0.15), "hedge", (140, 124, 102), when=lot.when)
    for x, y in scatter(rng, lot.shape, 8.5):
        mature = lot.when is Date.BOTH and back.contains(Point(x, y)) and rng.random() < 0.55
        yield broadleaf(rng, x, y, rng.uniform(*((2.2, 4.4) if mature else (0.7, 1.6))), lot.when)


def _home(rng: Generator, lot: Lot, when: Date) -> Iterator[Part]:
    house = lot.wings[0]
    slabs = varied(rng, (168, 162, 150), 0.07)
    drive = lot.gate.moved(house.length_m / 2 + 0.3, 6, turn_deg=90)
    patio = house.frame.moved(rng.uniform(-2, 2), house.width_m / 2 + 1.5).rectangle(7, 3.4)
    path = lot.gate.moved(-1.3, 3).rectangle(1.1, 7)
    paved = shapely.union_all([drive.rectangle(13, 3), patio, path]) & lot.shape
    yield Patch(paved, "asphalt", slabs, when=when)
    for date in when:
        if rng.random() < 0.55:
            yield car(rng, drive.moved(rng.uniform(-3, 3), 0), date)
    for wing in lot.wings:
        yield replace(wing, when=when)
