"""The tile runner. Every pass over a scene goes through it."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TypeVar

from ..contract.errors import UserError
from ..reporting import Advance, Reporter, part_of
from .grid import Tile
from .memory import trim_heap
from .open_files import keeping_open

Result = TypeVar("Result")
Task = TypeVar("Task")

# Each thread holds a tile's activations, so memory, not cores, sets the limit.
_MAX_THREADS = 4
# Before a shorter pass, trimming the heap is not worth its time.
_TRIMMED_FROM_TILES = 100

_cluster: ContextVar[Callable[..., None] | None] = ContextVar("cluster", default=None)


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count() -> int:
    """How many tiles are worked on at once."""
    return min(core_count(), _MAX_THREADS)


def run_tiles(
    work: Callable[[Task], Result], tiles: Sequence[Task], advance: Advance | None = None
) -> Iterator[tuple[Task, Result]]:
    """Yield each tile with its result, in order. Only a few results are in memory at a time."""
    if len(tiles) >= _TRIMMED_FROM_TILES:
        trim_heap()
    threads = thread_count()
    pool = ThreadPoolExecutor(threads)
    waiting: deque[Future[Result]] = deque()
    with keeping_open():
        try:
            for index, tile in enumerate(tiles):
                for ahead in tiles[index + len(waiting) : index + 2 * threads]:
                    waiting.append(pool.submit(work, ahead))
                yield tile, waiting.popleft().result()
                if advance:
                    advance((index + 1) / len(tiles))
        finally:
            pool.shutdown(cancel_futures=True)


def first_results(
    work: Callable[[Task], Result | None],
    tiles: Sequence[Task],
    count: int,
    advance: Advance | None = None,
) -> list[Result]:
    """Up to `count` results that are not None. A sample needs this where data covers few tiles."""
    found: list[Result] = []
    for _, result in run_tiles(work, tiles):
        found += [] if result is None else [result]
        if advance:
            advance(len(found) / min(len(tiles), count))
        if len(found) == count:
            break
    return found


def run_anywhere(
    work: Callable[[Tile], None], tiles: Sequence[Tile], advance: Advance, *, shared: Path
) -> None:
    """Do work that leaves its results in the folder `shared`: on the job's cluster, or here."""
    if elsewhere := _cluster.get():
        elsewhere(work, tiles, advance, shared)
    else:
        deque(run_tiles(work, tiles, advance), maxlen=0)


def run_tasks(
    work: Callable[[Task, Advance], Result],
    tasks: Sequence[Task],
    advance: Advance,
    done: Callable[[Task, Result | UserError], None],
    *,
    shared: Path,
) -> None:
    """The same for tasks that have passes of their own, so that here they go one by one.

    `done` hears of each result, or of why the cluster gave up on a task.
    """
    if elsewhere := _cluster.get():
        elsewhere(partial(_unwatched, work), tasks, advance, shared, done)
        return
    for at, task in enumerate(tasks):
        done(task, work(task, part_of(advance, at / len(tasks), (at + 1) / len(tasks))))


def _unwatched(work: Callable[[Task, Advance], Result], task: Task) -> Result:
    return work(task, lambda fraction: None)


@contextmanager
def on_cluster(scheduler: str | None, reporter: Reporter) -> Iterator[None]:
    """Meanwhile, `run_anywhere` and `run_tasks` use the Dask cluster at this address, if any."""
    if not scheduler:
        yield
        return
    if not find_spec("distributed"):
        raise UserError(
            "A cluster needs Dask, which is not installed.",
            "Add it in the plugin's engine set-up, or with: pip install distributed",
        )
    from . import cluster

    with cluster.connected(scheduler, reporter) as client:
        token = _cluster.set(partial(cluster.run_on, client))
        try:
            yield
        finally:
            _cluster.reset(token)
