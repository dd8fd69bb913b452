"""The papers' measures. A ratio of nothing is 0."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import NO_CLASS, Floats, Ints


def ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else 0.0


def rates(*, correct: float, reported: float, found: float, true: float) -> dict[str, float]:
    """`correct` of the `reported` things are right; `found` of the `true` ones were reported."""
    precision, recall = ratio(correct, reported), ratio(found, true)
    return {
        "precision": precision,
        "recall": recall,
        "f1": ratio(2 * precision * recall, precision + recall),
        "omission": ratio(true - found, true),
        "true": int(true),
        "reported": int(reported),
    }


def binary_measures(matrix: Ints) -> dict[str, Any]:
    """Of a confusion matrix of unchanged and changed things, with the reference in rows."""
    (kept, false_alarms), (missed, hits) = matrix.tolist()
    changed = rates(correct=hits, reported=hits + false_alarms, found=hits, true=hits + missed)
    unchanged = rates(correct=kept, reported=kept + missed, found=kept, true=kept + false_alarms)
    return {
        **changed,
        "total": int(matrix.sum()),
        "overall_accuracy": overall_accuracy(matrix),
        "kappa": kappa(matrix),
        "iou": ratio(hits, hits + false_alarms + missed),
        "tpr": changed["recall"],
        "tnr": unchanged["recall"],
        "ppv": changed["precision"],
        "npv": unchanged["precision"],
        "unchanged": unchanged,
    }


def class_measures(matrix: Ints, names: Sequence[str]) -> dict[str, Any]:
    """Of a confusion matrix. A class has None for a measure of which it has nothing to count."""
    hits, true, reported = np.diag(matrix), matrix.sum(axis=1), matrix.sum(axis=0)

    def by_class(parts: Ints, wholes: Ints, counted: Ints) -> list[float | None]:
        return [ratio(p, w) if n else None for p, w, n in zip(parts, wholes, counted, strict=True)]

    return {
        "classes": list(names),
        "confusion": matrix.tolist(),
        "overall_accuracy": overall_accuracy(matrix),
        "kappa": kappa(matrix),
        "precision": by_class(hits, reported, reported),
        "recall": by_class(hits, true, true),
        "f1": by_class(2 * hits, true + reported, true),
        "iou": by_class(hits, true + reported - hits, true),
    }


def confusion(reference: Ints, predicted: Ints, classes: int) -> Ints:
    """Pixel counts, with the reference in rows. Pixels without a class in either are left out."""
    both = (reference != NO_CLASS) & (predicted != NO_CLASS)
    pairs = reference[both].astype(np.int64) * classes + predicted[both]
    return np.bincount(pairs, minlength=classes**2).reshape(classes, classes)


def overall_accuracy(matrix: Ints) -> float:
    return ratio(np.trace(matrix), float(matrix.sum()))


def kappa(matrix: Ints) -> float:
    shares = matrix / max(matrix.sum(), 1)
    by_chance = float(shares.sum(axis=0) @ shares.sum(axis=1))
    return ratio(np.trace(shares) - by_chance, 1 - by_chance)


def intersection_over_union(matrix: Ints) -> Floats:
    """For each class; NaN for one that the reference does not have."""
    hits, true = np.diag(matrix), matrix.sum(axis=1)
    return np.where(true > 0, hits / np.maximum(true + matrix.sum(axis=0) - hits, 1), np.nan)
