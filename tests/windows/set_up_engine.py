"""What Set Up the Engine does with a bundle, in the Python of an imitated QGIS for Windows."""

import json
import os
import sys
import types
from pathlib import Path

# As the `sitecustomize` of QGIS does.
os.add_dll_directory("C:/OSGeo4W/bin")
sys.modules["cartodiff"] = types.ModuleType("cartodiff")
sys.modules["cartodiff"].__path__ = [str(Path(__file__).resolve().parents[2])]

from cartodiff.core.contract import bundles, files, weights  # noqa: E402
from cartodiff.ui.engine import assembly, machine  # noqa: E402

bundle, environment = map(Path, sys.argv[1:])
downloads, computer = environment.with_name("downloads"), machine.this_machine()
machine.check_folder(environment.parent, computer)
offer = machine.offer_of(bundles.build_in(bundle), computer)
bundles.unpack(bundle, offer.build.files, downloads, lambda done: None)
bundles.unpack(bundle, weights.all_weights(), files.cache_folder(), lambda done: None)
assembly.assemble(offer.build.files, downloads, environment, os.environ, lambda: False)
files.remove_folder(downloads)
print(json.dumps({"python": str(assembly.python_in(environment)), "computer": repr(computer)}))
