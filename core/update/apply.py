"""`apply` and `plan`: the edits for the map itself, which the engine or else QGIS writes."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ..contract import edits as words
from ..contract import formats, journal
from ..contract.edits import (
    SAME_POINT_M,
    Box,
    EditList,
    Table,
    by_transition,
    read_table,
    write_edits,
)
from ..contract.errors import UserError
from ..contract.events import Finished
from ..contract.field_rules import KEY
from ..contract.jobs.update import ApplyJob, EditsJob, PlanJob
from ..contract.options import flag
from ..contract.run_record import MAP_KEY
from ..contract.units import counted, describe_area
from ..inputs.limits import some_of
from ..inputs.projection import metres_per_unit
from ..inputs.vector_files import LAYER_MARK
from ..outputs.geopackage import FeatureTable
from ..outputs.staging import staged_file
from ..reporting import Reporter
from ..results.result import Result, open_result
from ..review.decisions import decisions
from .attributes import Attributes
from .changes import digest_of
from .conflicts import History, inverse, is_final, places_in
from .edits import edit_list
from .field_names import spelt_as, width_of, with_key
from .planning import boxes_around, open_copy, outcomes_of, revise, whole_copy
from .rules import rules_for
from .sheets import Written, read_written, with_box
from .summary import ACTIONS, count_outcomes, describe_changes, describe_features
from .target import find_target, require_polygons, transaction
from .update import EDITING


def apply(job: ApplyJob, reporter: Reporter) -> Finished:
    """The map is locked from when its rows are read until the edits are committed."""
    result = open_result(job.folder)
    path, name = find_target(job, result)
    with transaction(path, name, write=not job.dry_run) as layer:
        planner = _Planner(job, result, reporter)
        table = layer.table(f"{path}{LAYER_MARK}{name}", planner.boxes)
        table = with_key(table, job.key or result.run.inputs.others.get(MAP_KEY), layer.id_name)
        planned = planner.edits(table, layer)
        if planned.conflicts and not job.skip_conflicts:
            if job.dry_run:
                reporter.say(planner.finished(planned, path).summary)
            cause, remedy = planner.describe_conflicts(planned)
            skip = flag("skip_conflicts")
            remedy = remedy or f"Look at them, and detect again; or leave them out with {skip}."
            raise UserError(f"Nothing was written. {cause}", remedy)
        edits = planned.without_conflicts()
        # Once the map is written, the job must not be cancelled at an event.
        finished = planner.finished(edits, path, writes=not job.dry_run)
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
    planner = _Planner(job, result, reporter)
    if job.out is None:
        require_polygons(result)
        figures = {"boxes": list(map(list, planner.boxes)), "roles": planner.roles()}
        return Finished(f"Rows are needed in {counted(len(planner.boxes), 'place')}.", "", figures)
    if job.rows is None:
        outcomes = outcomes_of(result, planner.decided, rules=planner.rules)
        edits = EditList("", None, outcomes=outcomes)
    else:
        require_polygons(result)
        try:
            table = with_key(read_table(Path(job.rows)), job.key)
        except (OSError, *formats.DAMAGED) as error:
            raise UserError(f"{job.rows} holds no rows.", "Try again.", repr(error)) from error
        edits = planner.edits(table)
    with staged_file(Path(job.out).absolute()) as path:
        write_edits(path, edits)
    return replace(planner.finished(edits), output=job.out)


class _Planner:
    """The verdicts and the journal, read once."""

    def __init__(self, job: EditsJob, result: Result, reporter: Reporter) -> None:
        self._result, self._reporter, self._undo = result, reporter, job.undo
        self.rules, self.decided = rules_for(job, result), decisions(result, reporter.warn)
        bounds = result.bounds
        self._tolerance = SAME_POINT_M / (metres_per_unit(result.crs, bounds) if bounds else 1)
        self._around = boxes_around(self.decided, self.rules)

    @cached_property
    def written(self) -> Written:
        return read_written(self._result, self._around)

    @cached_property
    def boxes(self) -> list[Box]:
        """The rows that meet these are needed."""
        return self._around + places_in(self.written.entries, self._tolerance)

    def roles(self) -> dict[str, str]:
        """What each field gets without a rule, and which fields a rule makes keys."""
        with open_copy(whole_copy(self._result)) as copy:
            unruled = replace(self.rules, fields=())
            roles = Attributes(copy.table("", []), [copy], self._result, unruled).roles
        return roles | {given.field: KEY for given in self.rules.fields if given.rule == KEY}

    def edits(self, table: Table, layer: FeatureTable | None = None) -> EditList:
        result, rules, reporter = self._result, self.rules, self._reporter
        with open_copy(whole_copy(result)) as own:
            copy = spelt_as(table, own)
            history = self.written.history(table, copy.rows_in(self.boxes), result, self._tolerance)
            if self._undo:
                return with_box(inverse(history))
            accepted = {digest_of(each): n for n, each in enumerate(self.decided) if each.accepted}
            past = {outcome.id: outcome for each in history.lists for outcome in each.outcomes}
            done = {digest for digest, outcome in past.items() if not outcome.reason}
            written = {accepted[digest] for digest in done & accepted.keys()}
            self._warn_of_withdrawn(history, done - accepted.keys())
            if accepted and all(digest in past and is_final(past[digest]) for digest in accepted):
                left = tuple(past[digest] for digest in accepted if digest not in done)
                return EditList(table.source, table.key, outcomes=left, written_before=len(written))
            with reporter.stage(EDITING) as advance:
                revision = revise(table, self.decided, result, rules, advance, written)
            attributes = Attributes(table, [copy, layer] if layer else [copy], result, rules)
            edits = edit_list(revision, attributes, history, rules)
        if edits.edits and attributes.notice():
            reporter.say(attributes.notice())
        _check_widths(edits, table)
        return with_box(replace(edits, written_before=len(written)))

    def finished(
        self, edits: EditList, path: Path | None = None, *, writes: bool = False
    ) -> Finished:
        figures: dict[str, Any] = {name: edits.count(action) for name, action in ACTIONS.items()}
        figures["conflicting_keys"] = [_shown(each.key) for each in edits.conflicts]
        figures["written_before"] = edits.written_before
        verb, where = "Wrote" if writes else "Would write", path.name if path else "the map"
        features, reporter = describe_features(figures), self._reporter
        if edits.conflicts:
            reporter.warn(" ".join(self.describe_conflicts(edits)).strip())
        if edits.undoes is not None:
            summary = f"{verb} the features back as they were in {where}: {features}."
            summary = summary if edits.edits else f"There is nothing to undo in {where}."
            return Finished(summary, str(path or ""), figures)
        figures |= count_outcomes(edits.outcomes, self.decided, reporter)
        for each in by_transition(edits.outcomes) if path and not writes else ():
            area = describe_area(each.area_m2)
            reporter.say(f"{each.from_class or 'no class'} → {each.to_class}: {area}")
        summary = f"{verb} {describe_changes(figures)} into {where}. Features: {features}."
        if not edits.edits and edits.written_before:
            changes = counted(edits.written_before, "change")
            summary = f"Nothing to write: {where} has {changes} already."
        return Finished(summary, str(path or ""), figures)

    def describe_conflicts(self, edits: EditList) -> tuple[str, str]:
        """The cause, and the remedy if there is a sure one."""
        if self._undo and (later := self.written.in_the_way_of(edits)):
            cause = f"These sheets have edited the same features since: {some_of(later)}."
            return cause, "Undo them first, in this order."
        keys = some_of((_shown(each.key) for each in edits.conflicts), 100)
        number = counted(len(edits.conflicts), "feature")
        return f"Someone else has edited {number} in the way ({edits.key or 'id'} {keys}).", ""

    def _warn_of_withdrawn(self, history: History, unwanted: set[str]) -> None:
        recent = (each for each in history.lists if each.id in history.recent)
        if withdrawn := unwanted & {outcome.id for each in recent for outcome in each.outcomes}:
            changes = counted(len(withdrawn), "change")
            self._reporter.warn(
                f"In the map, but no longer accepted as written: {changes}. "
                f"To take that out, undo first ({flag('undo')}), and apply again."
            )


def _check_widths(edits: EditList, table: Table) -> None:
    widths = {own.name: width for own in table.fields if (width := width_of(own))}
    for edit in edits.edits:
        for name, value in edit.changed_values.items():
            too_long = isinstance(value, str) and len(value) > widths.get(name, len(value))
            if too_long and all(row.values.get(name) != value for row in table.rows):
                raise UserError(
                    f"The map's field '{name}' holds {widths[name]} characters, too few for "
                    f"'{value!s}'.",
                    "Widen the field, or write a new map with `cartodiff update`.",
                )


def _shown(key: words.Value) -> words.Value:
    return key.hex() if isinstance(key, bytes) else key
