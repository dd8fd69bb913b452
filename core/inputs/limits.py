"""How large an input may be, and how much of a long list goes into a message.

Each limit is checked before the memory for it is taken.
"""

from __future__ import annotations

from collections.abc import Iterable

from ..contract.errors import UserError

MAX_PIXELS = 250 * 10**9
# Of the working grid: its pixels in all, and along a pixel of the finest image.
FEWEST_PIXELS, MAX_ENLARGING = 256, 16
MAX_WIDTH_PX = 1024
MAX_BLOCK_BYTES = 2**30
MAX_BANDS = 64
MAX_SHEETS = 50_000
MAX_CLASSES = 1000
MAX_COLOURS = 256
MAX_POLYGONS = 20_000_000
MAX_VERTICES = 200_000_000
MAX_MODEL_BYTES = 2**31 - 1


def check_limit(count: int, limit: int, subject: str, things: str, remedy: str) -> None:
    if count > limit:
        raise UserError(
            f"{subject} has {count:,} {things}, more than the limit of {limit:,}.", remedy
        )


def some_of(things: Iterable[object], most: int = 10) -> str:
    """'3, 8, 9 and 12 more'."""
    words = [str(thing) for thing in things]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
