"""Patches: adjoining faces of one polygon that share a fate. Changing a fate merges patches."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Ints
from .faces import Faces
from .sheet import NONE


@dataclass(eq=False)
class Patch:
    """`edit` is NONE if the ground stays as it is.

    `keeper` is the polygon that takes a changed patch over; with NONE it becomes a new feature.
    """

    faces: list[int]
    parent: int
    edit: int
    area_m2: float
    perimeter_m: float
    keeper: int = NONE
    borders_m: dict[Patch, float] = field(default_factory=dict, repr=False)

    @property
    def width_m(self) -> float:
        """The mean width, were it a long strip."""
        return 2 * self.area_m2 / max(self.perimeter_m, 1e-12)

    @property
    def siblings(self) -> list[Patch]:
        """Its neighbours in the same polygon, the one with the longest border first."""
        own = (other for other in self.borders_m if other.parent == self.parent)
        return sorted(own, key=lambda other: -self.borders_m[other])


class Patchwork:
    def __init__(self, faces: Faces, edits: Ints) -> None:
        sizes = faces.areas_m2.tolist(), faces.perimeters_m.tolist()
        rows = zip(faces.parents.tolist(), edits.tolist(), *sizes, strict=True)
        self._parents = faces.parents
        self._patches = [Patch([face], *row) for face, row in enumerate(rows)]
        pairs, pair = np.unique(faces.neighbours @ [len(faces), 1], return_inverse=True)
        lengths_m = np.bincount(pair, faces.borders_m)
        for key, length_m in zip(pairs.tolist(), lengths_m.tolist(), strict=True):
            one, other = (self._patches[face] for face in divmod(key, len(faces)))
            if one is not other:
                _link(one, other, length_m)
        for patch in self:
            self.give(patch, patch.edit)

    def __iter__(self) -> Iterator[Patch]:
        """From the smallest to the largest, skipping those that are merged away meanwhile."""
        self._patches = sorted((p for p in self._patches if p.faces), key=lambda p: p.area_m2)
        return (patch for patch in self._patches if patch.faces)

    def give(self, patch: Patch, edit: int) -> None:
        """Let a patch share the fate of an edit, or of the unchanged ground."""
        patch.edit = edit
        for other in patch.siblings:
            if other.edit == edit and other.keeper == patch.keeper:
                # Moving the few borders of the smaller keeps a road network's merges cheap.
                small, patch = sorted((patch, other), key=lambda p: len(p.borders_m))
                _merge(small, patch)

    def fates(self) -> tuple[Ints, Ints]:
        """For each face: its edit, and the polygon that it ends up in or NONE."""
        edits, keepers = np.full(len(self._parents), NONE), self._parents.copy()
        for patch in self:
            if patch.edit != NONE:
                edits[patch.faces], keepers[patch.faces] = patch.edit, patch.keeper
        return edits, keepers


def spread(start: Patch, linked: Callable[[Patch, Patch], bool]) -> list[Patch]:
    """A patch, and all that can be reached from it through neighbours that are linked."""
    found, seen = [start], {start}
    for patch in found:
        fresh = [other for other in patch.borders_m if other not in seen and linked(patch, other)]
        seen.update(fresh)
        found += fresh
    return found


def _link(one: Patch, other: Patch, length_m: float) -> None:
    one.borders_m[other] = other.borders_m[one] = one.borders_m.get(other, 0) + length_m


def _merge(patch: Patch, into: Patch) -> None:
    del into.borders_m[patch]
    into.perimeter_m += patch.perimeter_m - 2 * patch.borders_m.pop(into)
    into.area_m2 += patch.area_m2
    into.faces += patch.faces
    for other, length_m in patch.borders_m.items():
        del other.borders_m[patch]
        _link(into, other, length_m)
    patch.faces, patch.borders_m = [], {}
