"""Taking credentials out of what is stored or shown, and folders out of what is handed on."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any
from urllib.parse import unquote

_VALUE = r"""(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|\{[^}]*\}|[^\s;&|"']*)"""
# Up to where a source ends in a sentence or a list, or its layer's name starts.
_REST = r"""[^\s|"`<>]*[^\s|"'`<>.,:;)\]]"""
_KEY = r"password|passwd|pwd|token|secret|signature|api[_-]?key|access[_-]?key|account[_-]?key"
_SECRETS = tuple(
    (re.compile(pattern, re.IGNORECASE), kept)
    for pattern, kept in (
        # GDAL's form with options, of which a header or a cookie may be the credential.
        (rf"(/vsi\w+)\?(?=\S*?url=([^\s&|]*)){_REST}", lambda m: f"{m[1]}/{unquote(m[2])}"),
        (r"(:/{1,2})[^\s/:@]+:(?!\d+[/?])[^\s?]*@|(://)[^\s/?]*@", r"\1\2"),
        (r"(%3A%2F%2F)(?:(?!%2F)[^\s&])*%40", r"\1"),
        (rf"(://[^\s?]*?)(?:\?|%3F(?=\S*%3D)){_REST}", r"\1"),
        # GDAL's messages also name a file without its address.
        (rf"(\.\w{{2,7}})\?[\w.%-]+={_REST}", r"\1"),
        (rf"""[ ;&]?(?<![\w-])[\w-]{{0,40}}(?:{_KEY})={_VALUE}""", ""),
        (r"\b((?:OCI|ODBC|georaster):[^\s/@]+)/[^\s@]+@", r"\1@"),
    )
)

# A folder's name may hold spaces, but a word with an ending is a file, and the path ends there.
_NAME = r"(?:(?!\.[A-Za-z]\w{1,6}[ ,:;)]|\. )[^\\/\n])*[^\\/\s][\\/]+"
_FOLDERS = re.compile(
    rf"(?:/vsi\w+/+)*\w+://(?:[^\s/]*/)*"
    rf"|(?<![\w.)/\\])(?:[A-Za-z]:[\\/]|~?/(?=\S)|\\\\)(?:(?=\S){_NAME})*"
    r"|(?<![^\s'\"(])(?:[\w.~-]+[\\/])+(?=[^\s\\/]+\.[A-Za-z]\w{1,6}\b)"
)


def without_secrets(text: str) -> str:
    """A source or a message without logins, passwords, tokens and the queries of addresses.

    A signature cannot be told from other parameters, so a query goes whole.
    """
    if not any(mark in text for mark in "=@?%"):
        return text
    for pattern, kept in _SECRETS:
        text = pattern.sub(kept, text)
    return text


def all_without_secrets(value: Any) -> Any:
    """The same for each text in what JSON can hold."""
    if isinstance(value, dict):
        return {key: all_without_secrets(each) for key, each in value.items()}
    if isinstance(value, (list, tuple)):
        return [all_without_secrets(each) for each in value]
    return without_secrets(value) if isinstance(value, str) else value


def without_folders(text: str, paths: Iterable[str] = ()) -> str:
    """A message that names files alone. Known `paths` lose their folders whatever those hold."""
    text = without_secrets(text)
    folders = {path[: end.end()] for path in paths for end in re.finditer(r"(?<=\w)[\\/]", path)}
    for folder in sorted(folders, key=len, reverse=True):
        # What follows may still have folders, so it stays a path.
        text = re.sub(rf"(?<![^\s'\"(]){re.escape(folder)}", "/", text)
    return _FOLDERS.sub("", text)
