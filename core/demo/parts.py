"""What the town is made of. Coordinates are metres east and south of its north-west corner."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Flag
from typing import Literal

from shapely.geometry.base import BaseGeometry

from .shapes import Frame

Rgb = tuple[float, float, float]

BUILDING, PAVED, WATER = "building", "paved", "water"
WOODLAND, CROPLAND, GRASSLAND = "woodland", "cropland", "grassland"
CLASSES = (BUILDING, PAVED, WATER, WOODLAND, CROPLAND, GRASSLAND)


class Date(Flag):
    BEFORE = 1
    AFTER = 2
    BOTH = 3


@dataclass(frozen=True)
class Patch:
    """A piece of ground. Later patches cover earlier ones.

    `land_class` is None for detail that a map leaves out, such as a driveway.
    """

    shape: BaseGeometry
    texture: Literal[
        "lawn", "meadow", "stumps", "rows", "soil", "asphalt", "water", "hedge", "flat"
    ]
    colour: Rgb
    land_class: str | None = None
    when: Date = Date.BOTH
    angle_rad: float = 0.0


@dataclass(frozen=True)
class Block:
    """A wing of a building, a shed or a vehicle. Its length runs along its frame."""

    frame: Frame
    length_m: float
    width_m: float
    eaves_m: float
    roof: Literal["gable", "hip", "sheet", "flat", "car"]
    colour: Rgb
    mapped: bool = True
    when: Date = Date.BOTH

    @property
    def shape(self) -> BaseGeometry:
        return self.frame.rectangle(self.length_m, self.width_m)


@dataclass(frozen=True)
class Tree:
    """`turns` is how far its leaves have turned at the later date, from 0 to 1."""

    x: float
    y: float
    radius_m: float
    height_m: float
    colour: Rgb
    turns: float
    when: Date = Date.BOTH


Part = Patch | Block | Tree
