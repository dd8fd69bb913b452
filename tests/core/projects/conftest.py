import shutil

import pytest


@pytest.fixture
def project(finished_project, tmp_path):
    """A copy of the finished project, with copies of its inputs beside it."""
    return shutil.copytree(finished_project.parent, tmp_path / "region") / finished_project.name
