"""Events as a person at a terminal sees them. Results go to standard output, the rest to error."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn
from rich.progress import Progress as Bars
from rich.table import Table

from ..core.contract.events import (
    Event,
    Failed,
    Finished,
    Listener,
    Notice,
    Progress,
    describe_duration,
)

_RATES = ("precision", "recall", "f1", "omission")


@contextmanager
def terminal() -> Iterator[Listener]:
    # Without markup, a class named "[red]" stays text.
    out, log = (
        Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)
        for stderr in (False, True)
    )
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    bars = Bars(
        *columns,
        TextColumn("{task.fields[left]}"),
        console=log,
        transient=True,
        redirect_stdout=False,
    )
    bar = bars.add_task("", total=1, left="", visible=False)
    stage, logged_tenths = "", 0

    def show(event: Event) -> None:
        nonlocal stage, logged_tenths
        if isinstance(event, Progress):
            seconds = event.seconds_left
            left = "" if seconds is None else f"{describe_duration(seconds)} left"
            bars.update(
                bar, description=event.stage, completed=event.fraction, left=left, visible=True
            )
            tenths = int(event.fraction * 10)
            if not log.is_terminal and (event.stage != stage or 10 > tenths > logged_tenths):
                log.print(f"{event.fraction:4.0%} {event.stage}" + (f" ({left})" if left else ""))
                stage, logged_tenths = event.stage, tenths
        elif isinstance(event, Notice):
            prefix, style = ("Warning: ", "yellow") if event.warning else ("", None)
            log.print(prefix + event.text, style=style)
        elif isinstance(event, Failed):
            bars.update(bar, visible=False, refresh=log.is_terminal)
            log.print(event.details, style="dim", end="\n" if event.details else "")
            log.print(f"Error: {event.message}", style="red")
        elif isinstance(event, Finished):
            bars.update(bar, visible=False, refresh=log.is_terminal)
            _print_result(out, event)

    if log.is_terminal:
        bars.start()
    try:
        yield show
    finally:
        if log.is_terminal:
            bars.stop()


def _print_result(out: Console, finished: Finished) -> None:
    figures: dict[str, Any] = finished.figures
    if levels := [level for level in ("object", "polygon", "pixel") if level in figures]:
        table = Table("Level", box=None, pad_edge=False)
        for title in (*_RATES, "true", "reported"):
            table.add_column(title.capitalize(), justify="right")
        for level in levels:
            own = figures[level]
            counts = (f"{own[name]:,}" for name in ("true", "reported"))
            table.add_row(level, *(f"{own[name]:.3f}" for name in _RATES), *counts)
        out.print(table)
    if accuracy := figures.get("classification"):
        overall, kappa = accuracy["overall_accuracy"], accuracy["kappa"]
        out.print(f"Classification: overall accuracy {overall:.3f}, kappa {kappa:.3f}")
    out.print(finished.summary, style="bold")
    if finished.output:
        out.print(finished.output)
