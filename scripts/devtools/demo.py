"""scripts/demo"""

from __future__ import annotations

import os
from typing import NoReturn

from . import environment
from .console import child_environment


def main(arguments: list[str]) -> NoReturn:
    cartodiff = environment.prepare(dev=False).with_name("cartodiff")
    # Replace this process, so that Ctrl+C and the exit status are the engine's own.
    os.execve(cartodiff, [str(cartodiff), "demo", *arguments], child_environment())
