"""Talk to the developer and start other programs."""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

Command = Sequence[str | Path]


def in_ci() -> bool:
    return os.environ.get("CI", "").lower() in ("true", "1")


def say(message: str) -> None:
    print(f"==> {message}", file=sys.stderr, flush=True)


def shout(*lines: str) -> None:
    """Print something that must not be lost among the output of other programs."""
    rule = "!" * 79
    print(rule, *(f"!! {line}" for line in lines), rule, sep="\n", file=sys.stderr, flush=True)


def child_environment(extra: Mapping[str, str] | None = None) -> dict[str, str]:
    """Our environment, less what would let another Python's packages into the child."""
    kept = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "PYTHONHOME")}
    return {**kept, "ORT_DISABLE_TELEMETRY": "1", **(extra or {})}


def run(
    command: Command,
    *,
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
    quiet: bool = False,
) -> int:
    """Run a program and return its exit status. `env` is added to the environment."""
    output = subprocess.DEVNULL if quiet else None
    return subprocess.run(
        command, cwd=cwd, env=child_environment(env), stdout=output, stderr=output, check=False
    ).returncode


def require(
    command: Command, *, cwd: Path | None = None, env: Mapping[str, str] | None = None
) -> None:
    """Run a program, and stop if it fails."""
    if run(command, cwd=cwd, env=env) != 0:
        raise SystemExit(f"This command failed: {shlex.join(map(str, command))}")
