"""Tell Processing's log and progress bar what the engine reports."""

from __future__ import annotations

from qgis.core import QgsProcessingFeedback

from ...core.contract.errors import UserError
from ...core.contract.events import (
    Event,
    Failed,
    Finished,
    Learning,
    Notice,
    Progress,
    describe_duration,
)
from ..engine.task import Work


def follow(work: Work, feedback: QgsProcessingFeedback) -> Finished:
    """Do the work. Raises UserError if it fails, and Cancelled."""
    stages: set[str] = set()

    def hear(event: Event) -> None:
        if isinstance(event, Progress):
            feedback.setProgress(100 * event.fraction)
            # Every text is also a line in the log, so a stage is named only once.
            if event.stage not in stages:
                stages.add(event.stage)
                # A stage may name a layer, and QGIS's label would take <b> for markup.
                text = event.stage.replace("<", "‹")
                feedback.setProgressText(text + _time_left(event.seconds_left))
        elif isinstance(event, Notice):
            (feedback.pushWarning if event.warning else feedback.pushInfo)(event.text)
        elif isinstance(event, Learning) and event.agreement is not None:
            feedback.pushInfo(
                f"Step {event.step}: {event.agreement:.0%} agreement on held-out blocks"
            )

    ending = work(hear, feedback.isCanceled)
    if isinstance(ending, Failed):
        raise UserError(ending.message, "", ending.details)
    feedback.pushInfo(ending.summary)
    return ending


def _time_left(seconds: float | None) -> str:
    return "" if seconds is None else f" (about {describe_duration(seconds)} left in all)"
