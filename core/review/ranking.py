"""`rank`: order the candidates by a logistic regression that starts from their scores.

One that is fitted from nothing orders the queue almost at random until it has seen dozens of
verdicts of both kinds. Here each weight has a prior, and with no verdicts the order is the score's.
"""

from __future__ import annotations

import shutil
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy.special import expit, ndtri
from scipy.stats import rankdata

from ..arrays import Floats, Ints
from ..contract import verdicts as words
from ..contract.errors import UserError
from ..contract.events import Finished
from ..contract.kinds import kinds_in
from ..contract.legend import Legend
from ..contract.review_jobs import CACHE, RANKING, RankJob, edition, write_ranking
from ..contract.units import counted
from ..contract.verdicts import Ledger, Signed, disagree, leading
from ..contract.verdicts_log import read_logs
from ..outputs.staging import staged_file
from ..reporting import Reporter
from ..results.result import open_result
from .candidates import Candidates, read_candidates, shapes_of, verdicts_on
from .embeddings import EmbeddingReader, Embeddings

# The log-odds of a true change for each standard deviation of the score's rank, before any verdict.
_TRUST_IN_SCORE = 1.0
# How far each group of traits may move the log-odds: the deviation of its prior.
_FREEDOM = {
    "offset": 2.0,
    "score": 0.5,
    "area": 0.5,
    "transition": 0.7,
    "features": 2.5,
    "probabilities": 0.5,
    "evidence": 0.5,
    "height": 0.7,
}
_MOST_LABELLED_IMAGES = 5000
_MOST_TRANSITIONS = 100
_MOST_STEPS = 30

_READING = "Reading the candidates' imagery"
# Among changes, an error of the map is worth more than a false alarm and less than a change.
_TRUTH = {words.REAL_CHANGE: 1.0, words.MAP_WAS_WRONG: 0.5, words.FALSE_ALARM: 0.0}
_TRUTH[words.NEEDS_SURVEY] = 1.0


@dataclass(frozen=True)
class Traits:
    """`start` is each candidate's log-odds by its score. Weights of `columns` have a unit prior."""

    start: Floats
    columns: Floats


def traits_of(candidates: Candidates, embeddings: Embeddings | None, legend: Legend) -> Traits:
    """Without `embeddings`, there is still the transition and the area to learn from."""
    scores = candidates.numbers("score")
    # By rank, since the scores of one method crowd near 1 and those of another do not.
    sureness = ndtri((rankdata(scores) - 0.5) / len(scores))
    old, new = candidates.texts("from_class"), candidates.texts("to_class")
    pairs = np.array([f"{a}\n{b}" for a, b in zip(old, new, strict=True)])
    _, transition, counts = np.unique(pairs, return_inverse=True, return_counts=True)
    groups = {
        "offset": np.ones((len(scores), 1)),
        "score": sureness[:, None],
        "area": _standard(np.log1p(candidates.numbers("area_m2"))[:, None]),
        "transition": transition[:, None] == np.argsort(-counts)[:_MOST_TRANSITIONS],
    }
    if (heights := candidates.numbers("height_change_m")).any():
        groups["height"] = _standard(np.log1p(np.abs(heights))[:, None])
    if embeddings is not None and np.isfinite(embeddings.probabilities).any():
        positions = {value: legend.find(value) or 0 for value in set(old)}
        groups |= _embedding_groups(embeddings, np.array([positions[value] for value in old]))
    elif embeddings is not None and np.isfinite(embeddings.features).any():
        groups |= _appearance_groups(embeddings.features)
    columns = [(_FREEDOM[name] * group).astype(np.float32) for name, group in groups.items()]
    return Traits(_TRUST_IN_SCORE * sureness, np.hstack(columns))


def log_odds(traits: Traits, rows: Ints, truths: Floats) -> Floats:
    """Of every candidate being right, given that those in `rows` are (1) or are not (0)."""
    stride = len(rows) // _MOST_LABELLED_IMAGES + 1
    rows, truths = rows[::stride], truths[::stride]
    seen, start = traits.columns[rows].astype(float), traits.start[rows]

    def cost(weights: Floats) -> float:
        odds = start + seen @ weights
        return float(np.sum(np.logaddexp(0, odds) - truths * odds) + weights @ weights / 2)

    weights = np.zeros(seen.shape[1])
    for _ in range(_MOST_STEPS):
        chance = expit(start + seen @ weights)
        slope = seen.T @ (chance - truths) + weights
        curvature = (seen.T * (chance * (1 - chance))) @ seen + np.eye(len(weights))
        step, before = np.linalg.solve(curvature, slope), cost(weights)
        if step @ slope < 1e-6:
            break
        while cost(weights - step) > before:  # Newton's step overshoots where the score is wrong.
            step /= 2
        weights = weights - step
    odds: Floats = traits.start + traits.columns @ weights.astype(np.float32)
    return odds


def _embedding_groups(embeddings: Embeddings, mapped: Ints) -> dict[str, Floats]:
    count, dates, channels = embeddings.features.shape
    features = _standard(embeddings.features)
    support = embeddings.probabilities[np.arange(count), :, mapped]
    evidence = [np.log((support + 0.02) / (1.02 - support))]
    if dates == 2:
        evidence += [_likeness(features), _likeness(embeddings.features)]
    probabilities = _centred(embeddings.probabilities.reshape(count, -1))
    return {
        "features": _unit(features.reshape(count, dates * channels)),
        "probabilities": probabilities / np.sqrt((probabilities**2).sum() / count + 1e-9),
        "evidence": _standard(np.hstack(evidence)),
    }


def _appearance_groups(means: Floats) -> dict[str, Floats]:
    """A few plain numbers have a meaning each, so their lengths are kept, unlike a network's."""
    earlier, later = _standard(means).transpose(1, 0, 2)
    traits = np.hstack([earlier, later, _standard(later - earlier)])
    differences = _standard(np.abs(later - earlier))
    return {
        "features": traits / np.sqrt(traits.shape[1]),
        "evidence": differences / np.sqrt(differences.shape[1]),
    }


def _likeness(features: Floats) -> Floats:
    """The cosine between the two dates."""
    cosine: Floats = (_unit(features[:, 0]) * _unit(features[:, 1])).sum(axis=1, keepdims=True)
    return cosine


def _centred(values: Floats) -> Floats:
    """What is not known yet counts as usual."""
    centred: Floats = np.nan_to_num(values - np.nanmean(values, axis=0), copy=False)
    return centred


def _standard(values: Floats) -> Floats:
    standard: Floats = _centred(values) / (np.nanstd(values, axis=0) + 1e-6)
    return standard


def _unit(rows: Floats) -> Floats:
    unit: Floats = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-9)
    return unit


class _Ranker:
    """What an engine that stays alive keeps of a result from one verdict to the next."""

    def __init__(self, folder: Path, of_edition: str) -> None:
        self.result = open_result(folder)
        self.levels = {k: v for k, v in read_candidates(self.result).items() if len(v)}
        for stale in (folder / CACHE).glob("looks-*"):
            if stale.name != f"looks-{of_edition}":
                shutil.rmtree(stale, ignore_errors=True)
        self.reader = EmbeddingReader(
            self.result, self.levels, folder / CACHE / f"looks-{of_edition}"
        )
        self._traits: dict[str, Traits] = {}

    def read(self, seconds: float | None, reporter: Reporter) -> None:
        if not self.reader.waiting:
            return
        self._traits = {}
        try:
            with reporter.stage(_READING) as advance:
                self.reader.read(seconds, advance)
        except UserError as error:
            self.reader.waiting.clear()
            reporter.warn(f"The queue learns from classes and areas alone. {error}")

    def traits(self, level: str) -> Traits:
        if level not in self._traits:
            embeddings = self.reader.embeddings(level)
            self._traits[level] = traits_of(self.levels[level], embeddings, self.result.legend)
        return self._traits[level]


_ranker = lru_cache(maxsize=1)(_Ranker)


def rank(job: RankJob, reporter: Reporter) -> Finished:
    job.check()
    folder = Path(job.folder).resolve()
    of_edition = edition(folder)
    ranker = _ranker(folder, of_edition)
    ranker.read(job.seconds, reporter)
    in_force = Ledger(read_logs(folder).entries).in_force.values()
    # The rule that accepts by score says nothing new about the score.
    signed = [each for each in in_force if not each.step.automatic]
    reviewed = shapes_of(signed, ranker.result.crs)
    run, orders, learnt_from = ranker.result.run, {}, 0
    changes = {kind.value for kind in kinds_in(run.legend)}
    for level, candidates in ranker.levels.items():
        truths = {
            row: truth
            for row, rivals in verdicts_on(candidates, signed, reviewed).items()
            if (truth := _truth(level, rivals, changes)) is not None
        }
        odds = candidates.numbers("score")
        # Before there is a model, the score is an order that mixes the levels, as training needs.
        if truths and (run.model or not run.method.grades):
            rows = np.array(list(truths))
            odds = log_odds(ranker.traits(level), rows, np.array(list(truths.values())))
        orders[level] = candidates.fids[np.argsort(-odds, kind="stable")].tolist()
        learnt_from += len(truths)
    with staged_file(folder / CACHE / RANKING) as path:
        write_ranking(path, of_edition, orders)
    total = sum(map(len, orders.values()))
    figures = {
        "candidates": total,
        "verdicts": learnt_from,
        "tiles_left": len(ranker.reader.waiting),
    }
    summary = f"Ordered {counted(total, 'candidate')} by {counted(learnt_from, 'verdict')}."
    return Finished(summary, str(folder / CACHE / RANKING), figures)


def _truth(level: str, rivals: list[Signed], changes: set[str]) -> float | None:
    if any(disagree(one, other) for one in rivals for other in rivals):
        return None
    given = leading(rivals).verdict
    if given.verdict == words.GRADED:
        return float(given.to_class in changes)
    if (level, given.verdict) == (words.MAP_ERROR, words.MAP_WAS_WRONG):
        return 1.0
    return _TRUTH.get(given.verdict)
