"""The fields that every layer of changes has."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ..arrays import Array, Floats, Ints
from ..contract.legend import Legend
from ..outputs.vectors import texts
from ..styles.transitions import Transitions
from .thresholds import Rules


def count_transitions(codes: Ints, legend: Legend) -> Transitions:
    return Counter(map(legend.transition_of, codes.tolist()))


def change_fields(
    codes: Ints, areas_m2: Floats, scores: Floats, legend: Legend, rules: Rules
) -> dict[str, Array]:
    pairs = [legend.transition_of(code) for code in codes.tolist()]
    values = [legend.transition_values(code) for code in codes.tolist()]
    return {
        "from_class": texts(earlier for earlier, _ in values),
        "to_class": texts(later or None for _, later in values),
        "transition": texts(legend.transition_name(*pair) for pair in pairs),
        "area_m2": np.round(areas_m2.astype(float), 2),
        "score": np.round(scores.astype(float), 3),
        "flag": texts(map(rules.flag, codes.tolist())),
    }
