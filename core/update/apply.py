"""`apply` and `plan`: the edits for the map itself, which the engine or else QGIS writes."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError
from rasterio.crs import CRS

from ..contract import edits as words
from ..contract import formats, journal, results
from ..contract.edits import Box, EditList, Table, by_transition, read_table, write_edits
from ..contract.errors import UserError
from ..contract.events import Finished
from ..contract.field_rules import KEY
from ..contract.options import flag
from ..contract.project import project_of
from ..contract.run_record import MAP_KEY, MAP_ORIGIN
from ..contract.units import counted, describe_area
from ..contract.update_job import ApplyJob, EditsJob, PlanJob
from ..inputs.limits import some_of
from ..inputs.projection import crs_name, metres_per_unit, project_bounds
from ..inputs.vector_files import LAYER_MARK, find_layer
from ..outputs.geopackage import FeatureTable, connect
from ..outputs.staging import staged_file
from ..reporting import Reporter
from ..results.result import Result, open_result
from ..review.decisions import Decision, decisions
from .attributes import Attributes, width_of, with_key
from .changes import digest_of
from .conflicts import inverse, places_in
from .edits import edit_list
from .layers import refusal
from .planning import boxes_around, open_copy, outcomes_of, revise, whole_copy
from .rules import DrawingRules, rules_for
from .sheets import Written, read_written, with_box
from .summary import count_outcomes, describe_changes
from .update import EDITING

# Formats round coordinates by less than this.
_SAME_POINT_M = 0.001
_IN_QGIS = (
    "Apply the changes in QGIS, which can edit it; or write a new map with `cartodiff update`."
)


def apply(job: ApplyJob, reporter: Reporter) -> Finished:
    """The map is locked from when its rows are read until the edits are committed."""
    result = open_result(job.folder)
    path, name = _target(job, result)
    rules, decided = rules_for(job, result), decisions(result, reporter.warn)
    source = f"{path}{LAYER_MARK}{name}"
    with _transaction(path, name, write=not job.dry_run) as layer:
        written = read_written(result, boxes_around(decided, rules))
        table = layer.table(source, _boxes(result, decided, rules, written))
        table = with_key(table, job.key or result.run.inputs.others.get(MAP_KEY), layer.id_name)
        planned = _planned(job, table, layer, written, decided, result, rules, reporter)
        if planned.conflicts and not job.skip_conflicts:
            if job.dry_run:
                reporter.say(_finished(planned, decided, path, reporter, "Would write").summary)
            remedy = (
                f"Look at them, and detect again; or leave them out with {flag('skip_conflicts')}."
            )
            if job.undo and (later := written.in_the_way_of(planned)):
                cause = f"These sheets have edited the same features since: {some_of(later)}."
                raise UserError(f"Nothing was written. {cause}", "Undo them first, in this order.")
            raise UserError(f"Nothing was written. {_describe_conflicts(planned)}", remedy)
        edits = planned.without_conflicts()
        # Once the map is written, the job must not be cancelled at an event.
        finished = _finished(
            edits, decided, path, reporter, "Would write" if job.dry_run else "Wrote"
        )
        if job.dry_run or not edits.edits:
            return finished
        entry = journal.begin(result.folder, edits, layer.write(edits.edits))
        layer.database.execute("COMMIT")
    # Without this, the next job finds the edits in the map.
    with suppress(UserError):
        journal.confirm(result.folder, entry)
    return finished


def plan(job: PlanJob, reporter: Reporter) -> Finished:
    result = open_result(job.folder)
    rules, decided = rules_for(job, result), decisions(result, reporter.warn)
    written = read_written(result, boxes_around(decided, rules))
    if job.out is None:
        _require_polygons(result)
        boxes = list(map(list, _boxes(result, decided, rules, written)))
        with open_copy(whole_copy(result)) as copy:
            roles = Attributes(copy.table("", []), [copy], result, replace(rules, fields=())).roles
        roles |= {given.field: KEY for given in rules.fields if given.rule == KEY}
        summary = f"Rows are needed in {counted(len(boxes), 'place')}."
        return Finished(summary, "", {"boxes": boxes, "roles": roles})
    if job.rows is None:
        edits = EditList("", None, outcomes=outcomes_of(result, decided, rules=rules))
    else:
        _require_polygons(result)
        try:
            table = with_key(read_table(Path(job.rows)), job.key)
        except (OSError, *formats.DAMAGED) as error:
            raise UserError(f"{job.rows} holds no rows.", "Try again.", repr(error)) from error
        edits = _planned(job, table, None, written, decided, result, rules, reporter)
    with staged_file(Path(job.out).absolute()) as path:
        write_edits(path, edits)
    return replace(_finished(edits, decided, None, reporter, "Would write"), output=job.out)


def _planned(
    job: EditsJob,
    table: Table,
    layer: FeatureTable | None,
    journalled: Written,
    decided: Sequence[Decision],
    result: Result,
    rules: DrawingRules,
    reporter: Reporter,
) -> EditList:
    with open_copy(whole_copy(result)) as copy:
        copied = copy.rows_in(_boxes(result, decided, rules, journalled))
        history = journalled.history(table, copied, result, _tolerance(result))
        if job.undo:
            return with_box(inverse(history))
        past = {outcome.id: outcome for each in history.lists for outcome in each.outcomes}
        accepted = {digest_of(each): n for n, each in enumerate(decided) if each.accepted}
        done = {digest for digest, outcome in past.items() if not outcome.reason}
        written = {number for digest, number in accepted.items() if digest in done}
        recent = {
            o.id for each in history.lists if each.id in history.recent for o in each.outcomes
        }
        if withdrawn := len(done & recent - accepted.keys()):
            reporter.warn(
                f"The map has {counted(withdrawn, 'change')} that is no longer accepted as it was "
                f"written. To take it out, undo first ({flag('undo')}), and apply again."
            )
        settled = {
            d for d, own in past.items() if own.reason not in (words.IN_CONFLICT, words.DISPUTED)
        }
        if accepted and accepted.keys() <= settled:
            left = tuple(past[digest] for digest in accepted if digest not in done)
            return EditList(table.source, table.key, outcomes=left, written_before=len(written))

        with reporter.stage(EDITING) as advance:
            revision = revise(table, decided, result, rules, advance, written)
        attributes = Attributes(table, [copy, layer] if layer else [copy], result, rules)
        edits = edit_list(revision, attributes, history, rules)
    if edits.edits and attributes.notice():
        reporter.say(attributes.notice())
    _check_widths(edits, table)
    return with_box(replace(edits, written_before=len(written)))


def _boxes(
    result: Result, decided: Sequence[Decision], rules: DrawingRules, written: Written
) -> list[Box]:
    return boxes_around(decided, rules) + places_in(written.entries, _tolerance(result))


def _tolerance(result: Result) -> float:
    bounds = project_bounds(result.grid.bounds, result.grid.crs, result.crs)
    return _SAME_POINT_M / (metres_per_unit(result.crs, bounds) if bounds else 1)


def _check_widths(edits: EditList, table: Table) -> None:
    widths = {own.name: width for own in table.fields if (width := width_of(own))}
    for edit in edits.edits:
        for name, value in edit.changed_values.items():
            known = (row.values.get(name) for row in table.rows)
            if (
                isinstance(value, str)
                and len(value) > widths.get(name, len(value))
                and value not in known
            ):
                raise UserError(
                    f"The map's field '{name}' holds {widths[name]} characters, too few for "
                    f"'{value}'.",
                    "Widen the field, or write a new map with `cartodiff update`.",
                )


def _require_polygons(result: Result) -> None:
    if not result.method.has_map or not result.has(results.MAP_COPY):
        raise UserError(
            f"The result in {result.folder} was not made from a land-cover map of polygons, so "
            "there is no layer to edit.",
            "Write its changes to a new file with `cartodiff update`.",
        )


def _target(job: ApplyJob, result: Result) -> tuple[Path, str]:
    _require_polygons(result)
    inputs = result.run.inputs
    source = job.to or inputs.others.get(MAP_ORIGIN) or inputs.map or ""
    file, choice = results.split_source(source)
    if Path(file).suffix.lower() != ".gpkg":
        raise UserError(f"The map {source} is not a GeoPackage.", _IN_QGIS)
    path = Path(file).resolve()
    if not job.to and not path.is_file():
        raise UserError(f"The run's map {path} is not there.", f"Name its place with {flag('to')}.")
    home = project_of(result.folder) or result.folder
    if path.is_relative_to(home) and (not job.to or path.name in results.FILES):
        cause = f"{path} is the result's own copy of the map."
        raise UserError(
            cause, f"Name the map itself with {flag('to')}, or apply the changes in QGIS."
        )
    try:
        if path.with_name(path.name + "-journal").exists():
            # A writer was killed, and only one that may write can put the file right.
            with connect(path, write=True) as database:
                database.execute("SELECT 1 FROM sqlite_master")
        own = (inputs.map or "").partition(LAYER_MARK)[2]
        if not choice and path.is_file() and own in pyogrio.list_layers(path)[:, 0]:
            source += LAYER_MARK + own
        layer = find_layer(source, "map")
        text = pyogrio.read_info(layer.dataset, layer=layer.name)["crs"]
    except (DataSourceError, DataLayerError, sqlite3.Error) as error:
        cause = f"The map {path} cannot be read; it may be damaged, or locked by another program."
        raise UserError(cause, "Check that it opens in QGIS.", str(error)) from error
    if not text or CRS.from_user_input(text) != result.crs:
        raise UserError(
            f"The map {path} is not in {crs_name(result.crs)}, as the run's map was.",
            "Choose a copy of that map, or detect again with this one.",
        )
    return path, layer.name


@contextmanager
def _transaction(path: Path, name: str, *, write: bool) -> Iterator[FeatureTable]:
    """What the block does not commit is rolled back."""
    try:
        with connect(path, write=True) as database:
            database.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            layer = FeatureTable.of(database, name)
            if layer is None:
                raise UserError(f"The layer '{name}' of {path} is a view, or has no ids.", _IN_QGIS)
            yield layer
    except sqlite3.IntegrityError as error:
        raise refusal(error) from error
    except sqlite3.Error as error:
        remedies = {
            sqlite3.SQLITE_BUSY: "Another program is writing to it. Try again when it is done.",
            sqlite3.SQLITE_READONLY: "Make the file and its folder writable.",
            sqlite3.SQLITE_FULL: "Free some space on its disk.",
        }
        remedy = remedies.get(getattr(error, "sqlite_errorcode", 0) & 0xFF, _IN_QGIS)
        raise UserError(f"Nothing was written to {path} ({error}).", remedy) from error


def _finished(
    edits: EditList, decided: Sequence[Decision], path: Path | None, reporter: Reporter, verb: str
) -> Finished:
    counts = {"added": words.INSERT, "changed": words.UPDATE, "deleted": words.DELETE}
    figures: dict[str, Any] = {name: edits.count(action) for name, action in counts.items()}
    features = "{added:,} added, {changed:,} changed and {deleted:,} deleted".format(**figures)
    figures["conflicting_keys"] = [_shown(each.key) for each in edits.conflicts]
    figures["written_before"], where = edits.written_before, path.name if path else "the map"
    if edits.conflicts:
        reporter.warn(_describe_conflicts(edits))
    if edits.undoes is not None:
        summary = f"{verb} the features back as they were in {where}: {features}."
        summary = summary if edits.edits else f"There is nothing to undo in {where}."
        return Finished(summary, str(path or ""), figures)
    figures |= count_outcomes(edits.outcomes, decided, reporter)
    for each in by_transition(edits.outcomes) if verb != "Wrote" and path else ():
        reporter.say(
            f"{each.from_class or 'no class'} → {each.to_class}: {describe_area(each.area_m2)}"
        )
    summary = f"{verb} {describe_changes(figures)} into {where}. Features: {features}."
    if not edits.edits and edits.written_before:
        summary = (
            f"Nothing to write: {where} has {counted(edits.written_before, 'change')} already."
        )
    return Finished(summary, str(path or ""), figures)


def _describe_conflicts(edits: EditList) -> str:
    keys = some_of((_shown(each.key) for each in edits.conflicts), 100)
    number = counted(len(edits.conflicts), "feature")
    return f"Someone else has edited {number} in the way ({edits.key or 'id'} {keys})."


def _shown(key: words.Value) -> words.Value:
    return key.hex() if isinstance(key, bytes) else key
