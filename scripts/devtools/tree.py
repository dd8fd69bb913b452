"""Which files of the repository are what."""

from __future__ import annotations

import importlib
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
LOCK = ROOT / "requirements.lock"
REQUIREMENTS = ROOT / "requirements.txt"

PRODUCT_FOLDERS = ("cli", "core", "models", "ui")
ROOT_DATA = ("metadata.txt", "requirements.txt", "*.svg", "*.png")
DOCUMENTS = ("LICENSE", "README.md")


def pyproject() -> dict[str, Any]:
    return tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))


def product(module: str) -> Any:
    """A module of this checkout that needs only the standard library."""
    if "cartodiff" not in sys.modules:
        # The package's folder may have any name.
        sys.modules["cartodiff"] = ModuleType("cartodiff")
        sys.modules["cartodiff"].__path__ = [str(ROOT)]
    return importlib.import_module(f"cartodiff.{module}")


def package_files(root: Path = ROOT) -> list[Path]:
    """The code and data of the package `cartodiff`, relative to the root."""
    found = [path for pattern in ("*.py", *ROOT_DATA) for path in root.glob(pattern)]
    for folder in PRODUCT_FOLDERS:
        found.extend(_files_in(root / folder))
    return sorted(path.relative_to(root) for path in found)


def shipped_files(root: Path = ROOT) -> list[Path]:
    """What the plugin zip holds, relative to the root."""
    documents = [Path(name) for name in DOCUMENTS if (root / name).is_file()]
    return sorted(package_files(root) + documents)


def product_modules(root: Path = ROOT) -> list[Path]:
    return [path for path in package_files(root) if path.suffix == ".py"]


def source_modules() -> list[Path]:
    """All Python but the tests, relative to the root."""
    tools = [path for folder in ("benchmarks", "scripts") for path in _files_in(ROOT / folder)]
    return product_modules() + sorted(p.relative_to(ROOT) for p in tools if p.suffix == ".py")


def runs_inside_qgis(module: Path) -> bool:
    return (
        module.as_posix() in ("__init__.py", "plugin.py", "core/__init__.py")
        or module.is_relative_to("ui")
        or module.is_relative_to("core/contract")
    )


def _files_in(folder: Path) -> Iterator[Path]:
    for path in folder.rglob("*"):
        parts = path.relative_to(folder).parts
        if path.is_file() and not any(p.startswith(".") or p == "__pycache__" for p in parts):
            yield path
