"""Finding a run's inputs again when they have been moved or copied along with its folder.

That includes a shared drive that has another name on a colleague's computer.
"""

from __future__ import annotations

import os
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from .received import is_at_hand
from .run_record import MAP_ORIGIN, STORED_INPUTS, Places, RunRecord
from .sources import on_disk, split_source

_MAPS = ("map", MAP_ORIGIN)
_SAMPLES, _SAMPLE_BYTES = 8, 1 << 14


def with_places(run: RunRecord, folder: Path, *names: str) -> RunRecord:
    """Note where these inputs, or else all, lie as seen from the result's folder."""
    sources, folder = STORED_INPUTS.write(run.inputs), folder.resolve()
    places = run.places or Places(str(folder.parent), "..", {}, {})
    paths, checksums = dict(places.paths), dict(places.checksums)
    for name in names or sources:
        paths.pop(name, None)
        path = Path(split_source(str(sources[name]))[0])
        # There is no way from one drive to another.
        with suppress(ValueError, OSError):
            if path.is_absolute() and path.exists():
                way = os.path.relpath(path.parent.resolve() / path.name, folder)
                paths[name], checksums[name] = Path(way).as_posix(), _checksum(str(path))
    return replace(run, places=replace(places, paths=paths, checksums=checksums))


def for_sheet(run: RunRecord) -> RunRecord:
    """A project's record, as seen from the folder of one of its sheets."""
    if (own := run.places) is None:
        return run
    paths = {name: f"../../{way}" for name, way in own.paths.items()}
    return replace(run, places=replace(own, way_up=f"../../{own.way_up}", paths=paths))


def relocated(run: RunRecord, folder: Path) -> RunRecord:
    """An input is read in its old place, unless it is gone, or only the other is the same file."""
    if (places := run.places) is None:
        return run
    sources = STORED_INPUTS.write(run.inputs)
    for name, way in places.paths.items():
        if not (beside := _beside(run, folder, name)):
            continue
        old, new = (split_source(source)[0] for source in (sources[name], beside))
        stays = way.startswith("../") and is_at_hand(old, folder)
        # A map is there to be edited, so its content tells nothing.
        if stays and name not in _MAPS:
            right = places.checksums.get(name)
            stays = _checksum(old) == right or _checksum(new) != right
        if not stays:
            sources[name] = beside
            if name == _map_name(run):
                places = replace(places, parent=_lead(folder, places.way_up))
    return replace(run, inputs=STORED_INPUTS.read(sources), places=places)


def has_left_its_map(run: RunRecord, folder: Path) -> bool:
    """Whether the result has gone elsewhere while its map's file stayed.

    That may have been copied along with it, and then nothing tells which map is meant.
    """
    if (places := run.places) is None or _map_name(run) not in places.paths:
        return False
    return _lead(folder, places.way_up) != places.parent


def copied_map(run: RunRecord, folder: Path) -> str | None:
    """Another map that lies to this folder as the run's own did."""
    return _beside(run, folder, _map_name(run))


def _map_name(run: RunRecord) -> str:
    return MAP_ORIGIN if run.inputs.others.get(MAP_ORIGIN) else "map"


def _beside(run: RunRecord, folder: Path, name: str) -> str | None:
    """The source at an input's relative path, if there is one and the run names another."""
    source = STORED_INPUTS.write(run.inputs).get(name)
    way = run.places.paths.get(name) if run.places else None
    # A result may come from anyone, and must not lead to another server.
    if not (way and isinstance(source, str)) or PureWindowsPath(way).anchor:
        return None
    path, there = split_source(source)[0], _lead(folder, way)
    return there + source.removeprefix(path) if there != path and on_disk(there) else None


def _lead(folder: Path, way: str) -> str:
    return os.path.normpath(folder.resolve() / way)


def _checksum(path: str) -> int:
    """Of samples from all over a file, as it may be huge. A folder has 0."""
    with suppress(OSError):
        if Path(path).is_file():
            checksum = (size := Path(path).stat().st_size) % 2**32
            with Path(path).open("rb") as file:
                for number in range(_SAMPLES):
                    file.seek(size * number // _SAMPLES)
                    checksum = zlib.crc32(file.read(_SAMPLE_BYTES), checksum)
            return checksum
    return 0
