"""An item's outline on the ground, in parts, and the details that mending it comes to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from qgis.core import QgsGeometry

from ....core.contract import verdicts as words
from ...geometry.parts import joined, without
from ...geometry.rings import follows_pixels, point_of
from ...geometry.strokes import split
from ..pictures.scene import SceneLayers
from ..state.details import Details, Outline
from ..state.items import Item, geometry_of
from ..state.matching import moved, valid_area
from ..state.session import ReviewSession

# A neighbour can be joined from as far as the outline is wide, and from at least so many pixels.
_JOIN_PX = 12
_MOST_NEIGHBOURS = 60


class DraftPart(NamedTuple):
    """`shape` is in the scene's CRS. `to_class` is as in an Outline."""

    shape: QgsGeometry
    to_class: str = ""


# The details after mending, and the number of the part that the keys then act on.
Mended = tuple[Details, int]


class Draft:
    """It changes nothing. A method that returns None has found nothing to do."""

    def __init__(self, session: ReviewSession, scene: SceneLayers, item: Item) -> None:
        self._session, self._scene, self.item = session, scene, item
        self.details = session.details(item)
        outlines = self.details.outlines
        self.parts = [DraftPart(scene.on_ground(geometry_of(wkb)), own) for wkb, own in outlines]
        if not outlines and (item.wkb or item.fid is not None):
            shape = valid_area(scene.on_ground(session.shape(item)))
            if shape.isEmpty():
                return
            shape.convertToStraightSegment()
            if item.level != words.POLYGON and follows_pixels(shape, scene.resolution_m):
                # Nobody wants to move a node at every pixel's corner.
                shape = shape.simplify(1.5 * scene.resolution_m)
            self.parts = [DraftPart(shape)]

    def outlines(self, parts: Sequence[DraftPart]) -> list[Outline]:
        """In the result's CRS."""
        placed = (moved(part.shape, self._scene.crs, self._session.crs) for part in parts)
        return [Outline(bytes(at.asWkb()), part.to_class) for at, part in zip(placed, parts)]

    def reshaped(self, number: int, shape: QgsGeometry) -> Mended:
        """The other parts make way for it."""
        own = DraftPart(shape, self.parts[number].to_class if self.parts else "")
        return self._with(own, [*self.parts[:number], *self.parts[number + 1 :]])

    def reclassed(self, number: int, to_class: str) -> Mended:
        outlines = list(self.details.outlines)
        if not outlines[1:]:
            return replace(self.details, to_class=to_class), number
        outlines[number] = outlines[number]._replace(to_class=to_class)
        return self.details.with_outlines(outlines), number

    def dropped(self, number: int) -> Mended:
        outlines = self.details.outlines
        return self.details.with_outlines([*outlines[:number], *outlines[number + 1 :]]), 0

    def split(self, stroke: Sequence[complex], px: float) -> Mended | None:
        """The smallest new part comes next, as it is the likeliest to be something else."""
        cuts = [(split(part.shape, stroke, px), part.to_class) for part in self.parts]
        new = [piece for pieces, _ in cuts if pieces[1:] for piece in pieces]
        if not new:
            return None
        parts = [DraftPart(piece, to_class) for pieces, to_class in cuts for piece in pieces]
        least = min(new, key=QgsGeometry.area)
        number = next(number for number, part in enumerate(parts) if part.shape is least)
        return self.details.with_outlines(self.outlines(parts)), number

    def joined(self, number: int, pointer: complex | None) -> Mended | None:
        """With the part or neighbour under the pointer, or else the nearest. The class stays."""
        own, pixel_m = self.parts[number], self._scene.resolution_m
        reach_m = max(math.sqrt(own.shape.area()), _JOIN_PX * pixel_m)
        near = [
            (draft, part, gap_m)
            for draft in (self, *self._neighbours(own.shape.buffer(reach_m, 2)))
            for part in draft.parts
            if part is not own and (gap_m := own.shape.distance(part.shape)) <= reach_m
        ]
        if not near:
            return None
        under = [n for n in near if pointer is not None and n[1].shape.contains(point_of(pointer))]
        draft, other, _ = min(under or near, key=lambda each: each[2])
        rest = [part for part in self.parts if part is not own and part is not other]
        whole = DraftPart(joined(own.shape, other.shape, pixel_m), own.to_class)
        if draft is self:
            return self._with(whole, rest)
        theirs = (part for part in draft.parts if part is not other)
        rest += [DraftPart(shape, to_class or draft.details.to_class) for shape, to_class in theirs]
        details, number = self._with(whole, rest)
        return replace(details, joined=(*self._members, *draft._members)), number

    def candidate_at(self, at: complex) -> Item | None:
        """Another that is not ruled out."""
        point = point_of(at)
        drafts = self._neighbours(point)
        return next((d.item for d in drafts if any(p.shape.contains(point) for p in d.parts)), None)

    @property
    def _members(self) -> tuple[Item, ...]:
        return self.details.joined or (self.item,)

    def _neighbours(self, area: QgsGeometry) -> list[Draft]:
        session = self._session
        box = moved(area, self._scene.crs, session.crs).boundingBox()
        with session.reading():
            near = (each for each in session.near(box, _MOST_NEIGHBOURS) if not _ruled_out(each))
            return [Draft(session, self._scene, each) for each in near if each not in self._members]

    def _with(self, own: DraftPart, others: Sequence[DraftPart]) -> Mended:
        pixel_m = self._scene.resolution_m
        left = (
            DraftPart(without(shape, own.shape, pixel_m), to_class) for shape, to_class in others
        )
        parts = [own, *(part for part in left if not part.shape.isEmpty())]
        return self.details.with_outlines(self.outlines(parts)), 0


def _ruled_out(item: Item) -> bool:
    signed = item.signed
    return signed is not None and signed.verdict.verdict not in words.ACCEPTING
