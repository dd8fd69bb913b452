"""The rules that keep the tree easy to follow. docs/architecture.md gives their reasons."""

import ast
import graphlib
import re
from collections import defaultdict
from pathlib import Path

import pytest
from cartodiff.core.contract import methods
from devtools.tree import ROOT, product_modules

# The packages of `core`. Each may import only those before it.
ORDER = (
    *("contract", "arrays", "reporting", "http_client", "pretrained"),
    *("tiling", "styles", "inputs", "outputs", "alignment"),
    *("inference", "training", "comparison", "outlines", "results", "review", "accuracy"),
    *("update", "report", "pipeline", "methods", "projects", "demo"),
)
TREES = {
    path: ast.parse((ROOT / path).read_text(encoding="utf-8"))
    for path in map(Path, product_modules())
}
PACKAGES = {path.parent.parts for path in TREES}
CONSTANTS = {"LAND_COVER", "DAMAGE", "SEGMENTS", "BUILDINGS"}
# A step's own modules are about no method, and take no method's jobs.
METHOD_MODULE = re.compile(r"land_cover|damage|segment|building|xview|xbd")


def imported(path, tree):
    """All that a module takes from the product, each as its parts from the root."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = (*path.parts[: -node.level], *filter(None, (node.module or "").split(".")))
            yield from ((*base, alias.name) for alias in node.names)


def unit_of(parts):
    """The package that holds something. A module directly in `core` or `ui` stands for itself."""
    package = next(parts[:end] for end in range(len(parts), -1, -1) if parts[:end] in PACKAGES)
    return ".".join(parts[: len(package) + 1] if package in {(), ("core",), ("ui",)} else package)


def methods_named_in(path, tree):
    found = [own[-1] for own in imported(path, tree) if METHOD_MODULE.search("/".join(own[:-1]))]
    found += [own[-1] for own in imported(path, tree) if own[-2:-1] == ("methods",)]
    named = [name for name in found if name not in {"METHODS", "MethodSpec", "DEFAULT_METHOD"}]
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and node.attr in CONSTANTS:
            named.append(node.attr)
        if isinstance(node, ast.Compare):
            texts = (own.value for own in ast.walk(node) if isinstance(own, ast.Constant))
            named += [text for text in texts if text in methods.METHODS]
    return named


def test_no_packages_import_each_other_in_a_circle():
    needs = defaultdict(set)
    for path, tree in TREES.items():
        own = unit_of(path.with_suffix("").parts)
        others = {unit_of(parts) for parts in imported(path, tree)}
        needs[own] |= {other for other in others if other != own}
    graphlib.TopologicalSorter(needs).prepare()


def test_imports_in_the_engine_run_one_way_so_that_nothing_below_the_methods_imports_them():
    backwards = [
        f"{path}: {'.'.join(parts)}"
        for path, tree in TREES.items()
        if path.parts[0] == "core" and path != Path("core/__init__.py")
        for parts in imported(path, tree)
        if ORDER.index(parts[1]) > ORDER.index(Path(path.parts[1]).stem)
    ]
    assert not backwards


def test_no_shared_step_names_a_method():
    steps = [("core", name) for name in ORDER[1 : ORDER.index("methods")]] + [("ui", "review")]
    shared = {path: tree for path, tree in TREES.items() if path.parts[:2] in steps}
    assert len(shared) > 50
    assert not [path for path in shared if METHOD_MODULE.search(path.stem)]
    assert not {path: names for path in shared if (names := methods_named_in(path, shared[path]))}


@pytest.mark.parametrize(
    "source",
    [
        "from ..contract.methods import DAMAGE",
        "from ..contract import methods\nmethods.SEGMENTS",
        "from ..contract.damage_levels import LEGEND",
        "result.has(results.DAMAGE)",
        "if result.method.name in ('land-cover', 'segments'): pass",
    ],
)
def test_each_way_of_naming_a_method_is_noticed(source):
    assert methods_named_in(Path("core/review/step.py"), ast.parse(source))
