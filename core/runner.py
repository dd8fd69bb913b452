"""The tile runner. Every pass over a scene goes through it."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from .grid import Tile
from .reporting import Advance

Result = TypeVar("Result")

# Each thread holds a tile's activations, so memory, not cores, sets the limit.
_MAX_THREADS = 4


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count() -> int:
    """How many tiles are worked on at once."""
    return min(core_count(), _MAX_THREADS)


def run_tiles(
    work: Callable[[Tile], Result], tiles: Sequence[Tile], advance: Advance | None = None
) -> Iterator[tuple[Tile, Result]]:
    """Yield each tile with its result, in order. Only a few results are in memory at a time."""
    threads = thread_count()
    pool = ThreadPoolExecutor(threads)
    waiting: deque[Future[Result]] = deque()
    try:
        for index, tile in enumerate(tiles):
            for ahead in tiles[index + len(waiting) : index + 2 * threads]:
                waiting.append(pool.submit(work, ahead))
            yield tile, waiting.popleft().result()
            if advance:
                advance((index + 1) / len(tiles))
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def on_cluster(scheduler: str | None) -> Iterator[None]:
    yield
