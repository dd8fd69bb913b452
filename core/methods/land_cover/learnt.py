"""Whether a model has learnt the map, by its agreement with it and by the planted changes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...accuracy.measures import confusion, intersection_over_union
from ...alignment.lattice import shuffled_windows
from ...arrays import NO_CLASS, Bools, Ints
from ...comparison.comparison import Scene
from ...contract.jobs.base import DEFAULT_THRESHOLD
from ...contract.jobs.land_cover import DetectJob
from ...contract.planted import Plant
from ...tiling.grid import Tile
from ...tiling.runner import first_results
from .plain import compare_plainly

_WINDOWS, _FEWEST_PLANTS, _FEWEST_CLASS_PX = 24, 12, 256


def judge_scene(job: DetectJob, scene: Scene, classes: int) -> str:
    """As `judge` does without plants, for a scene that has no scores yet."""
    shares = held_out_agreement(job, scene)
    shares = shares or sampled_agreement(scene, shuffled_windows(scene.land_map.grid), classes)
    return judge(shares, [], 0, given=bool(job.model))


def sampled_agreement(scene: Scene, windows: Sequence[Tile], classes: int) -> list[float]:
    """By class, on the earlier image if there is one. A whole class may have changed since."""
    earlier = replace(scene, after=scene.before or scene.after)

    def look(window: Tile) -> Ints | None:
        scores = compare_plainly(earlier, window)
        if scores is None or not scores.observed.any():
            return None
        return confusion(
            np.where(scores.observed, scores.mapped, NO_CLASS), scores.classes, classes
        )

    found = first_results(look, windows, _WINDOWS)
    return class_agreement(sum(found, np.zeros((classes, classes), np.int64)), scene.alike)


def held_out_agreement(job: DetectJob, scene: Scene) -> list[float]:
    """By class, if this run trained the model and could validate two classes or more."""
    shares = list(scene.model.card.training.class_agreement.values())
    return shares if len(shares) > 1 and not job.model else []


def class_agreement(matrix: Ints, alike: Bools) -> list[float]:
    """Of the classes that have enough ground. Mistaking one for its like is no mistake."""
    merged = matrix * ~alike + np.diag((matrix * alike).sum(axis=1))
    shares: list[float] = intersection_over_union(merged)[
        matrix.sum(axis=1) >= _FEWEST_CLASS_PX
    ].tolist()
    return shares


def judge(shares: Sequence[float], plants: Sequence[Plant], mmu_m2: float, *, given: bool) -> str:
    """Why the model has not learnt the map, or nothing. `shares` are each class's agreement.

    Always answering the commonest class agrees well with that one, and a coarse map has classes
    that no model can agree with. So it is the second best class that counts.
    """
    second = sorted(shares)[-2] if len(shares) > 1 else 1.0
    named = sum(_is_named(plant, mmu_m2) for plant in plants)
    if len(plants) < _FEWEST_PLANTS:
        failed = second < 0.25
    else:
        # The better the agreement, the less the planted changes have to show.
        failed = named / len(plants) < float(np.interp(second, [0.1, 0.3, 0.5], [0.4, 0.15, 0.03]))
    if not failed:
        return ""
    causes = []
    if second < 0.5:
        causes.append(f"agrees poorly with the map ({second:.0%} in its second best class)")
    if plants:
        causes.append(f"recognised {named} of {len(plants)} planted changes")
    remedy = "Train a model on this map" if given else "Train for longer"
    return (
        f"The model {' and '.join(causes)}. {remedy}, and check the class field and that the map "
        "and the imagery show the same place."
    )


def _is_named(plant: Plant, mmu_m2: float) -> bool:
    return any(
        own.later == plant.later and own.score >= DEFAULT_THRESHOLD and own.area_m2 >= mmu_m2
        for own in plant.detections
    )
