"""What goes into the log along with a verdict."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ....core.contract.verdicts import PolygonPart
from .items import Item


class Outline(NamedTuple):
    """What a person drew, as WKB in the result's CRS. Without a class, it has the details'."""

    wkb: bytes
    to_class: str = ""


@dataclass(frozen=True)
class Details:
    """What goes into the log along with a verdict.

    `outlines` take the place of the item's shape. `joined` are all items that they stand for, if
    there are several: each gets a verdict for each outline.
    """

    to_class: str
    note: str = ""
    whole: bool = False
    outlines: tuple[Outline, ...] = ()
    joined: tuple[Item, ...] = ()
    parts: tuple[PolygonPart, ...] = ()

    @property
    def by_parts(self) -> bool:
        """Whether it is a polygon's `parts` that take new classes, each its own."""
        return bool(self.parts) and not (self.whole or self.outlines)

    def amended(self, **changes: Any) -> Details:
        """A new class also goes to the parts that had the main one."""
        new = changes.get("to_class", self.to_class)
        parts = (replace(p, to_class=new) if p.to_class == self.to_class else p for p in self.parts)
        return replace(self, **{"parts": tuple(parts), **changes})

    @property
    def classes(self) -> list[str]:
        if self.by_parts and (on := [part.to_class for part in self.parts if part.on]):
            return on
        return [each.to_class or self.to_class for each in self.outlines] or [self.to_class]

    def with_outlines(self, outlines: Sequence[Outline]) -> Details:
        if len(outlines) > 1:
            return replace(self, outlines=tuple(outlines), whole=False)
        wkb, to_class = outlines[0]
        to_class = to_class or self.to_class
        return replace(self, to_class=to_class, outlines=(Outline(wkb),), whole=False)
