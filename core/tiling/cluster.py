"""Tiles or sheets on a Dask cluster. Workers read and write them on shared storage."""

from __future__ import annotations

import hashlib
import logging
import queue
import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import distributed
from distributed.comm.core import CommClosedError

from ..contract import VERSION
from ..contract.errors import UserError
from ..reporting import Advance, Reporter
from .open_files import close_all, keeping_open

CONNECT_TIMEOUT_S = 10
# How often progress is reported while nothing finishes. A report is also a chance to cancel.
_HEARTBEAT_S = 0.5
_QUEUED_PER_THREAD = 4
_AGAIN = "Finished tiles are kept, so the same job goes on from there."


class _Work(distributed.WorkerPlugin):
    """Dask hands this to each worker once, also to one that joins later. It holds the model."""

    def __init__(self, work: Callable[[Any], Any], shared: Path, *, alone: bool) -> None:
        # A job that has its folder alone replaces what it had left on the workers in a crash.
        own = bytes(shared) if alone else secrets.token_bytes()
        self.name = f"cartodiff-{hashlib.sha256(own).hexdigest()[:16]}"
        self.work, self.shared, self.version = work, shared, VERSION
        self._files = ExitStack()

    def setup(self, worker: distributed.Worker) -> None:
        close_all()
        self._files.enter_context(keeping_open())

    def teardown(self, worker: distributed.Worker) -> None:
        self._files.close()


@contextmanager
def connected(address: str, reporter: Reporter) -> Iterator[distributed.Client]:
    # Whatever goes wrong reaches the user as an error of ours.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client: Any = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise UserError(
            f"There is no Dask scheduler at {address}, or it does not accept this computer.",
            "Check the address, such as tcp://HOST:8786, and for tls:// the certificates in "
            "Dask's configuration.",
            repr(error),
        ) from error
    try:
        if workers := len(client.nthreads()):
            reporter.say(f"Workers on the cluster at {address}: {workers}.")
        else:
            reporter.say(
                f"The cluster at {address} has no workers yet. The work will wait for them."
            )
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=1)


def run_on(
    client: Any,
    work: Callable[[Any], Any],
    tasks: Sequence[Any],
    advance: Advance,
    shared: Path,
    done: Callable[[Any, Any], None] | None = None,
) -> None:
    """Dask gives the tasks of a worker that dies to the others.

    With `done`, which hears of each result, a task that kills its workers does not end the rest.
    """
    plugin = _Work(work, shared, alone=done is None)
    running: dict[Any, Any] = {}
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    with _explained():
        try:
            _hand_over(client, plugin)
            waiting, finished = iter(tasks), 0
            while finished < len(tasks):
                room = _QUEUED_PER_THREAD * max(1, sum(client.nthreads().values())) - len(running)
                batch = list(islice(waiting, max(room, 0)))
                futures = client.map(_run, batch, name=plugin.name, pure=False)
                for future, task in zip(futures, batch, strict=True):
                    running[future] = task
                    future.add_done_callback(ended.put)
                with suppress(queue.Empty):
                    first = [ended.get(timeout=_HEARTBEAT_S)]
                    for future in first + [ended.get() for _ in range(ended.qsize())]:
                        _collect(future, running.pop(future), done)
                        finished += 1
                advance(finished / len(tasks))
        finally:
            # The cluster may be gone, and then the first error is the one to tell.
            with suppress(Exception):
                if client.status == "running":
                    client.cancel(list(running))
                    client.unregister_worker_plugin(plugin.name)


def _collect(future: Any, task: Any, done: Callable[[Any, Any], None] | None) -> None:
    try:
        outcome = future.result()
    except distributed.KilledWorker as error:
        outcome = UserError(
            "Workers of the cluster died again and again on the same task.",
            f"Give each at least 1 GB of memory for each of its threads. {_AGAIN}",
            str(error),
        )
        if done is None:
            raise outcome from error
    if done:
        done(task, outcome)


def _hand_over(client: Any, plugin: _Work) -> None:
    try:
        client.register_plugin(plugin, name=plugin.name)
    except (ImportError, AttributeError) as error:
        raise _other_version(repr(error)) from error


def _run(task: Any, name: str) -> Any:
    plugin = distributed.get_worker().plugins.get(name)
    if not isinstance(plugin, _Work) or plugin.version != VERSION:
        raise _other_version("")
    if not plugin.shared.is_dir():
        raise UserError(
            f"A worker of the cluster cannot see the folder {plugin.shared}.",
            "Put the inputs and the output on storage that all computers have under one path.",
        )
    return plugin.work(task)


def _other_version(details: str) -> UserError:
    return UserError(
        "A computer of the cluster does not have this version of Cartodiff.",
        "Install the same versions of Cartodiff and Dask on the scheduler and on every worker.",
        details,
    )


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (CommClosedError, distributed.CancelledError, distributed.client.ClosedClientError) as e:
        raise UserError("The connection to the Dask scheduler was lost.", _AGAIN, repr(e)) from e
