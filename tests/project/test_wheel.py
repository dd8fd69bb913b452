import os
import shutil
import subprocess
import sys
import zipfile

import pytest
from devtools.tree import ROOT, package_files, product_modules, pyproject, shipped_files

PROFILE = "core/some_data/profile.ini"
UNSHIPPED = ("tests/test_x.py", "scripts/x.py", "benchmarks/x.py", "core/__pycache__/x.pyc")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from a copy, since a stale build/ in the checkout would ship deleted files."""
    source = tmp_path_factory.mktemp("checkout")
    for file in (*shipped_files(), "pyproject.toml"):
        (source / file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / file, source / file)
    for file in (PROFILE, *UNSHIPPED):
        (source / file).parent.mkdir(exist_ok=True)
        (source / file).touch()
    # `build` makes the wheel from a source archive, which proves that complete too.
    subprocess.run([sys.executable, "-m", "build", "--no-isolation", source], check=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as archive:
        yield archive


def test_the_list_of_packages_matches_the_tree():
    in_tree = {".".join(("cartodiff", *module.parent.parts)) for module in product_modules()}
    assert pyproject()["tool"]["setuptools"]["packages"] == sorted(in_tree)


def test_the_wheel_holds_all_code_and_data_and_nothing_else(wheel):
    held = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert held == {f"cartodiff/{file}" for file in (*package_files(), PROFILE)}


def test_the_installed_command_runs_outside_the_checkout(wheel, tmp_path):
    site = tmp_path / "site"
    install = ["install", "--quiet", "--no-index", "--no-deps", "--target", site, wheel.filename]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)

    def output(*command):
        env = {**os.environ, "PYTHONPATH": str(site)}
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True)

    # The checkout is importable too, and must not be what answers.
    where = output(sys.executable, "-c", "import cartodiff.cli.main as m; print(m.__file__)")
    assert where.startswith(str(site))
    assert "detect" in output(sys.executable, site / "bin" / "cartodiff", "--help")
