"""Run the demo from the last commit as users get it: as a wheel, through git, and as the zip."""

from __future__ import annotations

import argparse
import tempfile
import zipfile
from pathlib import Path

from . import environment, plugin_zip
from .console import Command, require, say
from .tree import LOCK, ROOT


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="scripts/check-release",
        description=__doc__,
        epilog="Other options, such as --minutes 0.2, go to `cartodiff demo`.",
    )
    parser.add_argument(
        "--newest", action="store_true", help="ignore the lock, as a user's pip does"
    )
    options, demo_options = parser.parse_known_args(arguments)

    with tempfile.TemporaryDirectory(prefix="cartodiff-release-") as name:
        scratch = Path(name)
        # A clone holds neither uncommitted files nor a stale build/ folder.
        clone = scratch / "clone"
        require(["git", "clone", "--quiet", ROOT, clone])
        python = environment.create(scratch / "venv")
        environment.install_cpu_torch(python)
        pip: Command = [python, "-m", "pip", "--quiet", "--disable-pip-version-check"]
        pins = [] if options.newest else [f"--constraint={LOCK}"]
        install: Command = [*pip, "install", *pins]
        uninstall: Command = [*pip, "uninstall", "--yes", "cartodiff"]

        def demo(label: str, engine: Command) -> None:
            say(f"The demo from the {label}")
            folder = Path(tempfile.mkdtemp(dir=scratch))
            require([*engine, "demo", "--out", folder / "demo", *demo_options], cwd=folder)

        require([*pip, "wheel", "--no-deps", "--wheel-dir", scratch, clone])
        require([*install, next(scratch.glob("cartodiff-*.whl"))])
        demo("wheel", [python.with_name("cartodiff")])
        require(uninstall)

        require([*install, f"git+{ROOT.as_uri()}"])
        demo("git install", [python.with_name("cartodiff")])
        require(uninstall)

        with zipfile.ZipFile(plugin_zip.build(clone, scratch)) as archive:
            archive.extractall(scratch / "plugins")
        demo("plugin zip", [python, "-I", scratch / "plugins" / "cartodiff" / "__main__.py"])
    say("The wheel, the git install and the plugin zip all ran the demo.")
    return 0
