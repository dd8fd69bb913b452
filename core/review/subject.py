"""What a verdict is about: a map and two images. A digest of those is a run's subject."""

from __future__ import annotations

import hashlib
from contextlib import suppress
from datetime import datetime
from pathlib import Path, PureWindowsPath

from ..contract import results
from ..contract.errors import UserError
from ..contract.jobs.base import PairJob
from ..contract.received import is_at_hand
from ..contract.run_record import RunRecord
from ..contract.verdicts_log import log_files, read_logs, take_over
from ..inputs.digests import map_digest, raster_digest
from ..inputs.imagery import Image, open_whole
from ..inputs.maps import LandMap, open_map


def settle_subject(folder: Path, job: PairJob, land_map: LandMap | None) -> str:
    """The subject of a run into this folder. The verdicts there keep that of the run before.

    That has to be written down for those that do not name it, before their run is replaced.
    """
    after = open_whole(job.after, "later image")
    before = open_whole(job.before, "earlier image") if job.before else None
    parts = [_digest(image) if image else "-" for image in (before, after)]
    parts.append(map_digest(land_map, after.grid) if land_map else "-")
    subject = hashlib.sha256(" ".join(parts).encode()).hexdigest()[:20]
    if log_files(folder) and (earlier := _earlier_run(folder)):
        theirs = earlier.subject or f"the run of {earlier.created}"
        if not earlier.subject and _had_these_inputs(folder, earlier, before, after, land_map):
            theirs = subject
        take_over(folder, read_logs(folder).entries, theirs)
    return subject


def _earlier_run(folder: Path) -> RunRecord | None:
    with suppress(UserError):
        return results.read_run(folder)
    return None


def _digest(image: Image) -> str:
    return raster_digest([sheet.path for sheet in image.sheets], image.role)


def _had_these_inputs(
    folder: Path, run: RunRecord, before: Image | None, after: Image, land_map: LandMap | None
) -> bool:
    """For a run of release 0.1.0, which stored no subject."""
    pairs = (run.inputs.before, before), (run.inputs.after, after)
    if not all(_was_this_image(source, image, run.created, folder) for source, image in pairs):
        return False
    if land_map is None or not run.method.has_map:
        return land_map is None and not run.method.has_map
    copy = f"{folder / results.MAP_COPY}|layername={results.MAP_LAYER}"
    if results.MAP_COPY not in run.files:
        copy = str(folder / results.MAP_RASTER_COPY)
    with suppress(UserError):
        field = land_map.class_field and run.inputs.class_field
        old = open_map(copy, class_field=field or None, unmapped="auto")
        return map_digest(old, after.grid) == map_digest(land_map, after.grid)
    return False


def _was_this_image(source: str | None, image: Image | None, created: str, folder: Path) -> bool:
    """Its file must show the same and be older than the run. One that has moved goes by name."""
    if source is None or image is None:
        return source is None and image is None
    if not is_at_hand(source, folder):
        return PureWindowsPath(source).name == PureWindowsPath(image.path).name
    with suppress(UserError, ValueError):
        old = open_whole(source, image.role)
        written = max((Path(f.path).stat().st_mtime for f in old.sheets), default=0)
        untouched = written <= datetime.fromisoformat(created).timestamp() + 1
        return untouched and _digest(old) == _digest(image)
    return False
