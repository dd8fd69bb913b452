"""The character set of a Shapefile that does not declare one."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterable

NAMES = {"UTF-8": "UTF-8", "GBK": "GBK (Chinese)", "CP1252": "Windows-1252 (Western)"}


def guess_encoding(texts: Iterable[bytes]) -> str | None:
    """A key of NAMES, or None if all is ASCII."""
    special = {text for text in texts if not text.isascii()}
    if not special:
        return None
    if all(_decoded(text, "utf-8") is not None for text in special) and any(
        not (_decoded(text, "utf-8") or "").isascii() for text in special
    ):
        return "UTF-8"
    chinese = [_decoded(text, "gbk") for text in special]
    if None in chinese:
        return "CP1252"
    # Western text can be valid GBK too. It then gives rare characters, alone among Latin letters.
    words = " ".join(map(str, chinese))
    signs = [sign for sign in words if not sign.isascii()]
    common = sum(bool(sign.encode("gb2312", "ignore")) for sign in signs)
    alone = len(
        re.findall(
            r"[A-Za-z][^\x00-\x7f](?![^\x00-\x7f])|(?<![^\x00-\x7f])[^\x00-\x7f][a-z]", words
        )
    )
    return "GBK" if common > 0.8 * len(signs) and alone < 0.5 * len(signs) else "CP1252"


def decode(text: bytes, encoding: str) -> str:
    decoded = _decoded(text, encoding)
    return text.decode(encoding, "replace") if decoded is None else decoded


def _decoded(text: bytes, encoding: str) -> str | None:
    """A field's width may have cut the last character in two, which is no sign of anything."""
    try:
        return codecs.getincrementaldecoder(encoding)().decode(text)
    except UnicodeDecodeError:
        return None
