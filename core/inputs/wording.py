"""Lists that fit into a sentence."""

from __future__ import annotations

from collections.abc import Iterable


def some_of(things: Iterable[object], most: int = 10) -> str:
    """'3, 8, 9 and 12 more'."""
    words = [str(thing) for thing in things]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
