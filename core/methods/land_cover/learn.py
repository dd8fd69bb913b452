"""`learn`: fit a model's head to people's verdicts, and score again what nobody has reviewed."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from ...contract import results
from ...contract.errors import UserError
from ...contract.events import Finished
from ...contract.jobs.review import LearnJob
from ...contract.options import flag
from ...contract.relocation import with_places
from ...contract.run_record import ModelUsed, RunRecord
from ...contract.units import counted
from ...inference.model import Model
from ...outputs.staging import staged_folder
from ...pipeline.finishing import OUTLINING, finish_result
from ...reporting import Reporter, part_of
from ...results.result import open_result
from ...results.thresholds import Thresholds
from ...review.decisions import decisions
from ...review.embeddings import model_of
from .examples import Example, examples_of, telling_decisions
from .head import head_of, write_with_head
from .head_fitting import HeadTrial, try_head
from .method import METHOD
from .rescoring import RESCORING, compares_evidence, dates_of, rescore

LEARNING = "Learning from the verdicts"

_SECONDS_PER_MEGAPIXEL = 0.4


def learn(job: LearnJob, reporter: Reporter) -> Finished:
    result = open_result(job.folder)
    check_can_learn(result.run, result.folder)
    model, folder = model_of(result), result.folder
    seconds = 1 + result.grid.land_px / 1e6 * _SECONDS_PER_MEGAPIXEL
    reporter.expect({LEARNING: seconds * (not job.forget), RESCORING: seconds, OUTLINING: seconds})
    trial = trial_of(job, model, [folder], reporter)
    if not trial.kept:
        return Finished(trial.text, str(folder), trial.figures)

    def check(present: RunRecord) -> None:
        if (present.created, present.model) != (result.run.created, result.run.model):
            raise UserError(f"Another job has changed {folder} meanwhile.", "Learn again.")

    with TemporaryDirectory(prefix="cartodiff-") as scratch:
        new = write_with_head(model, trial.head, Path(scratch, results.MODEL))
        found = score_again(folder, new, check, reporter)
    figures = found.figures | trial.figures | {"rescored": [str(folder)]}
    return Finished(f"{trial.text} {found.summary}", str(folder), figures)


def check_can_learn(run: RunRecord, folder: Path) -> None:
    if not run.method.has_map:
        remedy = "The review's queue learns from your verdicts all the same."
        if run.method.grades:
            remedy = "To learn from grades, run the damage detection again into this folder."
        raise UserError(f"Only a land-cover model learns this way, and {folder} has none.", remedy)
    if not compares_evidence(run):
        raise UserError(
            "The plain comparison weighs no evidence, so verdicts cannot improve it.",
            f"Detect again into this folder with the default {flag('compare')}. Verdicts stay.",
        )


def trial_of(job: LearnJob, model: Model, folders: Sequence[Path], reporter: Reporter) -> HeadTrial:
    """What the verdicts in these results make of the model. Its text is for the user."""
    if model.foreign:
        raise UserError(
            f"The model {model.path} was made for Deepness, and has no features to learn from.",
            "Detect again into this folder without a model file. Verdicts stay.",
        )
    trial = _forgotten(model) if job.forget else _learnt(model, folders, reporter)
    text = trial.text if trial.kept else f"The model stays as it was. {trial.text}"
    return replace(trial, text=text, figures={"kept": trial.kept, "rescored": [], **trial.figures})


def _forgotten(model: Model) -> HeadTrial:
    if model.card.head:
        return HeadTrial(True, "The model has forgotten the verdicts.")
    return HeadTrial(False, "It has learnt from no verdicts.")


def _learnt(model: Model, folders: Sequence[Path], reporter: Reporter) -> HeadTrial:
    examples, unused, dates = list[Example](), 0, 1
    with reporter.stage(LEARNING) as advance:
        for done, folder in enumerate(folders):
            result = open_result(folder)
            decided, dates = telling_decisions(result, reporter.warn), dates_of(result.run)
            part = part_of(advance, done / len(folders), (done + 1) / len(folders))
            own = examples_of(result, decided, part) if decided else []
            examples, unused = examples + own, unused + max(len(decided) - len(own), 0)
        trial = try_head(examples, head_of(model, dates), dates)
    if unused:
        reporter.say(f"Not used, as they lie on no scored region: {counted(unused, 'verdict')}.")
    learnt = f"The model has learnt from {counted(len(examples), 'verdict')}. " * trial.kept
    figures = {"verdicts": len(examples), **trial.figures}
    return replace(trial, text=learnt + trial.text, figures=figures)


def score_again(
    folder: Path,
    model: Model,
    check: Callable[[RunRecord], None],
    reporter: Reporter,
    *,
    shared: bool = False,
) -> Finished:
    """Give a result another file of its network: a copy, or with `shared` the file's name.

    `check` may raise. It is called once no other job can write to the folder.
    """
    with staged_folder(folder, outdates=results.THRESHOLDED_FILES, warn=reporter.warn) as work:
        result = open_result(folder)
        check(result.run)
        head = head_of(model, dates_of(result.run))
        result = rescore(result, head, decisions(result), work, reporter)
        used = ModelUsed(model.sha256, model.card.network, model.card.training)
        run = replace(result.run, model=used)
        if shared:
            run = replace(run, inputs=replace(run.inputs, model=str(model.path)))
            run = with_places(run, folder, "model")
        else:
            shutil.copyfile(model.path, work / results.MODEL)
        thresholds = Thresholds.stored_in(folder)
        return finish_result(replace(result, run=run), METHOD, thresholds, work, reporter)
