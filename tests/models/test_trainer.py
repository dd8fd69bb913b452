"""The training loop, on a task whose validation is given."""

import time

import pytest
import torch
from cartodiff.core.contract.errors import Cancelled
from cartodiff.core.contract.events import Learning
from cartodiff.core.contract.jobs.land_cover import TrainJob
from cartodiff.core.reporting import Reporter
from cartodiff.core.training.schedule import Budget, Recipe
from cartodiff.models import trainer as training


class Task:
    resample_at = (0.3, 0.72)

    def __init__(self, gain):
        self.network, self.gain, self.score, self.looks = torch.nn.Linear(1, 1), gain, 0.5, 0

    def loss(self, step):
        return self.network(torch.ones(1)).square().sum()

    def resample(self, step):
        self.looks += 1

    def agreement(self):
        self.score += self.gain
        return {"field": self.score}


def fit(task, job, folder, listener=None):
    recipe, budget = Recipe(1, 1, 0.01, 0), Budget.of(job, steps=600)
    return training.fit(task.network, task, recipe, budget, Reporter(listener), folder / "state")


@pytest.mark.parametrize(
    ("job", "gain", "steps"),
    [(TrainJob(), 0.001, 375), (TrainJob(), 0.002, 600), (TrainJob(steps=600), 0, 600)],
)
def test_only_the_default_budget_ends_early_when_validation_levels_off(tmp_path, job, gain, steps):
    task = Task(gain)
    assert fit(task, job, tmp_path).steps == steps and task.looks == 2


def test_the_default_training_is_the_same_by_any_clock(tmp_path, monkeypatch):
    hours, points = iter(range(0, 10**9, 3600)), []
    for clock in ("monotonic", "thread_time"):
        monkeypatch.setattr(time, clock, lambda: next(hours))
    assert fit(Task(0.001), TrainJob(), tmp_path, points.append).steps == 375
    validated = [point.step for point in points if isinstance(point, Learning) and point.agreement]
    assert validated == [60, 120, 180, 240, 300, 360, 375]


def test_a_pause_does_not_count_towards_the_minutes(tmp_path, monkeypatch):
    hours = iter(range(0, 10**9, 3600))
    monkeypatch.setattr(time, "monotonic", lambda: next(hours))
    assert fit(Task(0), TrainJob(minutes=1, steps=50), tmp_path).steps == 50


def test_the_minutes_of_work_end_a_training(tmp_path, monkeypatch):
    seconds = iter(range(0, 10**9, 2))
    monkeypatch.setattr(time, "thread_time", lambda: next(seconds))
    outcome = fit(Task(0), TrainJob(minutes=1), tmp_path)
    assert (outcome.steps, outcome.seconds) == (30, 60)


def test_an_interrupted_training_validates_and_ends_as_it_would_have(tmp_path, monkeypatch):
    def cancel(event):
        if isinstance(event, Learning) and event.step > 200:
            raise Cancelled

    minutes, task = iter(range(0, 10**9, 60)), Task(0.001)
    monkeypatch.setattr(time, "thread_time", lambda: next(minutes))
    with pytest.raises(Cancelled):
        fit(task, TrainJob(), tmp_path, cancel)
    assert fit(task, TrainJob(), tmp_path).steps == 375


@pytest.mark.parametrize("interrupted", [False, True])
def test_the_best_weights_are_kept_and_patience_ends_a_training(tmp_path, monkeypatch, interrupted):
    minutes, task, seen = iter(range(0, 10**9, 60)), Task(0), {}
    monkeypatch.setattr(time, "thread_time", lambda: next(minutes))
    losses = iter([5, 3, 4, *[None] * interrupted, 3, 6, 1])

    def loss():
        if (value := next(losses)) is None:
            raise Cancelled
        seen.setdefault(value, task.network.weight.item())
        return value

    given = task.network, task, Recipe(1, 1, 0.01, 0), Budget(None, 100), Reporter(), tmp_path / "s"
    keep = training.KeepBest(loss, steps_per_epoch=4, patience=3)
    if interrupted:
        with pytest.raises(Cancelled):
            training.fit(*given, keep=keep)
    assert training.fit(*given, keep=keep).steps == 20
    assert task.network.weight.item() == seen[3] != seen[6]
