import pytest
from cartodiff.core.contract.class_table import Match, read_class_table, write_class_table
from cartodiff.core.contract.errors import UserError
from cartodiff.core.contract.legend import LandClass, Legend
from cartodiff.core.contract.profile import Profile, read_profile, write_profile

TEXT = '{"classes": [{"value": 1, "name": "Forêt", "colour": "#38A800"}]}'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_legend_as_editors_save_it(tmp_path, encoding):
    (tmp_path / "a.json").write_text(TEXT, encoding)
    assert Legend.read(tmp_path / "a.json") == Legend((LandClass("1", "Forêt", "#38a800"),))


def test_a_missing_key_is_named(tmp_path):
    (tmp_path / "a.json").write_text(TEXT.replace("colour", "color"), "utf-8")
    with pytest.raises(UserError, match="'colour' is missing"):
        Legend.read(tmp_path / "a.json")


@pytest.mark.parametrize("name", ["Forêt\xa0dense", "For\u200bêt"])
def test_typed_files_can_name_a_class_with_unseen_characters(tmp_path, name):
    legend = Legend((LandClass(name, name, "#38a800"),))
    write_profile(Profile(protected=(name,), name="a"), tmp_path / "a.ini")
    profile = read_profile(str(tmp_path / "a.ini"))
    assert profile.classes(profile.protected, legend) == {0}
    write_class_table(tmp_path / "a.csv", [Match("tree", name)])
    assert legend.find(read_class_table(tmp_path / "a.csv")[0].map_class) == 0
