"""The engine's end of the pipes to a parent program."""

from __future__ import annotations

import _thread
import os
import queue
import stat
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, suppress

from ..core.contract.downloads import DownloadError
from ..core.contract.events import Event, Listener, Wanted, encode

_GRACE_S = 1.2


def event_stream(answers: Iterator[str]) -> AbstractContextManager[Listener]:
    """Reserve standard output for events. What native libraries print goes to standard error.

    A `Wanted` event waits for the parent's answer.
    """
    sys.stdout.flush()
    stream = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)
    lock = threading.Lock()

    def send(event: Event) -> None:
        with lock, suppress(BrokenPipeError):
            stream.write(encode(event).encode() + b"\n")
        if isinstance(event, Wanted) and (failure := next(answers, "").strip()):
            raise DownloadError(failure)

    return nullcontext(send)


def lines_from_parent() -> Iterator[str]:
    """The lines of standard input. If that is a pipe, the engine stops when it is closed.

    That is how a parent cancels on any system, and why no engine outlives a parent that crashed.
    """
    lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
    mode = os.fstat(0).st_mode if sys.stdin else 0
    if not (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)):
        return iter(sys.stdin or ())
    # On Windows, loading a library hangs while a thread reads descriptor 0, so read a copy.
    pipe = os.fdopen(os.dup(0), "rb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def watch() -> None:
        for line in pipe:
            lines.put(line.decode("utf-8", "replace"))
        _thread.interrupt_main()
        lines.put(None)
        time.sleep(_GRACE_S)
        os._exit(130)

    threading.Thread(target=watch, daemon=True).start()
    return iter(lines.get, None)
