"""Reading small text files that people typed, however their editor saved them."""

from __future__ import annotations

import codecs
import re
import unicodedata
from pathlib import Path

from .errors import UserError

_MAX_BYTES = 2_000_000
# Text that was copied from a manual or a chat may still have its Markdown fence.
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))


def read_typed(path: Path, what: str) -> str:
    """The text of a file in UTF-8, UTF-16 or Windows-1252, with plain line ends and spaces."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise UserError(
            f"The {what} {path} cannot be read ({error.strerror}).", "Check the path."
        ) from error
    text = _decode(content)
    if len(content) > _MAX_BYTES or "\x00" in text:
        raise UserError(f"The {what} {path} is not a small text file.", "Save it as UTF-8 text.")
    text = unicodedata.normalize("NFC", text).translate(_INVISIBLE).replace("\xa0", " ")
    return _FENCE.sub("", text.replace("\r\n", "\n").replace("\r", "\n"))


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
