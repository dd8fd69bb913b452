"""How a map draws each of its classes, which is how new features of that class are drawn."""

from __future__ import annotations

from dataclasses import dataclass

from .formats import NUMBER, TEXT, Key, record

SQUARED, STRAIGHT, CURVED, RIBBON = "squared", "straight", "curved", "ribbon"


@dataclass(frozen=True)
class Form:
    """The figures are those of a typical feature. By default they are a house's."""

    kind: str = STRAIGHT
    area_m2: float = 265.0
    corners: float = 8.0


STORED_FORM = record(
    Form,
    kind=Key("kind", TEXT),
    area_m2=Key("area_m2", NUMBER),
    corners=Key("corners", NUMBER),
)
