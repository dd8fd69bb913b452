"""What a user says about the fields of features that an update makes or changes."""

from __future__ import annotations

import re
from dataclasses import dataclass

from .errors import UserError

# For new features, and those that change class.
COPY, CLEAR, DEFAULT, CLASS, KEY = "copy", "clear", "default", "class", "key"
# Also for those that are only cut.
DATE, EDITOR, SOURCE, EXPRESSION = "date", "editor", "source", "expression"
# Sets an earlier rule aside.
AUTO = "auto"
RULES = (COPY, CLEAR, DEFAULT, CLASS, KEY, DATE, EDITOR, SOURCE, EXPRESSION, AUTO)
# What the engine may also find a field to be.
AREA, PERIMETER = "area", "perimeter"

_RULE = re.compile(r"(\w+)\s*:?\s*(.*)", re.DOTALL)
_QUOTED = r'"(?:[^"]|"")*"'
_PAIR = re.compile(rf"\s*({_QUOTED}|[^=]+?)\s*=(.*)", re.DOTALL)
_ITEM = re.compile(r"""(?:'[^']*'|"[^"]*"|[^;\n])+""")
_EXAMPLE = "Write it like 'name = clear' or 'area_ha = expression round($area / 10000, 2)'."


@dataclass(frozen=True)
class FieldRule:
    """`text` is an expression, or what a field for the source is to say."""

    field: str
    rule: str
    text: str = ""

    def __str__(self) -> str:
        text = _quoted(self.text) if self.rule == SOURCE and self.text else self.text
        return f"{_quoted(self.field)} = {self.rule} {text}".strip()


def parse_field_rule(line: str) -> FieldRule:
    pair = _PAIR.fullmatch(line)
    found = _RULE.fullmatch(_unquoted(pair[2].strip())) if pair else None
    if not pair or not found or found[1].lower() not in RULES:
        raise UserError(
            f"'{line.strip()}' is no rule for a field.",
            f"{_EXAMPLE} The rules are: {', '.join(RULES)}.",
        )
    name, rule, text = pair[1], found[1].lower(), found[2]
    if rule != SOURCE and (rule == EXPRESSION) != bool(text):
        problem = "has words after its end" if text else "lacks its expression"
        raise UserError(f"The rule '{line.strip()}' {problem}.", _EXAMPLE)
    return FieldRule(_unquoted(name), rule, _unquoted(text) if rule == SOURCE else text)


def parse_field_rules(text: str) -> tuple[FieldRule, ...]:
    """Rules with semicolons or line ends between them."""
    return tuple(parse_field_rule(item) for item in _ITEM.findall(text) if item.strip())


def _quoted(text: str) -> str:
    return text if re.fullmatch(r"\w[\w ]*", text) else '"' + text.replace('"', '""') + '"'


def _unquoted(text: str) -> str:
    return text[1:-1].replace('""', '"') if re.fullmatch(_QUOTED, text) else text
