import re
import subprocess
import sys
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from devtools.import_rules import imports, violations
from devtools.tree import REQUIREMENTS, ROOT, product_modules, pyproject

SOURCES = {module: (ROOT / module).read_text(encoding="utf-8") for module in product_modules()}


def test_the_tree_keeps_the_rules():
    found = [line for module, source in SOURCES.items() for line in violations(module, source)]
    assert not found, "\n".join(found)


def test_every_imported_library_is_a_declared_dependency():
    def canonical(name):
        return re.sub(r"[-_.]+", "-", name).lower()

    lines = [REQUIREMENTS.read_text(), *pyproject()["project"]["optional-dependencies"]["cluster"]]
    declared = set(map(canonical, re.findall(r"^[\w.-]+", "\n".join(lines), re.MULTILINE)))
    providers = packages_distributions()
    undeclared = {
        f"{module}: {found.top}"
        for module, source in SOURCES.items()
        for found in imports(module, source)
        if found.is_library
        and found.top not in ("qgis", "osgeo")
        and declared.isdisjoint(map(canonical, providers.get(found.top, [])))
    }
    assert not undeclared, f"Not in requirements.txt: {sorted(undeclared)}"


def test_the_command_line_and_the_api_load_without_torch():
    code = "import sys, cartodiff.api, cartodiff.cli.main; sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-P", "-c", code], check=True)


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("__init__.py", "import os"),
        ("__init__.py", "from .plugin import CartodiffPlugin"),
        ("plugin.py", "import numpy"),
        ("ui/dialog.py", "from PyQt5.QtCore import Qt"),
        ("ui/dialog.py", "def run():\n    from ..core import grid"),
        ("ui/panels/map.py", "from ...core.contractor import x"),
        ("core/__init__.py", "import numpy"),
        ("core/contract/units.py", "import numpy"),
        ("core/contract/units.py", "from ..grid import Grid"),
        ("core/arrays.py", "def run():\n    import torch.nn"),
        ("core/arrays.py", "from qgis.core import QgsProject"),
        ("core/arrays.py", "import PyQt6"),
        ("core/arrays.py", "from osgeo import gdal"),
        ("core/arrays.py", "from .. import models"),
        ("core/inputs/__init__.py", "from ...cli import main"),
        ("core/arrays.py", "from cartodiff.core import arrays"),
        ("models/trainer.py", "from ..cli import main"),
        ("cli/train.py", "from ..models import training"),
        ("cli/train.py", "class Train:\n    import torch"),
        ("cli/train.py", "if TYPE_CHECKING:\n    pass\nelse:\n    import torch"),
        ("cli/train.py", "from ..ui import dialog"),
        ("api.py", "from .models import training"),
        ("stray.py", ""),
    ],
)
def test_forbidden(module, source):
    assert len(violations(Path(module), source)) == 1


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("__init__.py", "def classFactory(iface):\n    from .plugin import CartodiffPlugin"),
        ("plugin.py", "import json\nfrom qgis.core import Qgis\nfrom .ui import dialog"),
        ("ui/panels/map.py", "from ...core import contract\nfrom .. import dialog"),
        ("core/inputs/__init__.py", "import numpy\nfrom ..grid import Grid"),
        ("models/trainer.py", "import torch\nfrom ..core.tiling.grid import Grid"),
        ("cli/train.py", "def run():\n    from ..models import training"),
        ("cli/train.py", "if TYPE_CHECKING:\n    from ..models.training import Recipe"),
        ("api.py", "from .cli import detect\nfrom .core.contract import jobs"),
    ],
)
def test_allowed(module, source):
    assert violations(Path(module), source) == []
