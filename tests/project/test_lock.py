from devtools.tree import LOCK, REQUIREMENTS, pyproject
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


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
