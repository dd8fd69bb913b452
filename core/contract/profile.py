"""What a mapping specification says about changes. docs/profiles.md describes the text form."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from .errors import UserError
from .field_rules import FieldRule, parse_field_rule
from .formats import check_version
from .legend import Legend, class_key
from .sources import split_source
from .typed_text import read_typed
from .units import Mmu, parse_metres

# Format 2 added the map's own minimum mapping unit, widths by transition, and rules for fields.
PROFILE_FORMAT = 2

_SHIPPED = Path(__file__).with_name("profiles")
_SECTIONS = (
    *("profile", "sets", "ignore", "flag", "groups", "protected", "buildings"),
    *("mmu", "min width", "map mmu", "fields"),
)
_QUOTED = r'"(?:[^"]|"")*"|[“„][^“”]*[”“]'
_ARROW = r"[-–—=]+>|→"
_COMMA = r"[,;\t]"
_INSIDE = r"\sinside\s"
_COMMENT = r"(?:^|\s)#|^\s*;"


@dataclass(frozen=True)
class Rule:
    """The transitions from one set of classes to another.

    Each side names a class by value or name, a set of the profile, or a pattern in which `*` stands
    for any text. `mask` limits an ignored transition to a polygon layer or raster.
    """

    earlier: str
    later: str
    mask: str | None = None
    mmu: Mmu | None = None
    min_width_m: float | None = None


@dataclass(frozen=True)
class Profile:
    """In `mmus`, `min_widths` and `map_mmus`, the first rule that fits applies.

    `mmu` and `mmus` are for changes. `map_mmus` are for the map's own polygons, by class.
    """

    name: str = ""
    mmu: Mmu | None = None
    min_width_m: float | None = None
    sets: tuple[tuple[str, tuple[str, ...]], ...] = ()
    ignore: tuple[Rule, ...] = ()
    flag: tuple[Rule, ...] = ()
    groups: tuple[tuple[str, ...], ...] = ()
    protected: tuple[str, ...] = ()
    buildings: tuple[str, ...] = ()
    mmus: tuple[Rule, ...] = ()
    min_widths: tuple[Rule, ...] = ()
    map_mmus: tuple[tuple[str, Mmu], ...] = ()
    fields: tuple[FieldRule, ...] = ()

    def map_mmu_by_class(self, legend: Legend) -> list[Mmu | None]:
        """By position in a legend, the smallest polygon of the map. None where no rule fits."""
        found: dict[int, Mmu] = {}
        for word, mmu in reversed(self.map_mmus):
            found.update(dict.fromkeys(self.classes((word,), legend), mmu))
        return [found.get(position) for position in range(len(legend))]

    def classes(self, words: tuple[str, ...], legend: Legend) -> set[int]:
        """The positions in a legend that these words name."""
        sets = {class_key(name): members for name, members in self.sets}
        members = (member for word in words for member in sets.get(class_key(word), (word,)))
        return {position for member in members for position in self._matches(member, legend)}

    def transitions(self, rule: Rule, legend: Legend) -> list[tuple[int, int]]:
        earlier, later = (self.classes((side,), legend) for side in (rule.earlier, rule.later))
        return [(a, b) for a in sorted(earlier) for b in sorted(later) if a != b]

    def check(self, legend: Legend) -> None:
        """Raise if the profile names a class that the legend lacks."""
        for rule in (*self.ignore, *self.flag, *self.mmus, *self.min_widths):
            self.transitions(rule, legend)
        for words in (*self.groups, self.protected, self.buildings):
            self.classes(words, legend)
        self.map_mmu_by_class(legend)

    def _matches(self, word: str, legend: Legend) -> Iterator[int]:
        position = legend.find(word)
        if position is not None:
            yield position
        elif "*" in word:
            for position, land_class in enumerate(legend.classes):
                if _fits(word, land_class.value) or _fits(word, land_class.name):
                    yield position
        else:
            known = ", ".join(land_class.value for land_class in legend.classes[:30])
            raise UserError(
                f"The profile {self.name} names the class '{word}', which the map does not have.",
                f"Correct it to one of {known}; or write '{word}*' if some maps lack it.",
            )


def _fits(pattern: str, text: str) -> bool:
    first, *middle, last = re.split(r"\*+", class_key(pattern))
    rest = class_key(text)
    if not rest.startswith(first):
        return False
    rest = rest[len(first) :]
    for part in middle:
        _, found, rest = rest.partition(part)
        if not found:
            return False
    return rest.endswith(last)


def shipped_profiles() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.ini"))


def read_profile(source: str) -> Profile:
    """Read a profile file, or the shipped profile of this name."""
    path, key = Path(source), re.sub(r"[\s_]+", "-", source.strip().lower())
    if not path.is_file():
        if key not in shipped_profiles():
            raise UserError(
                f"The profile {source} does not exist.",
                f"Name a profile file, or one of: {', '.join(shipped_profiles())}.",
            )
        path = _SHIPPED / f"{key}.ini"
    profile, section = Profile(name=path.stem), "profile"
    text = read_typed(path, "profile")
    if not text.strip():
        raise UserError(f"The profile {path} is empty.", "Write its rules, or use no profile.")
    for number, whole in enumerate(text.split("\n"), start=1):
        # In an expression, a text stands in single quotes.
        sql = section == "fields" and re.search(r"(?i)=\s*expression\b", whole)
        line = _split(whole, _COMMENT, quoted=_QUOTED + "|'[^']*'" * bool(sql))[0].strip(" ,;\t")
        try:
            if heading := re.fullmatch(r"\[(.*)\]", line):
                section = _section(heading.group(1))
            elif line:
                profile = _with_line(profile, section, line, path.parent)
        except UserError as error:
            place = f"In the profile {path}, line {number} ('{whole.strip()}'):"
            raise UserError(f"{place} {error.cause}", error.remedy) from error
    return profile


def write_profile(profile: Profile, path: Path) -> None:
    def rule_line(rule: Rule) -> str:
        mask = f" inside {_quote(rule.mask)}" if rule.mask else ""
        size = rule.mmu or metres(rule.min_width_m)
        transition = f"{_quote(rule.earlier)} -> {_quote(rule.later)}{mask}"
        return f"{transition} = {size}" if size else transition

    def metres(length_m: float | None) -> str | None:
        return None if length_m is None else f"{length_m:f}".rstrip("0") + "0 m"

    def listed(words: tuple[str, ...]) -> str:
        return ", ".join(map(_quote, words))

    width = metres(profile.min_width_m)
    head = {"format": PROFILE_FORMAT, "name": _quote(profile.name), "mmu": profile.mmu}
    sections = {
        "profile": [f"{k} = {v}" for k, v in {**head, "min width": width}.items() if v is not None],
        "sets": [f"{_quote(name)} = {listed(members)}" for name, members in profile.sets],
        "ignore": list(map(rule_line, profile.ignore)),
        "flag": list(map(rule_line, profile.flag)),
        "groups": list(map(listed, profile.groups)),
        "protected": list(map(_quote, profile.protected)),
        "buildings": list(map(_quote, profile.buildings)),
        "mmu": list(map(rule_line, profile.mmus)),
        "min width": list(map(rule_line, profile.min_widths)),
        "map mmu": [f"{_quote(word)} = {mmu}" for word, mmu in profile.map_mmus],
        "fields": [" ".join(str(rule).splitlines()) for rule in profile.fields],
    }
    blocks = ("\n".join([f"[{name}]", *lines]) for name, lines in sections.items() if lines)
    path.write_text("\n\n".join(blocks) + "\n", encoding="utf-8")


def _section(title: str) -> str:
    for name in _SECTIONS:
        if name.rstrip("s") == _key(title).rstrip("s"):
            return name
    raise UserError("There is no such section.", f"Use one of: {', '.join(_SECTIONS)}.")


def _with_line(profile: Profile, section: str, line: str, folder: Path) -> Profile:
    if section == "profile":
        return _with_setting(profile, *_pair(line, "mmu = 0.5 ha"))
    if section == "sets":
        name, members = _pair(line, "urban = building, road")
        return replace(profile, sets=(*profile.sets, (_word(name), _words(members))))
    if section == "ignore":
        transition, *mask = _split(line, _INSIDE, limit=1)
        rule = _rule(transition)
        if mask:
            path, layer = split_source(_word(mask[0]))
            rule = replace(rule, mask=f"{(folder / path).resolve()}{layer and '|'}{layer}")
        return replace(profile, ignore=(*profile.ignore, rule))
    if section == "flag":
        return replace(profile, flag=(*profile.flag, _rule(line)))
    if section == "groups":
        return replace(profile, groups=(*profile.groups, _words(line)))
    if section == "protected":
        return replace(profile, protected=profile.protected + _words(line))
    if section == "buildings":
        return replace(profile, buildings=profile.buildings + _words(line))
    if section == "fields":
        return replace(profile, fields=(*profile.fields, parse_field_rule(line)))
    if section == "map mmu":
        names, area = _pair(line, "forest = 1 ha")
        if len(_split(names, _ARROW)) > 1:
            raise UserError(
                "The map has classes, not transitions.", "Write it like 'forest = 1 ha'."
            )
        sizes = tuple((word, _area(area)) for word in _words(names) or (_word(names),))
        return replace(profile, map_mmus=profile.map_mmus + sizes)
    if section == "min width":
        transition, width = _pair(line, "* -> road = 6 m")
        rule = replace(_rule(transition), min_width_m=parse_metres(_word(width)))
        return replace(profile, min_widths=(*profile.min_widths, rule))
    transition, area = _pair(line, "* -> building = 0.1 ha")
    return replace(profile, mmus=(*profile.mmus, replace(_rule(transition), mmu=_area(area))))


def _with_setting(profile: Profile, name: str, value: str) -> Profile:
    key = _key(_word(name))
    if key == "name":
        return replace(profile, name=_unquote(value))
    if key == "mmu":
        return replace(profile, mmu=_area(value))
    if key == "min width":
        return replace(profile, min_width_m=parse_metres(_word(value)))
    if key != "format":
        remedy = "Use name, mmu, min width or format. The map's own MMU has the section [map mmu]."
        raise UserError("There is no such setting.", remedy)
    if not re.fullmatch(r"\d{1,6}([.,]0*)?", _word(value)):
        raise UserError("The format is not a number.", f"Write format = {PROFILE_FORMAT}.")
    check_version(int(re.split(r"[.,]", _word(value))[0]), PROFILE_FORMAT, "It")
    return profile


def _key(text: str) -> str:
    return re.sub(r"[\s_-]+", " ", text.strip().lower()).replace("minimum ", "min ")


def _area(text: str) -> Mmu:
    return Mmu.parse(_word(text))


def _pair(line: str, example: str) -> tuple[str, str]:
    parts = _split(line, r"=(?!=*>)", limit=1)
    parts = parts if len(parts) == 2 else _split(line, ":", limit=1)
    if len(parts) != 2:
        raise UserError("It has no '='.", f"Write it like '{example}'.")
    return parts[0], parts[1]


def _rule(text: str) -> Rule:
    sides = _split(text, _ARROW)
    if len(sides) != 2:
        raise UserError("It is not one transition.", "Write it like 'cropland -> water'.")
    return Rule(_word(sides[0]), _word(sides[1]))


def _words(text: str) -> tuple[str, ...]:
    return tuple(_word(part) for part in _split(text, _COMMA) if part.strip())


def _word(text: str) -> str:
    word = _unquote(text)
    if not word:
        raise UserError("A name or value is missing.", "Fill it in, or delete the line.")
    return word


def _unquote(text: str) -> str:
    word = text.strip()
    return word[1:-1].replace('""', '"').strip() if re.fullmatch(_QUOTED, word) else word


def _quote(word: str) -> str:
    special = re.search(rf'{_ARROW}|{_COMMA}|{_INSIDE}|["“„”#=:\[]', f" {word} ", re.IGNORECASE)
    word = " ".join(word.splitlines())
    return '"' + word.replace('"', '""') + '"' if special or not word else word


def _split(
    text: str, separator: str, *, limit: int | None = None, quoted: str = _QUOTED
) -> list[str]:
    """Split at a pattern, except inside quotes."""
    found = re.finditer(f"{quoted}|({separator})", text, re.IGNORECASE)
    cuts = [match.span() for match in found if match.group(1) is not None][:limit]
    starts, ends = [0, *(end for _, end in cuts)], [*(start for start, _ in cuts), len(text)]
    return [text[start:end] for start, end in zip(starts, ends)]
