"""The review of one result: its candidates, their verdicts, and undo. It has no widgets."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from qgis.core import QgsGeometry, QgsRectangle

from ....core.contract import kinds
from ....core.contract import verdicts as words
from ....core.contract.claims import take
from ....core.contract.errors import UserError
from ....core.contract.jobs.review import edition
from ....core.contract.legend import UNKNOWN
from ....core.contract.project import project_of
from ....core.contract.results import read_run
from ....core.contract.verdicts import (
    Entry,
    Ledger,
    PolygonPart,
    Signed,
    Step,
    Verdict,
    pack,
    unpack,
    verdict_ids,
)
from ....core.contract.verdicts_log import append, log_files, log_path, read_log, read_logs
from .choices import choices_for
from .details import Details, Outline
from .items import CandidateFile, GradeCounts, Item, geometry_of
from .matching import Matcher
from .polygons import PolygonLayer
from .preferences import Preferences


class ReviewSession:
    """Every method that changes something has written it to the log before it returns."""

    def __init__(self, folder: Path, reviewer: str) -> None:
        self.folder, self.reviewer = folder, reviewer
        # The folder of the project, if the result is one of its sheets.
        self.edition, self.home = edition(folder), project_of(folder)
        self.run = read_run(folder)
        self.method, self.legend, self._crs_wkt = (
            self.run.method,
            self.run.legend,
            self.run.vector_crs,
        )
        self._names = {each.value: each.name for each in self.legend.classes}
        self.file = CandidateFile(folder, self.run.review_levels)
        if not self.file.items and (self.method.grades or self.run.settings.level != ("pixel",)):
            raise UserError(
                f"The result in {folder} lacks its candidates.",
                "Write them again with Cartodiff's Refine. The verdicts stay.",
            )
        self.has_map, self.grading = self.method.has_map, self.method.grades
        self.main_level = next(iter(self.file.items), self.run.review_levels[0])
        self.fixed = self.run.settings.fixed
        self.choices = choices_for(self.method, fixed=self.fixed)
        self.kinds = kinds.kinds_in(self.legend)
        self.matcher = Matcher(self.file, self._crs_wkt)
        self.crs = self.matcher.crs
        self.polygons = PolygonLayer(folder, self.run, self.file, self.matcher)
        self.preferences = Preferences(folder, self.run)
        self.conflicts: set[Item] = set()
        self.unmatched: set[Item] = set()
        self.drawn: set[Item] = set()
        self.grades = GradeCounts(self.file.items.get(words.BUILDING, {}))
        # Until the others have been found, all buildings come from clicks.
        self.outlining = self.run.findings.get("outlined") == 0
        self.drafts: dict[Item, Details] = {}
        self._parts: dict[Item, tuple[PolygonPart, ...]] = {}
        self._sizes = self._log_sizes()
        log = read_logs(folder, self.run.subject)
        self._counts = replace(log, entries=[]).counts
        self.warnings, self.has_other_verdicts = log.warnings, bool(log.aside)
        self.ledger = Ledger(log.entries)
        self._attach(self.ledger.in_force.values())
        self._undone: list[str] = []
        for entry in log.entries:
            self._follow(entry)

    def items(self) -> list[Item]:
        candidates = [item for level in self.file.items.values() for item in level.values()]
        others, picked = self.polygons.others.values(), set(self.polygons.picked)
        more = (item for item in (*others, *self.matcher.loose) if item.verdicts or item in picked)
        return [*candidates, *more]

    @property
    def open_count(self) -> int:
        """Whoever has gone through the polygons has seen the objects in them."""
        items = self.file.items
        if items.get(words.POLYGON) and not any(i.waits for i in items[words.POLYGON].values()):
            return 0
        return sum(item.waits for item in items.get(self.main_level, {}).values())

    @property
    def key_field(self) -> str | None:
        return self.preferences.key(self.polygons.field_names)

    def colour(self, value: str) -> str:
        position = self.legend.find(value) if value else None
        return (UNKNOWN if position is None else self.legend.classes[position]).colour

    def name(self, value: str) -> str:
        return self._names.get(value, value or "unmapped")

    def change_name(self, earlier: str, later: str) -> str:
        for own in (kinds.NOT_GRADED, kinds.ANY_DAMAGE) if self.grading else ():
            if later == own.value:
                return own.name
        new = self.name(later) if later else UNKNOWN.name
        return new if self.kinds else f"{self.name(earlier)} → {new}"

    def change_names(self, item: Item, details: Details) -> str:
        """Of an outline in parts, all of their classes."""
        if not (item.candidate or details.to_class):
            return self.name(item.from_class)
        first, *others = dict.fromkeys(details.classes)
        return ", ".join([self.change_name(item.from_class, first), *map(self.name, others)])

    def area_m2(self, outlines: Sequence[Outline]) -> float:
        return sum(self.matcher.area_m2(geometry_of(each.wkb)) for each in outlines)

    def can_cut(self, item: Item) -> bool:
        """Whether it is a polygon that may change in part."""
        return item.level == words.POLYGON and item.candidate and not self.fixed

    def lacks_class(self, item: Item, verdict: str) -> bool:
        """Whether this verdict has to wait until somebody says what the ground has become."""
        return self.has_map and verdict in words.ACCEPTING and "" in self.details(item).classes

    def reading(self) -> AbstractContextManager[object]:
        """Keeps the candidates' file open for many calls."""
        return self.file.opened() if self.file.items else nullcontext()

    def near(self, box: QgsRectangle, most: int) -> list[Item]:
        """Objects or buildings, map errors and drawn shapes."""
        levels = self.run.review_levels[0], words.MAP_ERROR
        found = [item for level in levels for item in self.file.near(level, box, most)]
        return found + [item for item in self.matcher.loose_near(box)[:most] if item.verdicts]

    def shape(self, item: Item) -> QgsGeometry:
        return geometry_of(self.file.shapes([item])[0])

    def details(self, item: Item) -> Details:
        """Those that have been set for the next verdict, else those of the last one."""
        signed = item.signed
        if item in self.drafts or signed is None:
            return self.drafts.get(item) or self._proposed(item)
        return self._details_in(signed, item)

    def _proposed(self, item: Item) -> Details:
        """A change in a polygon starts as it was judged on its own, if it was."""
        if self.fixed or not item.candidate:
            return Details(item.to_class, whole=self.polygons.includes(item))
        if item.level == words.POLYGON and item not in self._parts:
            with self.reading():
                self._parts[item] = tuple(map(self._as_judged, self.polygons.parts(item)))
        return Details(item.to_class, parts=self._parts.get(item, ()))

    def _as_judged(self, part: PolygonPart) -> PolygonPart:
        inside = geometry_of(unpack(part.shape)).pointOnSurface()
        for other in self.file.near(words.OBJECT, inside.boundingBox()):
            if (signed := other.signed) and self.shape(other).intersects(inside):
                refused = signed.verdict.verdict == words.FALSE_ALARM
                return PolygonPart(
                    part.shape, signed.verdict.to_class or part.to_class, not refused
                )
        return part

    def _details_in(self, signed: Signed, item: Item) -> Details:
        verdict = signed.verdict
        details = self._proposed(item).amended(to_class=verdict.to_class)
        whole = details.whole or verdict.whole
        details = replace(details, note=verdict.note * (not signed.step.automatic), whole=whole)
        if self.fixed:
            return details
        if verdict.parts:
            details = replace(details, parts=self.matcher.parts_of(signed))
        if not (verdict.outline or (verdict.level == words.DRAWN and item.fid is not None)):
            return details
        own = [each for each in item.verdicts if each.step.id == signed.step.id]
        # The first outline is logged last, so that it leads.
        own.sort(key=lambda each: (len(each.id), each.id), reverse=True)
        outlines = dict.fromkeys(
            Outline(
                bytes(self.matcher.shape_of(each, outline=True).asWkb()),
                each.verdict.to_class * (each.verdict.to_class != verdict.to_class),
            )
            for each in own
        )
        given = zip(verdict_ids(signed.step), signed.step.verdicts)
        sharing = [
            id_ for id_, other in given if other.outline and other.outline == verdict.outline
        ]
        joined = {
            each: None for id_ in sharing if sharing[1:] for each in self.matcher.items_of(id_)
        }
        return replace(details, outlines=tuple(outlines), joined=tuple(joined))

    def decide(
        self, verdicts: Sequence[tuple[Item, str]], *, to_class: str | None = None
    ) -> list[Item]:
        """Give verdicts as one step, and return the items that this changed."""
        earlier = {kind.value: kinds.earlier_of(kind).value for kind in self.kinds}
        wanted: dict[Item, tuple[str, Details]] = {}
        for item, word in verdicts:
            details = self.details(item)
            wanted.update(dict.fromkeys(details.joined or [item], (word, details)))
        self._check_edition()
        given: list[Verdict] = []
        replaced: list[Signed] = []
        for (item, (word, details)), wkb in zip(wanted.items(), self.file.shapes(list(wanted))):
            later, parts = to_class or details.to_class or details.classes[0], None
            if details.by_parts and word in words.ACCEPTING:
                parts = tuple(replace(p, to_class=p.to_class or later) for p in details.parts)
            verdict = Verdict(
                words.FALSE_ALARM if parts and not any(part.on for part in parts) else word,
                item.level,
                pack(wkb),
                earlier.get(later, item.from_class),
                later,
                None,
                item.fid if item.level == words.POLYGON else None,
                details.whole,
                item.score,
                details.note,
                parts,
            )
            for outline, own in reversed(details.outlines):
                classes = earlier.get(own or later, item.from_class), own or later
                part = replace(verdict, from_class=classes[0], to_class=classes[1])
                given.append(replace(part, outline=pack(outline)))
            if not details.outlines:
                given.append(verdict)
            replaced += item.verdicts
            if item.within:
                mine = Signed("", self._step((), ()), verdict)
                replaced += [
                    each
                    for each in item.within
                    if (each.step.automatic or words.disagree(mine, each))
                    and not words.adds_to(each.verdict, verdict)
                    and not words.adds_to(verdict, each.verdict)
                ]
        return self._record(self._step(given, replaced))

    def amend(self, items: Sequence[Item], **changes: Any) -> list[Item]:
        """Change details. Where there is a verdict already, it is given again with them."""
        for item in items:
            self.drafts[item] = self.details(item).amended(**changes)
        settled = [(item, item.signed) for item in items if not item.waits]
        again = [(item, signed.verdict.verdict) for item, signed in settled if signed]
        return self.decide(again) if again else []

    def withdraw(self, items: Sequence[Item]) -> list[Item]:
        items = [each for item in items for each in self.details(item).joined or [item]]
        for item in items:
            self.drafts.pop(item, None)
        replaced = [signed for item in items for signed in item.verdicts]
        return self._record(self._step((), replaced)) if replaced else []

    def own_steps(self) -> list[Step]:
        return [step for step in self.ledger.steps.values() if step.reviewer == self.reviewer]

    def last_step(self) -> Step | None:
        """This reviewer's last that is not undone, even of an earlier day."""
        steps = [step for step in self.own_steps() if not self.ledger.is_undone(step.id)]
        return max(reversed(steps), key=lambda step: step.time, default=None)

    def undo(self) -> list[Item] | None:
        """Take back the last step. None if there is none."""
        if (last := self.last_step()) is None:
            return None
        given = zip(verdict_ids(last), last.verdicts)
        # A slip of the finger must not cost the outline and the note that went with it.
        kept = {
            item: self.details(item)
            for id_, verdict in given
            if verdict.outline or (len(last.verdicts) == 1 and verdict.level != words.DRAWN)
            for item in self.matcher.items_of(id_)
        }
        changed = self._record(self.ledger.turn(last.id, self.reviewer))
        self.drafts.update({item: details for item, details in kept.items() if not item.verdicts})
        return changed

    def end_redo(self) -> None:
        self._undone = []

    def redo(self) -> list[Item] | None:
        if not self._undone:
            return None
        return self._record(self.ledger.turn(self._undone[-1], self.reviewer))

    def catch_up(self) -> list[Item]:
        """Take in what others have written to the logs meanwhile."""
        sizes = self._log_sizes()
        logs = [read_log(path) for path, size in sizes.items() if self._sizes.get(path) != size]
        self._sizes = sizes
        self.warnings = list(
            dict.fromkeys(self.warnings + [w for log in logs for w in log.warnings])
        )
        entries = [entry for log in logs for entry in log.entries if self._counts(entry)]
        touched = [signed for entry in entries for signed in self.ledger.add(entry)]
        return self._attach(touched) if touched else []

    def _step(self, verdicts: Iterable[Verdict], replaced: Iterable[Signed]) -> Step:
        ids = tuple(dict.fromkeys(signed.id for signed in replaced))
        step = Step(self.reviewer, self._crs_wkt, self.run.model_hash, tuple(verdicts), ids)
        return replace(step, subject=self.run.subject)

    def _record(self, entry: Entry) -> list[Item]:
        self._check_edition()
        if self.home is not None:
            take(self.folder, self.reviewer)
        own = log_path(self.folder, self.reviewer)
        up_to_date = self._sizes.get(own, 0) == _size(own)
        append(self.folder, entry)
        if up_to_date:
            self._sizes[own] = _size(own)
        touched = self.ledger.add(entry)
        self._follow(entry)
        changed = self._attach(touched)
        for item in changed:
            if item.verdicts:
                self.drafts.pop(item, None)
        return changed

    def _follow(self, entry: Entry) -> None:
        """Keep the steps that can be redone. As in any editor, a new step ends that."""
        if entry.reviewer != self.reviewer:
            return
        if isinstance(entry, Step):
            self._undone = []
        else:
            self._undone = [step for step in self._undone if step != entry.step]
            if self.ledger.is_undone(entry.step):
                self._undone.append(entry.step)

    def _attach(self, verdicts: Iterable[Signed]) -> list[Item]:
        changed: dict[Item, None] = {}
        with self.reading():
            for signed in verdicts:
                in_force = signed.id in self.ledger.in_force
                changed.update(dict.fromkeys(self.matcher.attach(signed, in_force=in_force)))
        for item in changed:
            item.check_conflict()
            if item.level == words.OBJECT:
                self._parts.clear()
            self.grades.follow(item)
            for group, belongs in (
                (self.conflicts, item.in_conflict),
                (self.unmatched, item.unmatched),
                (self.drawn, item.level == words.DRAWN and bool(item.verdicts)),
            ):
                (group.add if belongs else group.discard)(item)
        return list(changed)

    def _check_edition(self) -> None:
        if edition(self.folder) != self.edition:
            raise UserError(
                f"The result in {self.folder} has just been replaced, so nothing was saved.",
                "Go on with the new candidates.",
            )

    def _log_sizes(self) -> dict[Path, int]:
        return {path: _size(path) for path in log_files(self.folder)}


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0
