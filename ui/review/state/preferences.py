"""What a user has chosen for a map (its key and fields) and for a result (its title and dates)."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Any

from ....core.contract.run_record import KEY_FIELD, RunRecord
from ...forms.remembered import keep, read_kept


class Preferences:
    """They are kept in QGIS's settings. `names` are those of the map's fields."""

    def __init__(self, folder: Path, run: RunRecord) -> None:
        self._usual_key = run.findings.get(KEY_FIELD)
        self._of_map = _setting("map", run.inputs.map_source)
        self._of_result = _setting("result", str(folder))
        self._map, self.headings = read_kept(self._of_map), read_kept(self._of_result)

    def key(self, names: list[str]) -> str | None:
        wanted = self._map.get("key"), self._usual_key, *names[:1]
        return next((name for name in wanted if name in names), None)

    def fields(self, names: list[str]) -> list[str]:
        return [name for name in names if name in self._map.get("fields", ())]

    def choose(self, **chosen: Any) -> None:
        """The `key` or the `fields`."""
        self._map |= chosen
        keep(self._of_map, self._map)

    def set_headings(self, options: dict[str, Any]) -> None:
        """Options of the report."""
        self.headings = options
        keep(self._of_result, options)


def _setting(kind: str, name: str) -> str:
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:16]
    return f"review/{kind}/{digest}"
