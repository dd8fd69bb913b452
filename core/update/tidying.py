"""Deciding which faces change, so that no sliver and no leftover stays behind.

Faces only ever change hands. That is why the map gets no gap or overlap and keeps its area.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints
from .faces import Faces
from .patches import Patch, Patchwork, spread
from .sheet import NONE, Drafting

# What holds this share of a change's outline is the change itself, and is never tidied away.
_BODY = 0.25
# A building that is mostly gone is gone altogether, unless a part as large as a house stands.
_HOUSE_M2 = 150.0
_MOST_ROUNDS = 4


@dataclass(frozen=True)
class Outlines:
    """For each edit: its classes, whether a person drew its outline, and the area of that."""

    earlier: Ints
    later: Ints
    by_hand: Bools
    areas_m2: Floats


def tidy(faces: Faces, classes: Ints, outlines: Outlines, drafting: Drafting) -> tuple[Ints, Ints]:
    """For each face: its edit, and the polygon that it ends up in, or NONE for a new feature.

    `classes` are those of the polygons.
    """
    idle = (faces.edits == NONE) | (
        np.append(outlines.later, 0)[faces.edits] == classes[faces.parents]
    )
    patches = Patchwork(faces, np.where(idle, NONE, faces.edits))
    areas_m2 = np.bincount(faces.parents, faces.areas_m2, len(classes)).astype(float)
    tidier = _Tidier(patches, classes, areas_m2, outlines, drafting)
    if drafting.snap_m:
        tidier.keep_buildings_whole()
    for _ in range(_MOST_ROUNDS):
        if not tidier.close_strips() + tidier.drop_fragments() + tidier.absorb_leftovers():
            break
    tidier.hand_over_leftovers()
    if drafting.dissolve_all:
        tidier.join_old_features()
    return patches.fates()


@dataclass(frozen=True)
class _Tidier:
    """The steps that repeat return how many patches they have changed."""

    patches: Patchwork
    classes: Ints
    parent_areas_m2: Floats
    outlines: Outlines
    drafting: Drafting

    def keep_buildings_whole(self) -> None:
        """A roof is never seen just where its footprint is, so a change takes all of it or none."""
        for patch in self.patches:
            if self.classes[patch.parent] not in self.drafting.buildings or not patch.siblings:
                continue
            building = spread(patch, lambda one, other: one.parent == other.parent)
            changed = [other for other in building if other.edit != NONE]
            if not changed or any(self.outlines.by_hand[other.edit] for other in changed):
                continue
            changed_m2 = sum(other.area_m2 for other in changed)
            mostly = 2 * changed_m2 >= sum(other.area_m2 for other in building)
            aimed = any(self.outlines.earlier[o.edit] in self.drafting.buildings for o in changed)
            small = patch.area_m2 < max(_HOUSE_M2, self.drafting.mmu_m2)
            if patch.edit == NONE:
                gone = mostly or (aimed and any(map(self._is_body, changed)))
                if small and gone and self.classes[patch.parent] not in self.drafting.protected:
                    self.patches.give(patch, patch.siblings[0].edit)
            elif small and not mostly and not self._is_body(patch):
                self.patches.give(patch, NONE)

    def close_strips(self) -> int:
        """Give up a new line that runs beside another, if the strip between is narrow enough."""
        count = 0
        for patch in self.patches:
            for other in [] if self._is_body(patch) else patch.siblings:
                shared_m = patch.borders_m[other]
                length_m = min(shared_m, patch.perimeter_m - shared_m)
                thin = patch.area_m2 < self._reach_m(patch, other) * length_m
                if thin and other.area_m2 >= patch.area_m2 / 4 and not self._is_bridge(patch):
                    self.patches.give(patch, other.edit)
                    count += 1
                    break
        return count

    def drop_fragments(self) -> int:
        """Undo new pieces under the MMU that are cut off from their change, and all slivers."""
        count = 0
        for piece in list(self._new_pieces()):
            if not any(patch.siblings for patch in piece):
                continue
            area_m2, members = sum(patch.area_m2 for patch in piece), set(piece)
            inner_m = sum(m for p in piece for other, m in p.borders_m.items() if other in members)
            outer_m = sum(patch.perimeter_m for patch in piece) - inner_m
            wanted_m2 = _BODY * min(self.outlines.areas_m2[patch.edit] for patch in piece)
            small = area_m2 < min(self.drafting.mmu_m2, wanted_m2)
            if small or 2 * area_m2 < self.drafting.sliver_m * outer_m:
                for patch in piece:
                    self.patches.give(patch, NONE)
                count += 1
        return count

    def absorb_leftovers(self) -> int:
        count = 0
        for patch in filter(self._is_leftover, self.patches):
            takers = [other for other in patch.siblings if not self._is_building(other)]
            mere_nibbles = 2 * patch.area_m2 > self.parent_areas_m2[patch.parent] and not any(
                self._is_body(other) or self._is_exact(other) or self._is_bridge(other)
                for other in patch.siblings
            )
            if mere_nibbles:
                for other in patch.siblings:
                    self.patches.give(other, NONE)
            elif takers:
                self.patches.give(patch, takers[0].edit)
            count += bool(mere_nibbles or takers)
        return count

    def hand_over_leftovers(self) -> None:
        """What a new building cuts off is not part of it, and joins the land next door."""
        for patch in filter(self._is_leftover, self.patches):
            cause, own = patch.siblings[0].edit, self.classes[patch.parent]
            heirs = [
                (self.classes[other.parent] == own, length_m, other.parent)
                for other, length_m in patch.borders_m.items()
                if other.edit == NONE and self._may_inherit(other)
            ]
            changed = [o for o in patch.borders_m if self._is_new(o) and not self._is_building(o)]
            if heirs:
                patch.edit, patch.keeper = cause, max(heirs)[2]
            else:
                self.patches.give(patch, changed[0].edit if changed else cause)

    def join_old_features(self) -> None:
        for piece in list(self._new_pieces()):
            later = self.outlines.later[piece[0].edit]
            borders_m: dict[int, float] = {}
            for other, length_m in (pair for patch in piece for pair in patch.borders_m.items()):
                if other.edit == NONE and self.classes[other.parent] == later:
                    borders_m[other.parent] = borders_m.get(other.parent, 0) + length_m
            if borders_m and later != self.drafting.background:
                for patch in piece:
                    patch.keeper = max(borders_m, key=borders_m.__getitem__)

    def _new_pieces(self) -> Iterator[list[Patch]]:
        """The patches that will dissolve into one feature."""
        seen: set[Patch] = set()
        for patch in self.patches:
            if self._is_new(patch) and patch not in seen:
                piece = spread(patch, self._alike)
                seen.update(piece)
                yield piece

    def _reach_m(self, patch: Patch, taker: Patch) -> float:
        """Exact outlines give way less, and no wall bends for a line between like polygons."""
        own = self.classes[patch.parent]
        walled = self._is_building(patch) or self._is_building(taker)
        if walled and own not in self.drafting.buildings:
            beyond = (other for other in patch.borders_m if other.parent != patch.parent)
            if any(self.classes[other.parent] == own for other in beyond):
                return 0
        if self._is_building(patch) and own not in self.drafting.buildings:
            return min(self.drafting.sliver_m, self.drafting.snap_m)
        if patch.edit == NONE and self._is_building(taker):
            others = any(not self._is_building(other) for other in patch.siblings)
            return 0 if others else self.drafting.snap_m / 2
        by_hand = any(p.edit != NONE and self.outlines.by_hand[p.edit] for p in (patch, taker))
        return self.drafting.snap_m / (2 if by_hand else 1)

    def _is_leftover(self, patch: Patch) -> bool:
        own = self.classes[patch.parent]
        if patch.edit != NONE or not patch.siblings:
            return False
        spared = own in self.drafting.protected or own == self.drafting.background
        small = patch.area_m2 < self.drafting.mmu_m2 and not spared
        return bool(small or patch.width_m < self.drafting.sliver_m)

    def _may_inherit(self, patch: Patch) -> bool:
        own = self.classes[patch.parent]
        special = own in self.drafting.buildings or own == self.drafting.background
        return not special and not self._is_leftover(patch)

    def _is_bridge(self, patch: Patch) -> bool:
        """Whether it holds its change together, as where a new road crosses a ditch."""
        alike = [other for other in patch.borders_m if self._alike(patch, other)]
        return len(alike) > 1 and len(spread(alike[0], lambda _, other: other in alike)) < len(
            alike
        )

    def _alike(self, one: Patch, other: Patch) -> bool:
        later = self.outlines.later
        return self._is_new(one) and self._is_new(other) and later[one.edit] == later[other.edit]

    def _is_new(self, patch: Patch) -> bool:
        return patch.edit != NONE and patch.keeper == NONE

    def _is_body(self, patch: Patch) -> bool:
        return patch.edit != NONE and patch.area_m2 >= _BODY * self.outlines.areas_m2[patch.edit]

    def _is_building(self, patch: Patch) -> bool:
        return patch.edit != NONE and self.outlines.later[patch.edit] in self.drafting.buildings

    def _is_exact(self, patch: Patch) -> bool:
        return self._is_building(patch) or bool(self.outlines.by_hand[patch.edit])
