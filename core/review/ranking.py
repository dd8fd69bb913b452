"""`rank`: order the candidates by what the verdicts on them teach. See `regression`."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path

import numpy as np
import scipy  # Loads `stats` on first use, which spares every detection 0.7 s.
from scipy.special import ndtri

from ..arrays import Floats, Ints
from ..contract import verdicts as words
from ..contract.errors import UserError
from ..contract.events import Finished
from ..contract.jobs.review import RANKING, RankJob, edition, write_ranking
from ..contract.results import CACHE
from ..contract.run_record import SCORE_SHIFTS
from ..contract.units import counted
from ..contract.verdicts import Signed, disagree, leading
from ..outputs.staging import staged_file
from ..reporting import Reporter
from ..results.result import open_result
from .candidates import Candidates, read_candidates, shapes_of, verdicts_in_force, verdicts_on
from .embeddings import EmbeddingReader, cache_for
from .regression import Traits, as_log_odds, fit, spread_of, unit_features

# How far each group of traits may move the log-odds: the deviation of its prior.
_FREEDOM = {
    "offset": 1.5,
    "score": 0.5,
    "area": 0.4,
    "features": 2.5,
    "evidence": 0.5,
    "height": 0.7,
}
_MOST_LABELLED_IMAGES = 5000

_READING = "Reading the candidates' imagery"
# Among changes, an error of the map is worth more than a false alarm and less than a change.
_TRUTH = {
    words.REAL_CHANGE: 1,
    words.NEEDS_SURVEY: 1,
    words.MAP_WAS_WRONG: 0.5,
    words.FALSE_ALARM: 0,
}


def traits_of(candidates: Candidates, embeddings: Floats | None, *, has_map: bool) -> Traits:
    """Without `embeddings`, there is still the transition and the area to learn from."""
    scores = candidates.numbers("score")
    start, features = as_log_odds(scores), np.zeros((len(scores), 0), np.float32)
    groups = {
        "offset": np.ones((len(scores), 1)),
        "area": _standard(np.log1p(candidates.numbers("area_m2"))[:, None]),
    }
    if not has_map:
        # By rank, since the scores of one method crowd near 1 and those of another do not.
        start = ndtri((scipy.stats.rankdata(scores) - 0.5) / len(scores))
        groups["score"] = start[:, None]
    if (heights := candidates.numbers("height_change_m")).any():
        groups["height"] = _standard(np.log1p(np.abs(heights))[:, None])
    if embeddings is not None and np.isfinite(embeddings).any():
        if has_map:
            flat = embeddings.reshape(len(scores), -1)
            features = unit_features(flat, *spread_of(flat))
        else:
            groups |= _appearance_groups(embeddings)
    shared = np.hstack([_FREEDOM[name] * group for name, group in groups.items()])
    transitions = zip(candidates.texts("from_class"), candidates.texts("to_class"), strict=True)
    return Traits.of(start, shared, features, list(transitions))


def log_odds(traits: Traits, rows: Ints, truths: Floats) -> Floats:
    """Of every candidate being right, given that those in `rows` are (1) or are not (0)."""
    stride = len(rows) // _MOST_LABELLED_IMAGES + 1
    return fit(traits.take(rows[::stride]), truths[::stride]).log_odds(traits)


def _appearance_groups(means: Floats) -> dict[str, Floats]:
    """A few plain numbers have a meaning each, so their lengths are kept, unlike a network's."""
    earlier, later = _standard(means).transpose(1, 0, 2)
    traits = np.hstack([earlier, later, _standard(later - earlier)])
    differences = _standard(np.abs(later - earlier))
    return {
        "features": traits / np.sqrt(traits.shape[1]),
        "evidence": differences / np.sqrt(differences.shape[1]),
    }


def _standard(values: Floats) -> Floats:
    """What is not known yet counts as usual."""
    centred = np.nan_to_num(values - np.nanmean(values, axis=0), copy=False)
    standard: Floats = centred / (np.nanstd(values, axis=0) + 1e-6)
    return standard


class _Ranker:
    """What an engine that stays alive keeps of a result from one verdict to the next."""

    def __init__(self, folder: Path, of_edition: str) -> None:
        self.result = open_result(folder)
        self.levels = {k: v for k, v in read_candidates(self.result).items() if len(v)}
        cache = cache_for(folder, "looks", of_edition)
        self.reader = EmbeddingReader(self.result, self.levels, cache)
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
            embeddings, has_map = self.reader.embeddings(level), self.result.method.has_map
            self._traits[level] = traits_of(self.levels[level], embeddings, has_map=has_map)
        return self._traits[level]


_ranker = lru_cache(maxsize=1)(_Ranker)


def rank(job: RankJob, reporter: Reporter) -> Finished:
    job.check()
    folder = Path(job.folder).resolve()
    of_edition = edition(folder)
    ranker = _ranker(folder, of_edition)
    ranker.read(job.seconds, reporter)
    run, orders, learnt_from = ranker.result.run, {}, 0
    # The rule that accepts by score says nothing new about the score.
    signed = [each for each in verdicts_in_force(folder, run.subject) if not each.step.automatic]
    if any(run.findings.get(SCORE_SHIFTS, {}).values()):
        # What `learn` has put into the scores must not count twice.
        signed = [each for each in signed if each.step.model == run.model_hash]
    reviewed = shapes_of(signed, ranker.result.crs)
    for level, candidates in ranker.levels.items():
        truths = {
            row: truth
            for row, rivals in verdicts_on(candidates, signed, reviewed).items()
            if (truth := _truth(level, rivals)) is not None
        }
        odds = candidates.numbers("score")
        if truths:
            rows = np.array(list(truths))
            odds = log_odds(ranker.traits(level), rows, np.array(list(truths.values()), float))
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


def _truth(level: str, rivals: list[Signed]) -> float | None:
    if any(disagree(one, other) for one in rivals for other in rivals):
        return None
    given = leading(rivals).verdict
    if (level, given.verdict) == (words.MAP_ERROR, words.MAP_WAS_WRONG):
        return 1.0
    return _TRUTH.get(given.verdict)
