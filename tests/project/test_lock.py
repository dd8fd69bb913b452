import re

import pytest
from cartodiff.core.contract.builds import BUILDS
from devtools.tree import LOCK, REQUIREMENTS, pyproject
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name, parse_wheel_filename


def lines(path):
    return [line for line in path.read_text().splitlines() if line and not line.startswith("#")]


def test_the_lock_holds_plain_pins_that_work_on_any_machine():
    for pin in map(Requirement, lines(LOCK)):
        assert [(s.operator, "+" in s.version) for s in pin.specifier] == [("==", False)], pin


def test_the_lock_satisfies_every_declared_dependency():
    pins = [Requirement(line) for line in lines(LOCK)]
    dev = pyproject()["project"]["optional-dependencies"]["dev"]
    for wanted in map(Requirement, lines(REQUIREMENTS) + dev):
        name = canonicalize_name(wanted.name)
        versions = [next(iter(pin.specifier)).version for pin in pins if pin.name == name]
        assert versions, f"{name} is not locked. Run scripts/lock."
        assert all(v in wanted.specifier for v in versions), f"{wanted}: run scripts/lock."


@pytest.mark.parametrize("build", BUILDS.values(), ids=BUILDS)
def test_a_build_has_the_locked_versions_from_their_public_homes(build):
    hosts = {"conda.anaconda.org", "files.pythonhosted.org", "download.pytorch.org"}
    assert {file.url.split("/")[2] for file in build.files} <= hosts
    assert all(re.fullmatch("[0-9a-f]{64}", file.sha256) for file in build.files)
    assert build.files[0].name.startswith("micromamba-")
    wheels = [parse_wheel_filename(f.name) for f in build.files if f.name.endswith(".whl")]
    versions = {name: version for name, version, _, _ in wheels}
    runtimes = [name for name in versions if name.startswith("onnxruntime")]
    assert len(runtimes) == 1
    for wanted in map(Requirement, [*lines(REQUIREMENTS), "distributed", "pip"]):
        name = runtimes[0] if wanted.name.startswith("onnxruntime") else wanted.name
        assert versions[canonicalize_name(name)] in wanted.specifier
    for pin in map(Requirement, lines(LOCK)):
        assert pin.name not in versions or versions[pin.name] in pin.specifier, "Run scripts/lock."
