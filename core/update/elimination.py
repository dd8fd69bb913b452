"""Eliminating slivers and leftovers: deciding which faces change.

Faces only pass between features. That is why the map gets no gap or overlap and keeps its area.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..tiling.regions import connect
from .faces import Faces
from .geometry import NONE
from .rules import DrawingRules

# What holds this share of a change's outline is the change itself, and is never eliminated away.
_BODY = 0.25
# A change that takes less than this of a building, and little of its own outline, only grazes it.
_HOUSE_M2 = 150.0
_MOST_ROUNDS = 4


@dataclass(eq=False)
class Patch:
    """`change` is NONE if the ground stays as it is.

    `receiver` is the polygon that takes a changed patch over; with NONE it becomes a new feature.
    `part_m2` is the area of the polygon's part before it was cut. A `far` patch reaches beyond the
    snapping distance of the accepted outlines. The class of a `continued` one goes on next door.
    """

    faces: list[int]
    parent: int
    change: int
    area_m2: float
    perimeter_m: float
    part_m2: float
    far: bool
    continued: bool
    receiver: int = NONE
    borders_m: dict[Patch, float] = field(default_factory=dict, repr=False)

    @property
    def width_m(self) -> float:
        """The mean width, were it a long strip."""
        return 2 * self.area_m2 / max(self.perimeter_m, 1e-12)

    @property
    def is_cut(self) -> bool:
        return any(other.parent == self.parent for other in self.borders_m)

    @property
    def siblings(self) -> list[Patch]:
        """Its neighbours in the same polygon, the one with the longest border first."""
        own = (other for other in self.borders_m if other.parent == self.parent)
        return sorted(own, key=lambda other: -self.borders_m[other])


class Patches:
    """Adjoining faces of one polygon that change alike are one patch."""

    def __init__(self, faces: Faces, changes: Ints, far: Bools, continued: Bools) -> None:
        inner = faces.parents[faces.neighbours[:, 0]] == faces.parents[faces.neighbours[:, 1]]
        part = connect(faces.neighbours[inner], len(faces))
        sizes = faces.areas_m2, faces.perimeters_m, np.bincount(part, faces.areas_m2)[part]
        columns = (faces.parents, changes, *sizes, far, continued)
        rows = zip(*(column.tolist() for column in columns), strict=True)
        self._parents = faces.parents
        self._patches = [Patch([face], *row) for face, row in enumerate(rows)]
        pairs, pair = np.unique(faces.neighbours @ [len(faces), 1], return_inverse=True)
        lengths_m = np.bincount(pair, faces.borders_m)
        for key, length_m in zip(pairs.tolist(), lengths_m.tolist(), strict=True):
            one, other = (self._patches[face] for face in divmod(key, len(faces)))
            if one is not other:
                _link(one, other, length_m)
        for patch in self:
            self.give(patch, patch.change)

    def __iter__(self) -> Iterator[Patch]:
        """From the smallest to the largest, skipping those that are merged away meanwhile."""
        self._patches = sorted((p for p in self._patches if p.faces), key=lambda p: p.area_m2)
        return (patch for patch in self._patches if patch.faces)

    def give(self, patch: Patch, change: int) -> None:
        """Let a patch change as a change says, or stay with NONE."""
        patch.change = change
        for other in patch.siblings:
            if other.change == change and other.receiver == patch.receiver:
                # Moving the few borders of the smaller keeps a road network's merges cheap.
                small, patch = sorted((patch, other), key=lambda p: len(p.borders_m))
                _merge(small, patch)

    def assignments(self) -> tuple[Ints, Ints]:
        """For each face: its change, and the polygon that it ends up in or NONE."""
        changes, receivers = np.full(len(self._parents), NONE), self._parents.copy()
        for patch in self:
            if patch.change != NONE:
                changes[patch.faces], receivers[patch.faces] = patch.change, patch.receiver
        return changes, receivers


def connected(start: Patch, linked: Callable[[Patch, Patch], bool]) -> list[Patch]:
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
    into.far, into.continued = into.far or patch.far, into.continued or patch.continued
    for other, length_m in patch.borders_m.items():
        del other.borders_m[patch]
        _link(into, other, length_m)
    patch.faces, patch.borders_m = [], {}


@dataclass(frozen=True)
class Outlines:
    """For each change: its classes, whether it is by hand or written already, and its area.

    Changes of one of the `bodies` dissolve where they adjoin.
    """

    earlier: Ints
    later: Ints
    by_hand: Bools
    written: Bools
    areas_m2: Floats
    bodies: Ints


def eliminate(
    faces: Faces,
    classes: Ints,
    far: Bools,
    continued: Bools,
    outlines: Outlines,
    rules: DrawingRules,
) -> tuple[Ints, Ints, Ints]:
    """For each face: its change, and the polygon that it ends up in, or NONE for a new feature.

    Last come the changes that the map's MMU has refused. `classes` are those of the polygons.
    """
    idle = np.append(outlines.written, True)[faces.changes]
    idle |= np.append(outlines.later, 0)[faces.changes] == classes[faces.parents]
    patches = Patches(faces, np.where(idle, NONE, faces.changes), far, continued)
    steps = _Eliminator(patches, classes, outlines, rules)
    if rules.snap_m:
        steps.keep_buildings_whole()
    refused: list[int] = []
    for _ in range(_MOST_ROUNDS):
        count = steps.close_strips() + steps.drop_fragments()
        refused += steps.drop_unmappable()
        if not count + steps.absorb_leftovers():
            break
    steps.hand_over_leftovers()
    steps.join_old_features()
    return *patches.assignments(), np.array(refused, np.int64)


@dataclass(frozen=True)
class _Eliminator:
    """The steps that repeat return how many patches they have changed."""

    patches: Patches
    classes: Ints
    outlines: Outlines
    rules: DrawingRules

    def keep_buildings_whole(self) -> None:
        """A roof is never seen just where its footprint is, so a change takes all of it or none."""
        for patch in self.patches:
            if self.classes[patch.parent] not in self.rules.buildings or not patch.siblings:
                continue
            building = connected(patch, lambda one, other: one.parent == other.parent)
            changed = [other for other in building if other.change != NONE]
            if not changed or any(self.outlines.by_hand[other.change] for other in changed):
                continue
            changed_m2 = sum(other.area_m2 for other in changed)
            mostly = 2 * changed_m2 >= sum(other.area_m2 for other in building)
            aimed = any(self.outlines.earlier[o.change] in self.rules.buildings for o in changed)
            small = patch.area_m2 < max(_HOUSE_M2, self.rules.mmu_m2)
            if patch.change == NONE:
                gone = mostly or (aimed and any(map(self._is_body, changed)))
                small = small and (not patch.far or self._is_leftover(patch))
                if small and gone and self.classes[patch.parent] not in self.rules.protected:
                    self.patches.give(patch, patch.siblings[0].change)
            elif small and not mostly and not self._is_body(patch):
                self.patches.give(patch, NONE)

    def close_strips(self) -> int:
        """Give up a new line that runs beside another, if the strip between is narrow enough."""
        count = 0
        for patch in self.patches:
            stays = self._is_body(patch) or (patch.change == NONE and patch.far)
            for other in [] if stays else patch.siblings:
                shared_m = patch.borders_m[other]
                length_m = min(shared_m, patch.perimeter_m - shared_m)
                thin = patch.area_m2 < self._reach_m(patch, other) * length_m
                if thin and other.area_m2 >= patch.area_m2 / 4 and not self._is_bridge(patch):
                    self.patches.give(patch, other.change)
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
            wanted_m2 = _BODY * min(self.outlines.areas_m2[patch.change] for patch in piece)
            small = area_m2 < min(self.rules.mmu_m2, wanted_m2)
            if small or 2 * area_m2 < self.rules.sliver_m * outer_m:
                for patch in piece:
                    self.patches.give(patch, NONE)
                count += 1
        return count

    def drop_unmappable(self) -> list[int]:
        """Undo the pieces that would be polygons under the map's own MMU. Returns their changes."""
        refused = []
        for piece in list(self._new_pieces()) if self.rules.map_mmus_m2 else ():
            lacking_m2 = self._lacking_m2(piece)
            cut_off = {other for p in piece for other in p.siblings if self._is_leftover(other)}
            gained_m2 = sum(other.area_m2 for other in cut_off)
            # A change that takes the greater part of a polygon gets the rest of it.
            enough = lacking_m2 <= gained_m2 <= sum(patch.area_m2 for patch in piece)
            cuts = any(patch.siblings for patch in piece)
            if lacking_m2 > 0 and cuts and not enough and not self._old_neighbours(piece):
                for patch in piece:
                    refused.append(patch.change)
                    self.patches.give(patch, NONE)
        return refused

    def absorb_leftovers(self) -> int:
        count = 0
        for patch in filter(self._is_leftover, self.patches):
            takers = [other for other in patch.siblings if not self._is_building(other)]
            mere_nibbles = 2 * patch.area_m2 > patch.part_m2 and not any(
                self._is_body(other) or self._is_exact(other) or self._is_bridge(other)
                for other in patch.siblings
            )
            if mere_nibbles:
                for other in patch.siblings:
                    self.patches.give(other, NONE)
            elif takers:
                self.patches.give(patch, takers[0].change)
            count += bool(mere_nibbles or takers)
        return count

    def hand_over_leftovers(self) -> None:
        """What a new building cuts off is not part of it, and joins the land next door."""
        for patch in filter(self._is_leftover, self.patches):
            cause, own = patch.siblings[0].change, self.classes[patch.parent]
            heirs = [
                (self.classes[other.parent] == own, length_m, other.parent)
                for other, length_m in patch.borders_m.items()
                if other.change == NONE and self._may_receive(other)
            ]
            changed = [o for o in patch.borders_m if self._is_new(o) and not self._is_building(o)]
            if heirs:
                patch.change, patch.receiver = cause, max(heirs)[2]
            else:
                self.patches.give(patch, changed[0].change if changed else cause)

    def join_old_features(self) -> None:
        for piece in list(self._new_pieces()):
            wanted = self.rules.dissolve_all or self._lacking_m2(piece) > 0
            if wanted and (borders_m := self._old_neighbours(piece)):
                for patch in piece:
                    patch.receiver = max(borders_m, key=borders_m.__getitem__)

    def _lacking_m2(self, piece: list[Patch]) -> float:
        later = int(self.outlines.later[piece[0].change])
        least_m2 = 0 if later == self.rules.background else self.rules.map_mmus_m2.get(later, 0)
        return least_m2 - sum(patch.area_m2 for patch in piece)

    def _old_neighbours(self, piece: list[Patch]) -> dict[int, float]:
        """The polygons of a piece's class that adjoin it, and the lengths of their borders."""
        later = self.outlines.later[piece[0].change]
        borders_m: dict[int, float] = {}
        for other, length_m in (pair for patch in piece for pair in patch.borders_m.items()):
            if other.change == NONE and self.classes[other.parent] == later:
                borders_m[other.parent] = borders_m.get(other.parent, 0) + length_m
        return {} if later == self.rules.background else borders_m

    def _new_pieces(self) -> Iterator[list[Patch]]:
        """The patches that will dissolve into one feature."""
        seen: set[Patch] = set()
        for patch in self.patches:
            if self._is_new(patch) and patch not in seen:
                piece = connected(patch, self._alike)
                seen.update(piece)
                yield piece

    def _reach_m(self, patch: Patch, taker: Patch) -> float:
        """Exact outlines give way less, and no wall bends for a line between like polygons."""
        own = self.classes[patch.parent]
        walled = self._is_building(patch) or self._is_building(taker)
        if walled and own not in self.rules.buildings:
            beyond = (other for other in patch.borders_m if other.parent != patch.parent)
            if any(self.classes[other.parent] == own for other in beyond):
                return 0
        if self._is_building(patch) and own not in self.rules.buildings:
            return min(self.rules.sliver_m, self.rules.snap_m)
        if patch.change == NONE and self._is_building(taker):
            others = any(not self._is_building(other) for other in patch.siblings)
            return 0 if others else self.rules.snap_m / 2
        by_hand = any(p.change != NONE and self.outlines.by_hand[p.change] for p in (patch, taker))
        return self.rules.snap_m / (2 if by_hand else 1)

    def _is_leftover(self, patch: Patch) -> bool:
        """A sliver, or what was cut from a larger polygon and is under the MMU as a whole."""
        own = int(self.classes[patch.parent])
        if patch.change != NONE or not patch.is_cut:
            return False
        least_m2 = self.rules.smallest_m2(own)
        if patch.width_m < self.rules.sliver_m:
            return not patch.far or patch.area_m2 < least_m2
        if not patch.area_m2 < least_m2 <= patch.part_m2:
            return False
        spared = own in self.rules.protected or own == self.rules.background
        return not spared and not patch.continued and self._whole_m2(patch, least_m2) < least_m2

    def _whole_m2(self, patch: Patch, least_m2: float) -> float:
        """With the unchanged ground beside it that has its class, or is as small: an island's."""
        found, area_m2 = [patch], patch.area_m2
        for one in found:
            for other in one.borders_m:
                alike = self.classes[other.parent] == self.classes[one.parent]
                small = other.area_m2 < least_m2 and other.is_cut
                if other.change == NONE and (alike or small) and other not in found:
                    found.append(other)
                    area_m2 += other.area_m2
                    if area_m2 >= least_m2:
                        return area_m2
        return area_m2

    def _may_receive(self, patch: Patch) -> bool:
        own = self.classes[patch.parent]
        special = own in self.rules.buildings or own == self.rules.background
        return not special and not self._is_leftover(patch)

    def _is_bridge(self, patch: Patch) -> bool:
        """Whether it holds its change together, as where a new road crosses a ditch."""
        alike = [other for other in patch.borders_m if self._alike(patch, other)]
        return bool(alike) and len(connected(alike[0], lambda _, o: o in alike)) < len(alike)

    def _alike(self, one: Patch, other: Patch) -> bool:
        same = self.outlines.bodies[one.change] == self.outlines.bodies[other.change]
        return self._is_new(one) and self._is_new(other) and same

    def _is_new(self, patch: Patch) -> bool:
        return patch.change != NONE and patch.receiver == NONE

    def _is_body(self, patch: Patch) -> bool:
        return (
            patch.change != NONE and patch.area_m2 >= _BODY * self.outlines.areas_m2[patch.change]
        )

    def _is_building(self, patch: Patch) -> bool:
        return patch.change != NONE and self.outlines.later[patch.change] in self.rules.buildings

    def _is_exact(self, patch: Patch) -> bool:
        return self._is_building(patch) or bool(self.outlines.by_hand[patch.change])
