"""Run a program as a child process, hear its output, and stop it on request.

This blocks, so it belongs on a worker thread. It needs no event loop, which Processing lacks.
"""

from __future__ import annotations

import os
import queue
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ...core.contract.errors import Cancelled, UserError

IsCancelled = Callable[[], bool]

PYTHON_OPTIONS = ("-I", "-X", "utf8")
NO_WINDOW: int = getattr(subprocess, "CREATE_NO_WINDOW", 0)

_POLL_S = 0.05
_KEPT_LINES = 200


@dataclass(frozen=True)
class Exit:
    """How a child ended, with the last lines of its two streams."""

    status: int
    stdout: str
    stderr: str


def run_program(
    command: Sequence[str | Path],
    variables: Mapping[str, str],
    *,
    is_cancelled: IsCancelled,
    on_line: Callable[[str], str | None] = lambda line: None,
    on_idle: Callable[[], None] = lambda: None,
    grace_s: float = 0.0,
    folder: Path | None = None,
) -> Exit:
    """Run to the end, or raise Cancelled once the child is gone.

    The child's stdin stays open while it is wanted. On cancelling it is closed, and the child has
    `grace_s` to clean up before it is killed. What `on_line` returns is sent to it as a line.
    """
    process = _start(command, variables, folder)
    # Not SimpleQueue, whose `get` can miss its timeout on a busy machine and then waits for ever.
    lines: queue.Queue[str] = queue.Queue()
    stdout: deque[str] = deque(maxlen=_KEPT_LINES)
    stderr: deque[str] = deque(maxlen=_KEPT_LINES)
    readers = [_drain(process.stdout, lines.put), _drain(process.stderr, stderr.append)]

    def hear(line: str) -> None:
        stdout.append(line)
        answer = on_line(line)
        if answer is not None and process.stdin and not process.stdin.closed:
            with suppress(OSError):
                print(answer, file=process.stdin, flush=True)

    try:
        while process.poll() is None:
            if is_cancelled():
                raise Cancelled
            try:
                hear(lines.get(timeout=_POLL_S))
            except queue.Empty:
                on_idle()
    finally:
        _stop(process, grace_s)
    for reader in readers:
        # Bounded, because a grandchild that outlives the child keeps the pipes open.
        reader.join(timeout=2)
    while not lines.empty():
        hear(lines.get())
    return Exit(process.returncode, "\n".join(stdout), "\n".join(stderr.copy()))


def _start(
    command: Sequence[str | Path], variables: Mapping[str, str], folder: Path | None
) -> subprocess.Popen[str]:
    try:
        return subprocess.Popen(
            list(map(str, command)),
            cwd=folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=variables,
            encoding="utf-8",
            errors="replace",
            start_new_session=True,
            creationflags=NO_WINDOW,
        )
    except OSError as error:
        raise cannot_start(Path(command[0]), str(error.strerror)) from error


def cannot_start(program: Path, reason: str) -> UserError:
    return UserError(
        f"{program} cannot be started ({reason}).",
        "Choose another Python under Raster ▸ Cartodiff ▸ Set Up the Engine. If programs may not "
        "run from that folder, set the variable CARTODIFF_HOME to one from which they may.",
    )


def _drain(stream: Iterable[str] | None, take: Callable[[str], None]) -> threading.Thread:
    """Read on a thread of its own: a child whose pipe is full stands still."""

    def read() -> None:
        for line in stream or ():
            take(line.rstrip("\n"))

    thread = threading.Thread(target=read, daemon=True)
    thread.start()
    return thread


def _stop(process: subprocess.Popen[str], grace_s: float) -> None:
    if process.stdin:
        with suppress(OSError):
            process.stdin.close()
    try:
        process.wait(timeout=grace_s)
    except subprocess.TimeoutExpired:
        if sys.platform != "win32":
            # The whole group, so that the child's own children go with it.
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait()
