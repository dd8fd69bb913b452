"""Check the plugin's Qt names against Qt 6, which QGIS 4 has and the tests' QGIS may not.

mypy follows each name through variables and base classes into PyQt6's own stubs. PyQt6 is never
imported, so no system library is needed. Names on QGIS's own classes cannot be seen this way.
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from .tree import product_modules, runs_inside_qgis


def unknown_names(root: Path) -> list[str]:
    """Return a line for each use of a name that PyQt6 lacks, such as an unscoped enum."""
    with tempfile.TemporaryDirectory() as name:
        package = Path(name) / "cartodiff"
        for module in filter(runs_inside_qgis, product_modules(root)):
            source = (root / module).read_text(encoding="utf-8").replace("qgis.PyQt", "PyQt6")
            (package / module).parent.mkdir(parents=True, exist_ok=True)
            # What was silenced for the ordinary type check must not be silenced here.
            (package / module).write_text(source.replace("type: ignore", ""), encoding="utf-8")
        (package / "__init__.py").touch()
        options = ["--config-file=", "--check-untyped-defs", "--output=json", "--no-error-summary"]
        answer = subprocess.run(
            [sys.executable, "-m", "mypy", *options, "cartodiff"],
            cwd=name,
            capture_output=True,
            text=True,
            check=False,
        )
    if answer.returncode not in (0, 1) or answer.stderr:
        raise RuntimeError(f"mypy could not check the Qt names:\n{answer.stdout}{answer.stderr}")
    errors = [json.loads(line) for line in answer.stdout.splitlines() if line.strip()]
    return [
        f"{Path(error['file']).relative_to('cartodiff')}:{error['line']}: {error['message']}"
        for error in errors
        if _is_about_a_missing_name(error["code"], error["message"])
    ]


def _is_about_a_missing_name(code: str | None, message: str) -> bool:
    if code in ("import-not-found", "import-untyped"):
        return "PyQt6" in message
    # PyQt6 declares most results as `X | None`; only what X lacks is of interest.
    if code == "union-attr":
        return not message.startswith('Item "None"')
    return code in ("attr-defined", "name-defined")
