"""`learn` in a project: one model from the verdicts of all sheets, for those not yet begun."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from ..contract import results
from ..contract.errors import UserError
from ..contract.events import Finished
from ..contract.jobs.review import LearnJob
from ..contract.project import is_project, project_of, sheet_folder
from ..contract.run_record import RunRecord
from ..contract.sheet_state import sheet_state
from ..contract.units import counted
from ..contract.verdicts_log import log_files
from ..inference.model import Model
from ..methods.land_cover import learn as learning
from ..methods.land_cover.head import write_with_head
from ..methods.land_cover.rescoring import RESCORING
from ..reporting import Reporter, part_of
from ..review.embeddings import model_of
from .create import replace_model
from .sheet import is_touched, sheet_reporter
from .whole import open_project

_SECONDS_PER_SHEET = 5


def learn(job: LearnJob, reporter: Reporter) -> Finished:
    """Of a sheet, its project learns, and that sheet is scored again although it is in review.

    The model is switched first. So after an interruption, the same job does the sheets that remain.
    """
    asked = Path(job.folder).resolve()
    home = asked if is_project(asked) else project_of(asked)
    if home is None:
        return learning.learn(job, reporter)
    project = open_project(home)
    learning.check_can_learn(project.result.run, home)
    model = model_of(project.result)
    folders = [sheet_folder(home, sheet) for sheet in project.stored.sheets]
    reviewed = [own for own in folders if log_files(own) and sheet_state(own).has_result]
    counts = {learning.LEARNING: len(reviewed), RESCORING: len(folders) - len(reviewed)}
    reporter.expect({stage: _SECONDS_PER_SHEET * count for stage, count in counts.items()})
    trial = learning.trial_of(job, model, reviewed, reporter)
    if trial.kept:
        with TemporaryDirectory(prefix="cartodiff-") as scratch:
            new = write_with_head(model, trial.head, Path(scratch, results.MODEL))
            replace_model(home, new.path)
        model = model_of(open_project(home).result)
    states = {own: sheet_state(own) for own in folders}
    behind = [
        own for own in folders if states[own].has_result and states[own].model != model.sha256
    ]
    due = [own for own in behind if own == asked or not is_touched(own)]
    done = _score_again(due, asked, model, reporter)
    text = trial.text
    if done:
        before = sum(states[own].candidates for own in done)
        after = sum(sheet_state(own).candidates for own in done)
        text += f" Scored {counted(len(done), 'sheet')} again, "
        text += f"with {counted(after, 'candidate')} where there were {before:,}."
    if (left := [own for own in behind if own not in due]) and trial.kept:
        text += f" Left as they are, since their review has begun: {counted(len(left), 'sheet')}."
    figures = {"rescored": list(map(str, done)), "left": list(map(str, left))}
    return Finished(text, str(asked), trial.figures | figures)


def _score_again(due: list[Path], asked: Path, model: Model, reporter: Reporter) -> list[Path]:
    """A sheet that fails does not stop the others. Returns those that are done."""

    def check(folder: Path, run: RunRecord) -> None:
        if folder != asked and is_touched(folder):
            raise UserError("Someone has begun to review it.", "Its verdicts will count next time.")

    done = []
    with reporter.stage(RESCORING) as advance:
        for number, folder in enumerate(due):
            own = sheet_reporter(part_of(advance, number / len(due), (number + 1) / len(due)))
            try:
                learning.score_again(folder, model, partial(check, folder), own, shared=True)
                done.append(folder)
            except UserError as error:
                own.warn(f"It keeps its scores. {error}")
            for text in own.warnings:
                reporter.warn(f"Sheet {folder.name}: {text}")
    return done
