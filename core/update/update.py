"""`update`: a copy of the map with the accepted changes, in a new GeoPackage."""

from __future__ import annotations

import hashlib
import marshal
import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import count, islice
from pathlib import Path
from typing import Any

import pyogrio
import shapely
from pyogrio.errors import DataSourceError

from ..contract import results, verdicts
from ..contract.edits import Box, Edit
from ..contract.errors import UserError
from ..contract.events import Finished
from ..contract.run_record import LINEAGE_FIELD, MAP_KEY, STORED_INPUTS
from ..contract.update_job import CHANGES, DEFECTS, REVISED, SURVEY, UPDATED, UpdateJob
from ..inputs.maps import LandMap, VectorMap
from ..outputs.geopackage import FeatureTable, connect, quoted
from ..outputs.map_copy import carry_style
from ..outputs.staging import refuse_to_overwrite, staged_file
from ..outputs.vectors import AttributeTable
from ..reporting import Reporter
from ..results.result import Result
from ..review.decisions import Decision, decisions
from .attributes import Attributes, with_key
from .changes import Piece
from .defects import are_new, find_defects
from .edits import difference
from .layers import (
    DIGEST_TAG,
    FORMAT_TAG,
    NO_DIGEST,
    PARENT_ID,
    type_of,
    write_changed_footprints,
    write_changes,
    write_copy,
    write_defects,
)
from .planning import NO_MAP, Revision, boxes_around, map_copy, open_copy, revise, whole_copy
from .rasters import open_raster_copy, write_raster
from .rules import DrawingRules, rules_for
from .summary import count_outcomes, describe_changes, warn_of_defects
from .survey import write_survey

READING, EDITING = "Reading the map and the verdicts", "Drawing the changes into the map"
CHECKING, WRITING = "Checking for gaps and overlaps", "Writing the updated map"

# A larger map is checked for defects only around the changes.
_CHECKED_WHOLE = 10_000
_MOVE_IT = "Choose another name, or move that file."

Updater = Callable[[Result, Path, DrawingRules, Reporter], Finished]
# Gives further fields of the applied changes, with a row for each piece.
PieceFields = Callable[[Result, Sequence[Decision], Sequence[Piece]], AttributeTable]


def update(job: UpdateJob, result: Result, write: Updater, reporter: Reporter) -> Finished:
    rules, out = rules_for(job, result), Path(job.out).absolute()
    _check_output(out, result)
    return write(result, out, rules, reporter)


def update_map(
    result: Result,
    out: Path,
    rules: DrawingRules,
    reporter: Reporter,
    more: PieceFields | None = None,
) -> Finished:
    """Draw the accepted changes into the old map or, without one, on blank ground."""
    figures: dict[str, Any] = {"method": result.method.name, "layers": [CHANGES], "rasters": {}}
    with map_copy(result) as copy, staged_update(out, reporter) as path:
        with reporter.stage(READING):
            decided, table, boxes = decisions(result, reporter.warn), NO_MAP, None
            if copy:
                boxes = boxes_around(decided, rules) if copy[1].count() > _CHECKED_WHOLE else None
                key = rules.key or result.run.inputs.others.get(MAP_KEY)
                table = with_key(copy[1].table("", boxes), key, copy[1].id_name)
        reporter.expect({EDITING: 0.5 + len(decided) / 150, CHECKING: len(table.rows) / 25_000})
        reporter.expect({WRITING: 0.2 + (copy[1].count() / 100_000 if copy else 0)})
        with reporter.stage(EDITING) as advance:
            revision = revise(table, decided, result, rules, advance)
        if copy:
            with reporter.stage(CHECKING):
                figures["defects"] = _check(path, revision, boxes, rules)
            warn_of_defects(figures["defects"], reporter)
            figures["layers"] = [UPDATED, REVISED, CHANGES]
            figures["layers"] += [DEFECTS] * any(figures["defects"].values())
        with reporter.stage(WRITING):
            if copy:
                source = copy[0]
                with open_copy(
                    whole_copy(result) if result.has(results.MAP_COPY) else source
                ) as whole:
                    added = _write_maps(path, source, whole, revision, result, rules, reporter)
                figures["features"] = copy[1].count() + added
                figures["rasters"] = _write_rasters(path, out, revision, result)
            elif footprints := result.old_map():
                write_changed_footprints(path, footprints, revision.pieces, result, rules)
                figures["layers"] = [UPDATED, REVISED, CHANGES]
            keys = [table.key_of(row) for row in table.rows]
            fields = more(result, decided, revision.pieces) if more else AttributeTable({}, {})
            write_changes(path, revision.pieces, decided, keys, result.legend, rules, fields)
            figures["layers"] += [SURVEY] * write_survey(path, decided, result, rules, reporter)
    figures |= count_outcomes(list(revision.outcomes.values()), decided, reporter)
    return Finished(f"Wrote {out.name} with {describe_changes(figures)}.", str(out), figures)


@contextmanager
def staged_update(out: Path, reporter: Reporter) -> Iterator[Path]:
    """An earlier update is replaced. If someone has edited it since, a copy of it is kept."""
    with staged_file(out) as path:
        yield path
        digest = _digest(path)
        with connect(path, write=True) as database:
            statement = "UPDATE gpkg_metadata SET metadata = replace(metadata, ?, ?)"
            database.execute(statement, [NO_DIGEST, digest])
        if out.is_file() and out.stat().st_size and _tags(out).get(DIGEST_TAG) != _digest(out):
            names = (out.with_name(f"{out.stem}-kept-{n}{out.suffix}") for n in count(1))
            kept = next(name for name in names if not name.exists())
            shutil.copyfile(out, path.with_name(kept.name))
            for own, other in zip(_beside(out), _beside(path.with_name(kept.name)), strict=True):
                if own.exists():
                    shutil.copyfile(own, other)
            reporter.warn(f"{out.name} may have been edited, so it is kept as {kept.name}.")


def _write_maps(
    path: Path,
    source: Path,
    copy: FeatureTable,
    revision: Revision,
    result: Result,
    rules: DrawingRules,
    reporter: Reporter,
) -> int:
    """Returns how many features the updated map has gained."""
    table, first = revision.table, len(revision.old)
    attributes = Attributes(table, [copy], result, rules)
    if revision.pieces and attributes.notice():
        reporter.say(attributes.notice())
    numbers = sorted(
        {*revision.revised.ids.tolist(), *revision.updated.ids.tolist()} - {*range(first)}
    )
    fids = dict(zip(numbers, islice(copy.free_ids(), len(numbers)), strict=True))
    edits: list[Edit] = []
    for name, land in ((REVISED, revision.revised), (UPDATED, revision.updated)):
        found = difference(revision, land, attributes)
        edits = [
            replace(edit, after=replace(edit.after, fid=fids[n]))
            if edit.after and n in fids
            else edit
            for edit, n in zip(found.edits, found.ids, strict=True)
        ]
        parents = {e.after.fid: (e.parent,) for e in edits if e.after and e.after.fid is not None}
        kind = type_of([table.key_of(row) for row in table.rows])
        added = {} if result.run.inputs.others.get(LINEAGE_FIELD) else {PARENT_ID: kind}
        write_copy(source, path, name, edits, AttributeTable(added, parents))
        field = result.run.inputs.class_field or "class"
        carry_style((source, results.MAP_LAYER), (path, name), result.legend, field=field)
    return sum(bool(edit.after) - bool(edit.before) for edit in edits)


def _write_rasters(path: Path, out: Path, revision: Revision, result: Result) -> dict[str, str]:
    raster = open_raster_copy(result)
    if raster is None:
        return {}
    corrected, changed = (
        [piece for piece in revision.pieces if revision.decided[piece.decision].verdict == kind]
        for kind in (verdicts.MAP_WAS_WRONG, verdicts.REAL_CHANGE)
    )
    for name, rounds in ((UPDATED, [corrected, changed]), (REVISED, [corrected])):
        # Without an earlier update beside it, a file of this name is someone else's.
        if _raster_beside(out, name).exists() and not out.exists():
            raise UserError(
                f"The updated raster would replace {_raster_beside(out, name)}.", _MOVE_IT
            )
        write_raster(_raster_beside(path, name), raster, rounds)
    return {name: str(_raster_beside(out, name)) for name in (UPDATED, REVISED)}


def _check(
    path: Path, revision: Revision, boxes: Sequence[Box] | None, rules: DrawingRules
) -> dict[str, dict[str, int]]:
    """Write the updated map's defects, and count them by origin and kind."""
    before, now = (find_defects(land.shapes, rules) for land in (revision.old, revision.updated))
    if boxes is not None:
        # Elsewhere, features that were not read may fill what looks like a gap.
        now = now.reaching([shapely.box(*box) for box in boxes])
    new = are_new(now, before, rules)
    if len(now):
        write_defects(path, now, new, rules)
    return {"old": dict(Counter(now.kinds[~new])), "new": dict(Counter(now.kinds[new]))}


def _check_output(out: Path, result: Result) -> None:
    """Only the output of an earlier update is ever replaced."""
    if out.suffix.lower() != ".gpkg":
        raise UserError(f"The output {out} is not a GeoPackage.", "Let its name end in .gpkg.")
    inputs = [
        own for own in STORED_INPUTS.write(result.run.inputs).values() if isinstance(own, str)
    ]
    own = [str(each.folder / name) for each in (result, *result.sheets) for name in results.FILES]
    refuse_to_overwrite([out, *_beside(out)], [*inputs, *own])
    if out.is_file() and out.stat().st_size and FORMAT_TAG not in _tags(out):
        raise UserError(
            f"{out} exists, and holds something other than an earlier update.", _MOVE_IT
        )


def lineage_of(land_map: LandMap) -> dict[str, str]:
    """For a run's inputs. An earlier update's field of parents is used again, and none is added."""
    layer = land_map.layer if isinstance(land_map, VectorMap) else None
    if (
        layer is None
        or layer.name not in (UPDATED, REVISED)
        or FORMAT_TAG not in _tags(Path(layer.path))
    ):
        return {}
    names = [name for name in layer.features.columns if name.lstrip("_") == PARENT_ID]
    return {LINEAGE_FIELD: names[-1]} if names else {}


def _raster_beside(path: Path, name: str) -> Path:
    return path.with_name(f"{path.stem}_{name}.tif")


def _beside(path: Path) -> list[Path]:
    """The two rasters, and the log of a GeoPackage that is open elsewhere."""
    rasters = [_raster_beside(path, name) for name in (UPDATED, REVISED)]
    return [*rasters, path.with_name(path.name + "-wal")]


def _tags(path: Path) -> dict[str, str]:
    """The metadata of an update's changes. Empty for any other file."""
    try:
        layers = {str(name) for name, shapes in pyogrio.list_layers(path) if shapes}
    except DataSourceError:
        return {}
    if CHANGES not in layers or not layers <= {UPDATED, REVISED, CHANGES, DEFECTS, SURVEY}:
        return {}
    return pyogrio.read_info(path, layer=CHANGES)["layer_metadata"] or {}


def _digest(path: Path) -> str:
    """Of the rows and the rasters. Merely opening a GeoPackage may alter its bytes."""
    digest = hashlib.sha256()
    with connect(path) as database:
        tables = database.execute(
            "SELECT name, sql FROM sqlite_master WHERE type = 'table' AND name NOT GLOB 'gpkg_*' "
            "AND name NOT GLOB 'rtree_*' AND name NOT GLOB 'sqlite_*' ORDER BY name"
        )
        for name, definition in tables.fetchall():
            digest.update(definition.encode())
            rows = database.execute(f"SELECT * FROM {quoted(name)}")
            while some := rows.fetchmany(1000):
                digest.update(marshal.dumps(some, 2))
    for raster in filter(Path.exists, _beside(path)[:2]):
        with raster.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
