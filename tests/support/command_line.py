"""The command line in this process, which spares a test the engine's start."""

import io
import subprocess
from contextlib import redirect_stderr, redirect_stdout
from unittest import mock

import pytest
from cartodiff.cli.main import main


def run_here(*arguments):
    """Like `subprocess.run`. Not for `--events`, which takes over the process's pipes."""
    with (
        mock.patch("sys.argv", ["cartodiff", *map(str, arguments)]),
        redirect_stdout(io.StringIO()) as out,
        redirect_stderr(io.StringIO()) as err,
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return subprocess.CompletedProcess(arguments, ended.value.code, out.getvalue(), err.getvalue())
