import pytest
from cartodiff.core.contract.errors import UserError
from cartodiff.core.demo.folder import claim


def test_a_folder_can_be_claimed_again(tmp_path):
    folder = tmp_path / "new" / "demo"
    claim(folder)
    (folder / "notes.txt").write_text("mine")
    claim(folder)
    assert (folder / "notes.txt").read_text() == "mine"


def test_someone_elses_folder_is_left_alone(tmp_path):
    (tmp_path / "map.gpkg").write_text("a year's work")
    with pytest.raises(UserError, match="not the demo's"):
        claim(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["map.gpkg"]


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "demo").touch()
    with pytest.raises(UserError, match="Cannot use"):
        claim(tmp_path / "demo")
