"""The command line's entry: it reads a job, runs it, and turns its ending into an exit status."""

from __future__ import annotations

import atexit
import gc
import io
import json
import sys
import traceback
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import NoReturn

import click

from ..core.contract.errors import Cancelled, UserError, is_out_of_memory
from ..core.contract.events import Failed, Listener
from ..core.contract.options import Job, flag
from ..core.contract.redaction import without_secrets
from .commands import run_job
from .parsing import EVENTS, cartodiff
from .pipes import event_stream, lines_from_parent

_SUCCESS, _FAULT, _MISTAKE, _CANCELLED = 0, 1, 2, 130
_SERVE = "serve"


def main() -> NoReturn:
    # Redirected on Windows, it takes only the system's code page, and a class may have any name.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # A last search for garbage among the libraries' objects would delay the end by up to a second.
    atexit.register(gc.freeze)
    arguments = sys.argv[1:]
    if arguments in ([_SERVE], [EVENTS, _SERVE]):
        sys.exit(_serve())
    if arguments[:1] == [EVENTS]:
        sys.exit(_run(arguments, event_stream(lines_from_parent())))
    sys.exit(_run(arguments, None))


def _serve() -> int:
    """Take jobs from standard input, one JSON list of arguments a line, until it closes."""
    jobs = lines_from_parent()
    stream = event_stream(jobs)
    try:
        for line in jobs:
            try:
                arguments = [str(word) for word in json.loads(line)]
            except (ValueError, TypeError):
                arguments = []
            if _run(arguments, stream) == _CANCELLED:
                break
    except KeyboardInterrupt:
        pass
    return _SUCCESS


def _run(arguments: Sequence[str], stream: AbstractContextManager[Listener] | None) -> int:
    try:
        job = cartodiff.main(list(arguments), "cartodiff", standalone_mode=False)
    except click.ClickException as error:
        if stream is None:
            error.show(shown := io.StringIO())
            sys.stderr.write(without_secrets(shown.getvalue()))
        else:
            with stream as listener:
                listener(Failed(error.format_message()))
        return _MISTAKE
    if not isinstance(job, Job):  # --help and --version have answered already.
        return _SUCCESS
    if stream is None:
        from .terminal import terminal

        stream = terminal()
    with stream as listener:
        return _attempt(job, listener)


def _attempt(job: Job, listener: Listener) -> int:
    try:
        listener(run_job(job, listener))
    except (KeyboardInterrupt, Cancelled):
        return _CANCELLED
    except UserError as error:
        listener(Failed(str(error), error.details, error.code))
        return _MISTAKE
    except Exception as error:
        message = _no_memory(job) if is_out_of_memory(error) else _bug(error)
        listener(Failed(message, traceback.format_exc()))
        return _FAULT
    return _SUCCESS


def _no_memory(job: Job) -> str:
    savings = {"area": "a smaller", "resolution": "a coarser"}
    offered = [f"{how} {flag(name)}" for name, how in savings.items() if name in job.options()]
    further = f" If that is not enough, choose {' or '.join(offered)}." if offered else ""
    return f"The computer ran out of memory. Close other programs, and start again.{further}"


def _bug(error: Exception) -> str:
    cause = f"Cartodiff failed unexpectedly ({type(error).__name__}: {error})."
    return f"{cause} Please report it with the details."
