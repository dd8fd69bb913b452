import pytest
from cartodiff.core.contract.errors import UserError
from cartodiff.core.contract.profile import Profile, Rule, read_profile, write_profile
from cartodiff.core.contract.units import Mmu
from cartodiff.core.styles.palette import default_legend

TEXT = """\
# For the delta
[profile]
name = Delta
mmu = 0,5 ha
min width = 10 m

[sets]
grün = crop, "grass, wet"

[ignore]
grün -> water  # paddy
[mmu]
* -> building = 100 m²
[min width]
* -> road = 6 m
[map mmu]
road, building = 0 m²
* = 1 ha
"""
MEANING = Profile(
    "Delta",
    Mmu(0.5, "ha"),
    10,
    sets=(("grün", ("crop", "grass, wet")),),
    ignore=(Rule("grün", "water"),),
    mmus=(Rule("*", "building", mmu=Mmu(100, "m2")),),
    min_widths=(Rule("*", "road", min_width_m=6),),
    map_mmus=(("road", Mmu(0, "m2")), ("building", Mmu(0, "m2")), ("*", Mmu(1, "ha"))),
)


def read(tmp_path, content):
    path = tmp_path / "rules.ini"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_profile(str(path))


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("->", "→"),
        TEXT.replace(" = ", "\xa0=\t"),
        TEXT.replace('"grass, wet"', "“grass, wet”"),
        TEXT.replace("[ignore]", " [ Ignore ] ").replace("min width", "Min_Width"),
    ],
)
def test_a_profile_reads_the_same_however_it_was_typed(tmp_path, content):
    assert read(tmp_path, content) == MEANING


@pytest.mark.parametrize("name", ["a -> b", 'x = "1", #2', "[mmu]", "just inside town", "a;b"])
def test_any_class_name_survives_writing(tmp_path, name):
    rule, mask = Rule(name, name), str(tmp_path / "a #1.gpkg") + "|layername=b"
    rules = {"ignore": (rule, Rule("a", name, mask)), "mmus": (Rule(name, "a", mmu=Mmu(3, "px")),)}
    rules |= {"min_widths": (Rule(name, "a", min_width_m=0),), "map_mmus": ((name, Mmu(0, "ha")),)}
    profile = Profile(
        name, None, 2.5, ((name, (name,)),), groups=((name, "b"),), protected=(name,), **rules
    )
    write_profile(profile, tmp_path / "rules.ini")
    assert read_profile(str(tmp_path / "rules.ini")) == profile


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("[ignored things]", "no such section"),
        ("mnu = 5 ha", "no such setting"),
        ("mmu = 5", "no known unit"),
        ("format = 3", "newer Cartodiff"),
        ("[flag]\ncrop, water", "not one transition"),
        ("[map mmu]\ncrop -> water = 1 ha", "not transitions"),
        ("[min width]\n* -> road = 1 ha", "not in metres"),
        ("[flag]\ncrop ->", "is missing"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, line, message):
    with pytest.raises(UserError, match=rf"rules\.ini, line \d.*{message}"):
        read(tmp_path, line)


def test_an_empty_file_is_no_profile(tmp_path):
    with pytest.raises(UserError, match="is empty"):
        read(tmp_path, "\n")


def test_shipped_profiles():
    corine, atlas = read_profile("CORINE"), read_profile("Urban Atlas")
    assert (corine.mmu, corine.min_width_m) == (Mmu(5, "ha"), 100)
    assert (atlas.mmu, atlas.min_width_m) == (Mmu(0.25, "ha"), 10)
    into_urban = atlas.mmus[-1]
    assert into_urban.mmu == Mmu(0.1, "ha")
    assert atlas.transitions(into_urban, default_legend(["11100", "21000"])) == [(1, 0)]
    assert atlas.transitions(into_urban, default_legend(["Forest", "Buildings"])) == [(0, 1)]


def test_the_map_has_an_mmu_of_its_own_by_class():
    def sizes(profile, *values):
        return list(map(str, read_profile(profile).map_mmu_by_class(default_legend(list(values)))))

    assert sizes("corine", "112", "512") == ["25ha", "25ha"]
    assert sizes("urban-atlas", "11100", "12220", "21000") == ["0.25ha", "0m2", "1ha"]
    assert Profile().map_mmu_by_class(default_legend(["a"])) == [None]


def test_a_rule_for_a_field_may_stand_in_quotes(tmp_path):
    (tmp_path / "a.ini").write_text('[fields]\nname = "clear"\nsrc = source "Flight 7"\n')
    rules = read_profile(str(tmp_path / "a.ini")).fields
    assert [(rule.rule, rule.text) for rule in rules] == [("clear", ""), ("source", "Flight 7")]


def test_a_hash_in_the_text_of_an_expression_starts_no_comment(tmp_path):
    lines = "name = expression 'lot #' || class  # Bob's idea\nsrc = source Bob's  # it's his"
    (path := tmp_path / "a.ini").write_text(f"[fields]\n{lines}\n")
    profile = read_profile(str(path))
    assert [rule.text for rule in profile.fields] == ["'lot #' || class", "Bob's"]
    write_profile(profile, path)
    assert read_profile(str(path)) == profile
