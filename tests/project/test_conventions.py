"""A class name means one thing in the source, and tests leave private names alone."""

import ast
from collections import defaultdict

import pytest
from devtools.tree import ROOT, product_modules

TREES = {module: ast.parse((ROOT / module).read_text("utf-8")) for module in product_modules()}
PATCHERS = {"setattr", "delattr", "setitem", "delitem", "patch", "object", "dict"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def private_parts(node):
    """In `"a._b.c"` or `a._b`. What a test's own class keeps in `self` is its own business."""
    if isinstance(node, ast.Constant | ast.Attribute):
        first, *rest = ast.unparse(node).strip("'").split(".")
        return [] if first == "self" else list(filter(is_private, [first, *rest]))
    return []


def patched_private_names(source):
    """Also in the scripts that a test holds as text, to run them in another process."""
    found = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] in PATCHERS:
            found += [name for argument in node.args[:2] for name in private_parts(argument)]
        elif isinstance(node, ast.Attribute) and not isinstance(node.ctx, ast.Load):
            found += private_parts(node)
        elif isinstance(node, ast.Constant) and "import " in str(node.value):
            try:
                found += patched_private_names(node.value)
            except SyntaxError:
                continue
    return found


def test_no_test_patches_a_private_name():
    found = {
        f"{path.relative_to(ROOT)}: {name}"
        for path in (ROOT / "tests").rglob("*.py")
        if not path.samefile(__file__)
        for name in patched_private_names(path.read_text("utf-8"))
    }
    assert not found, "Pass a parameter, use a larger input, or make the limit a public constant."


@pytest.mark.parametrize(
    ("source", "names"),
    [
        ("monkeypatch.setattr(tiles, '_LIMIT', 1)", ["_LIMIT"]),
        ("monkeypatch.setattr('cartodiff.core.tiles._LIMIT', 1)", ["_LIMIT"]),
        ("monkeypatch.setitem(tiles._TABLE, 'a', 1)", ["_TABLE"]),
        ("mock.patch.object(tiles, '_read')", ["_read"]),
        ("tiles._LIMIT = 1", ["_LIMIT"]),
        ("SCRIPT = 'import tiles; tiles._LIMIT = 1'", ["_LIMIT"]),
        ("monkeypatch.setattr(tiles, 'LIMIT', 1)", []),
        ("self._window = 1", []),
    ],
)
def test_a_patch_is_recognised(source, names):
    assert patched_private_names(source) == names


def test_no_class_name_is_defined_twice():
    modules = defaultdict(list)
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                modules[node.name].append(module.as_posix())
    assert {name: found for name, found in modules.items() if len(found) > 1} == {}


def test_no_file_is_made_in_a_private_folder_beside_the_users_own():
    """On Windows it would stay its owner's alone. `contract.files.scratch_folder` is the way."""
    found = {
        module.as_posix()
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call)
        and ast.unparse(node.func).endswith(("TemporaryDirectory", "mkdtemp", "mkstemp"))
        and any(keyword.arg == "dir" for keyword in node.keywords)
    }
    assert found == {"ui/engine/assembly.py"}
