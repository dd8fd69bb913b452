"""Reading small text files that people typed, however their editor saved them."""

from __future__ import annotations

import codecs
import json
import re
import unicodedata
from pathlib import Path

from .errors import UserError

_MAX_BYTES = 2_000_000
# Text that was copied from a manual or a chat may still have its Markdown fence.
_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
# What is not Unicode is Windows-1252. This runs inside QGIS too, so only the standard library is at
# hand, and there a codec's error handler is the way to say so.
_WINDOWS = "cartodiff-windows-1252"


def read_typed(path: Path, what: str) -> str:
    """The text of a file in UTF-8, UTF-16 or Windows-1252, with plain line ends and spaces."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise UserError(
            f"The {what} {path} cannot be read ({error.strerror}).", "Check the path."
        ) from error
    text = content.decode(json.detect_encoding(content), _WINDOWS)
    if len(content) > _MAX_BYTES or "\x00" in text:
        raise UserError(f"The {what} {path} is not a small text file.", "Save it as UTF-8 text.")
    return _FENCE.sub("", as_seen(text).replace("\r\n", "\n").replace("\r", "\n"))


def as_seen(text: str) -> str:
    """Without the differences that a reader cannot see, such as a no-break space."""
    return unicodedata.normalize("NFC", text).translate(_INVISIBLE).replace("\xa0", " ")


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS, _as_windows)
