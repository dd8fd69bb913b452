import pytest
from cartodiff.core.contract.class_table import Match, read_class_table, write_class_table
from cartodiff.core.contract.errors import UserError

MATCHES = (Match("tree", "Forêt"), Match("water", "05"), Match("car", ""))


@pytest.mark.parametrize(
    "content",
    [
        "model_class,map_class\ntree,Forêt\nwater,05\ncar,".encode(),
        "sep=;\r\nModel class;Map class\r\ntree;Forêt\r\n;\r\nwater;05\r\ncar\r\n".encode("cp1252"),
        "Classes\n\nnote\tmap_class\tmodel_class\nx\tForêt\ttree\n\t05\twater\n\t\tcar".encode(
            "utf-16"
        ),
        '```csv\n model_class , map_class\ntree, "Forêt"\nwater ,05,,\ncar,\n```\n'.encode(),
    ],
)
def test_a_table_as_people_save_it(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content)
    assert read_class_table(tmp_path / "t.csv") == MATCHES


def test_any_name_comes_back_and_none_is_a_formula(tmp_path):
    matches = tuple(Match(name, name) for name in ("=1+1", "-1", "'=x", "'s", 'a,"b";c', "林地"))
    write_class_table(tmp_path / "t.csv", matches)
    assert read_class_table(tmp_path / "t.csv") == matches
    assert "\n'=1+1,'=1+1\n" in (tmp_path / "t.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("tree,Forest\n", "lacks the columns"),
        ("model_class,map_class\ntree,Forest, dense\n", "Line 2 .* more cells"),
        ("model_class,map_class\n\n,Forest\n", "Line 3 .* no class of the model"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, text, words):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(UserError, match=words):
        read_class_table(tmp_path / "t.csv")
