"""Scan files with Bandit and detect-secrets, as QGIS's official repository scans an upload."""

from __future__ import annotations

import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

# The Bandit tests that the repository only warns of, or has switched off. The rest block a release.
_NOT_BLOCKING = (
    *("B101", "B104", "B108", "B110", "B112", "B113", "B303", "B308", "B310", "B311", "B313"),
    *("B314", "B315", "B316", "B317", "B318", "B319", "B324", "B403", "B404", "B405", "B406"),
    *("B407", "B408", "B409", "B411", "B504", "B508", "B509", "B603", "B606", "B607", "B608"),
    *("B614", "B702", "B703", "B704"),
)


def unsafe_code(root: Path, modules: Sequence[Path]) -> list[str]:
    """Findings that block a release. They cannot be waived, so `nosec` comments do not count."""
    options = ["--quiet", "--exit-zero", "--format=json", "--ignore-nosec"]
    report = _report(root, "bandit", *options, f"--skip={','.join(_NOT_BLOCKING)}", *modules)
    return [f"{error['filename']}: {error['reason']}" for error in report["errors"]] + [
        f"{found['filename']}:{found['line_number']}: {found['test_id']} {found['issue_text']}"
        for found in report["results"]
    ]


def secrets(root: Path, files: Sequence[Path]) -> list[str]:
    """Mark a public checksum with the comment `pragma: allowlist secret`."""
    # Verifying would send each finding to the service that it seems to belong to.
    report = _report(root, "detect_secrets", "--cores=1", "scan", "--no-verify", *files)
    return [
        f"{file}:{found['line_number']}: {found['type']}"
        for file, findings in report["results"].items()
        for found in findings
    ]


def _report(root: Path, tool: str, *arguments: str | Path) -> Any:
    command: list[str | Path] = [sys.executable, "-P", "-m", tool, *arguments]
    return json.loads(subprocess.run(command, cwd=root, stdout=subprocess.PIPE, check=True).stdout)
