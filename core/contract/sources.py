"""The text that names an input: a path, perhaps with a layer, or one of GDAL's own names."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path


def split_source(source: str) -> tuple[str, str]:
    """The path and any options of `path|layername=NAME`. A folder's name may hold a bar, too."""
    for bar in re.finditer(r"\|", source):
        path, options = source[: bar.start()], source[bar.end() :]
        if re.match(r"(?:layername|layerid|subset|geometrytype|option:\w+)=", options):
            return path, options
    return source, ""


def on_disk(path: str) -> bool:
    """False too for a name that the system does not allow, such as one of GDAL's own."""
    with suppress(OSError, ValueError):
        return Path(path).exists()
    return False
