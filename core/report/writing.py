"""Putting a report together. `detect` and `refine` end with it, and `report` does it alone."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import lru_cache, partial
from pathlib import Path

import jinja2

from ..contract import VERSION, results
from ..contract.errors import UserError
from ..contract.events import Finished
from ..contract.jobs.report import ReportJob
from ..contract.kinds import describe_heights
from ..contract.planted import NOT_LEARNT, has_not_learnt, headed
from ..contract.redaction import without_folders
from ..contract.results import REPORT, REPORT_FILES
from ..contract.run_record import STORED_INPUTS
from ..contract.units import counted, describe_area
from ..outputs.staging import staged_folder
from ..reporting import Reporter
from ..results.result import Result, open_result
from ..review.decisions import decisions
from . import wording
from .accuracy import accuracy
from .checks import checks
from .facts import Facts, with_changes
from .gallery import gallery
from .pictures import PictureCache
from .record import agreement, record, shifts
from .section import Section, write_table

# A section knows of no other, so each method can list its own. None has nothing to say.
Builder = Callable[[Facts], Section | None]

WRITING = "Writing the report"
_ENDING = (gallery, checks, accuracy, agreement, shifts, record)


@dataclass(frozen=True)
class ReportLayout:
    """A method's report: the sections that open it, before those of the `ending`.

    `gather` fills in what was found, and `templates` is the folder of any sections of its own.
    """

    sections: tuple[Builder, ...]
    gather: Callable[[Facts], Facts] = with_changes
    templates: Path | None = None
    ending: tuple[Builder, ...] = _ENDING


def report(job: ReportJob, layout: ReportLayout, reporter: Reporter) -> Finished:
    return report_on(open_result(job.folder).folder, open_result, job, layout, reporter)


def report_on(
    folder: Path,
    reopen: Callable[[Path], Result],
    job: ReportJob,
    layout: ReportLayout,
    reporter: Reporter,
) -> Finished:
    with (
        staged_folder(folder, outdates=REPORT_FILES, warn=reporter.warn) as work,
        reporter.stage(WRITING),
    ):
        # Read under the folder's lock, or the report might outlive the run that it describes.
        result = reopen(folder)
        facts = write_report(result, layout, work, home=folder, job=job, warn=reporter.warn)
    text, figures = facts.conclusion()
    summary = headed(f"Wrote the report: {text}.", result.run.figures)
    return Finished(summary, str(folder / REPORT), figures)


def write_report(
    result: Result,
    layout: ReportLayout,
    folder: Path,
    *,
    home: Path,
    job: ReportJob | None = None,
    warn: Callable[[str], None] = lambda text: None,
) -> Facts:
    """Write some of REPORT_FILES into `folder`. `home` is where verdicts and samples are kept.

    `result.run` must be complete. If `folder` holds levels that are not yet in place, the report
    is about those. Missing images and unreadable verdicts or samples are warnings, not errors.
    Without a `job`, a run that is in place keeps those pictures of its last report that still fit.
    """
    warnings = dict.fromkeys(result.run.warnings)

    def note(text: str) -> None:
        warnings[text] = None
        warn(text)

    levels_folder = folder if (folder / results.CHANGE).exists() else result.folder
    earlier = home / REPORT if result.folder == home and not job else None
    job = job or ReportJob(str(home))
    cache = PictureCache(result, note, earlier)
    try:
        decided = decisions(replace(result, folder=home), note)
    except UserError as error:
        decided = []
        note(f"The verdicts are missing from this report. {error}")
    level, templates = result.run.settings.main_level, _templates(layout.templates)
    facts = layout.gather(
        Facts(result, levels_folder, home, level, [], [], decided, cache, job, note)
    )
    built = [section for build in (*layout.sections, *layout.ending) if (section := build(facts))]
    for section in built:
        for table in section.tables:
            write_table(folder, table, decimal_comma=job.decimal_comma)

    shared = {
        "ha": partial(wording.hectares, decimals=facts.decimals),
        "level": facts.level,
        "has_map": facts.has_map,
        "terms": facts.terms,
        "not_learnt": has_not_learnt(result.run.figures) and NOT_LEARNT,
    }
    bodies = [
        (own, templates.get_template(f"{own.name}.html").make_module(shared | own.values))
        for own in built
    ]
    paths = [f"{home}{os.sep}", *map(str, STORED_INPUTS.write(result.run.inputs).values())]
    page = templates.get_template("page.html").render(
        dates=facts.dates,
        title=job.title or ": ".join(filter(None, [result.method.report_title, job.event])),
        event=" · ".join(filter(None, [job.title and job.event, job.event_date])),
        has_map=facts.has_map,
        inputs=result.run.inputs,
        sections=[(section, body) for section, body in bodies if str(body).strip()],
        warnings=[without_folders(text, paths) for text in warnings],
        written=datetime.now(UTC).isoformat(),
        version=VERSION,
    )
    (folder / REPORT).write_text(page, encoding="utf-8", errors="replace")
    return facts


@lru_cache
def _templates(more: Path | None) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(
            [Path(__file__).with_name("templates"), *filter(None, [more])]
        ),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        lstrip_blocks=True,
        bytecode_cache=_compiled_templates(),
    )
    numbers = counted, describe_area, wording.hectares, wording.percent, wording.rough_decimals
    texts = describe_heights, wording.file_name, wording.moment, wording.number, wording.shortened
    environment.globals |= {function.__name__: function for function in (*numbers, *texts)}
    return environment


class _TemplateCache(jinja2.FileSystemBytecodeCache):
    """A full disk or a damaged entry costs time, and nothing else."""

    def load_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        with suppress(Exception):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: jinja2.bccache.Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


def _compiled_templates() -> _TemplateCache | None:
    """Compiling is a third of a report's time. Jinja keeps them in a private temporary folder."""
    try:
        return _TemplateCache(pattern=f"cartodiff-{VERSION}-%s")
    except (OSError, RuntimeError):
        return None
