"""From the values that a map stores to a legend, and from one legend to another."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import NO_CLASS, Ints
from ..contract.errors import UserError
from ..contract.events import Notice
from ..contract.legend import LandClass, Legend, class_key
from ..styles.palette import default_legend
from ..tiling.grid import Grid
from .limits import MAX_CLASSES, some_of

# Gives each pixel of a grid its position in the legend, or NO_CLASS.
ClassReader = Callable[[Grid], Ints]


def legend_of(texts: Iterable[str], subject: str) -> Legend:
    """Numbers in rising order, then words. Of several spellings, the first is kept."""
    spellings: dict[str, str] = {}
    for text in dict.fromkeys(texts):
        if text.strip():
            spellings.setdefault(class_key(text), text.strip())
    if not spellings:
        raise UserError(f"{subject} is empty.", "Choose a map and a field that hold classes.")
    if len(spellings) > MAX_CLASSES:
        raise UserError(
            f"{subject} has more than {MAX_CLASSES:,} different values, which is the limit.",
            "Choose a field or raster that holds classes, not ids or measurements.",
        )

    def order(text: str) -> tuple[float, str]:
        number = re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", text)
        return float(text) if number else math.inf, class_key(text)

    return default_legend(sorted(spellings.values(), key=order))


def named(legend: Legend, names: Mapping[str, str]) -> Legend:
    """With these names, by the `class_key` of a value, and the colours that they suggest."""
    if not names:
        return legend
    titles = [names.get(class_key(c.value), c.name) for c in legend.classes]
    pairs = zip(default_legend(titles).classes, legend.classes, strict=True)
    return replace(legend, classes=tuple(replace(new, value=old.value) for new, old in pairs))


def positions_in(legend: Legend, texts: Sequence[str]) -> Ints:
    by_key = {class_key(c.value): position for position, c in enumerate(legend.classes)}
    by_text = {text: by_key.get(class_key(text), NO_CLASS) for text in set(texts)}
    return np.array([by_text[text] for text in texts], np.int16)


def spelling_notices(texts: Iterable[str]) -> list[Notice]:
    groups: dict[str, list[str]] = {}
    for text in dict.fromkeys(texts):
        if text.strip():
            groups.setdefault(class_key(text), []).append(f"'{text}'")
    merged = [" = ".join(group) for group in groups.values() if len(group) > 1]
    text = f"Names that differ only in case or spacing are one class: {some_of(merged)}."
    return [Notice(text)] if merged else []


def translate(source: Legend, target: Legend) -> Ints:
    """For each class of `source`, its position in `target`, or NO_CLASS.

    Names come before values, as two maps may number the same classes differently. No two classes
    get the same position.
    """
    found = np.full(len(source), NO_CLASS, np.int16)
    if source.background is not None and target.background is not None:
        found[source.background] = target.background
    for ours, theirs in (
        ("value name", "value name"),
        ("name", "name"),
        ("value", "value"),
        ("value", "name"),
        ("name", "value"),
    ):
        taken = set(found.tolist())
        free = {
            _key(c, theirs): position
            for position, c in reversed(list(enumerate(target.classes)))
            if position not in taken
        }
        for position in np.flatnonzero(found == NO_CLASS).tolist():
            found[position] = free.pop(_key(source.classes[position], ours), NO_CLASS)
    return found


def joined(first: Legend, second: Legend) -> Legend:
    """`first`, followed by the classes that only `second` has."""
    missing = np.flatnonzero(translate(second, first) == NO_CLASS)
    both = extended(first, [second.classes[position] for position in missing])
    if first.background is None and second.background is not None:
        return replace(both, background=int(translate(second, both)[second.background]))
    return both


def extended(legend: Legend, more: Iterable[LandClass]) -> Legend:
    """The legend with further classes. One whose value is taken gets another."""
    classes = list(legend.classes)
    taken = {class_key(c.value) for c in classes}
    for land_class in more:
        value = land_class.name if class_key(land_class.value) in taken else land_class.value
        while class_key(value) in taken:
            value += "*"
        taken.add(class_key(value))
        classes.append(replace(land_class, value=value))
    return replace(legend, classes=tuple(classes))


def _key(land_class: LandClass, attributes: str) -> tuple[str, ...]:
    return tuple(class_key(getattr(land_class, name)) for name in attributes.split())
