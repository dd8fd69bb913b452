"""Finding a run's inputs again when they have been moved or copied along with its folder.

That includes a shared drive that has another name on a colleague's computer.
"""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from .received import is_local
from .run_record import MAP_ORIGIN, STORED_INPUTS, RunRecord


def with_relative_paths(run: RunRecord, folder: Path, *names: str) -> RunRecord:
    """Note where these inputs, or else all, lie as seen from the result's folder."""
    sources, relative = STORED_INPUTS.write(run.inputs), dict(run.relative_paths or {})
    for name in names or sources:
        relative.pop(name, None)
        path = Path(str(sources[name]).partition("|")[0])
        # There is no way from one drive to another.
        with suppress(ValueError, OSError):
            if path.is_absolute() and path.exists():
                way = os.path.relpath(path.parent.resolve() / path.name, folder.resolve())
                relative[name] = Path(way).as_posix()
    return replace(run, relative_paths=relative)


def for_sheet(run: RunRecord) -> RunRecord:
    """A project's record, as seen from the folder of one of its sheets."""
    paths = run.relative_paths or {}
    return replace(run, relative_paths={name: f"../../{way}" for name, way in paths.items()})


def relocated(run: RunRecord, folder: Path) -> RunRecord:
    """An input that is still in its old place is read there, unless it is the folder's own."""
    sources = STORED_INPUTS.write(run.inputs)
    for name, way in (run.relative_paths or {}).items():
        if beside := _beside(run, folder, name):
            path = sources[name].partition("|")[0]
            if not (way.startswith("../") and is_local(path, folder) and _exists(path)):
                sources[name] = beside
    return replace(run, inputs=STORED_INPUTS.read(sources))


def copied_map(run: RunRecord, folder: Path) -> str | None:
    """A second map that lies to this folder as the run's own did. Either may be the one meant."""
    name = MAP_ORIGIN if run.inputs.others.get(MAP_ORIGIN) else "map"
    if copy := _beside(run, folder, name):
        own = STORED_INPUTS.write(run.inputs)[name]
        return None if Path(copy.partition("|")[0]).samefile(own.partition("|")[0]) else copy
    return None


def _beside(run: RunRecord, folder: Path, name: str) -> str | None:
    """The source at an input's relative path, if there is one and the run names another."""
    source, way = STORED_INPUTS.write(run.inputs).get(name), (run.relative_paths or {}).get(name)
    # A result may come from anyone, and must not lead to another server.
    if not (way and isinstance(source, str)) or PureWindowsPath(way).anchor:
        return None
    path, mark, layer = source.partition("|")
    there = os.path.normpath(folder.resolve() / way)
    return there + mark + layer if there != path and _exists(there) else None


def _exists(path: str) -> bool:
    """Unlike a Path's own test, it never raises, as for a folder that is closed to this user."""
    return os.path.exists(path)  # noqa: PTH110
