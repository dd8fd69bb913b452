"""Fitting a head to examples, and testing it on those that it has not seen."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.stats import rankdata

from ...arrays import Array, Bools, Floats
from ...contract.units import counted
from ...review.regression import Coefficients, Traits, fit, spread_of
from .examples import Example
from .head import Head, corrected_classes, for_classes

# Fewer verdicts cannot show that a head is better.
FEWEST, FEWEST_OF_A_KIND = 20, 5
_FOLDS = 5
# A gain in the ranking has to be this many times its standard error.
_LEAST_GAIN = 1.0
# Scores that rank worse than this do little but move the threshold, to suit one district alone.
_LEAST_RANKING = 0.75


@dataclass(frozen=True)
class HeadTrial:
    """Whether a new `head` is `kept`, and why."""

    kept: bool
    text: str
    figures: dict[str, Any] = field(default_factory=dict)
    head: Head | None = None


def try_head(examples: Sequence[Example], present: Head | None, dates: int) -> HeadTrial:
    """Both heads are tested on the verdicts that the `present` one has not learnt from.

    The new one is fitted without the strip of land that it is tested on, since it is meant for
    land that nobody has reviewed. The scores and the classes each have their own test.
    """
    if not examples:
        return HeadTrial(False, _too_few(0, 0, learnt_before=False), {"accepted": 0, "rejected": 0})
    features = np.stack([own.features for own in examples])
    known = set(present.verdicts if present else ())
    fresh = np.array([own.verdict not in known for own in examples])
    # A head that knows some of these verdicts is fitted anew, so withdrawn ones are forgotten.
    earlier = present if fresh.all() or not present else present.earlier
    old = present or Head(dates, *spread_of(features))
    start = earlier or Head(dates, old.mean, old.deviation)
    scores = np.array([own.score for own in examples])
    traits = old.traits(scores, features, [own.transition for own in examples])
    folds = _strips(np.array([own.place for own in examples]))
    true = np.array([own.true for own in examples])
    given = np.array([own.to_class for own in examples], object)

    change, text, figures = _try_scores(traits, true, folds, fresh, old.change, start.change)
    classes, more = _try_classes(traits, given, folds, fresh, old.classes, start.classes)
    if change is None and classes is None:
        return HeadTrial(False, text, figures)
    head = replace(
        old,
        change=change or old.change,
        classes=old.classes if classes is None else classes,
        verdicts=tuple(own.verdict for own in examples),
        earlier=earlier,
    )
    texts = [text, more] if change else [more, f"The scores stay. {text}"]
    return HeadTrial(True, " ".join(filter(None, texts)), figures, head)


def _too_few(accepted: int, rejected: int, *, learnt_before: bool) -> str:
    since = " since it last learnt" * learnt_before
    return (
        f"A test of new scores needs {FEWEST} verdicts, with {FEWEST_OF_A_KIND} of each kind, and "
        f"there are {accepted:,} accepted and {rejected:,} rejected{since}."
    )


def _try_scores(
    traits: Traits, true: Bools, folds: Array, fresh: Bools, old: Coefficients, start: Coefficients
) -> tuple[Coefficients | None, str, dict[str, Any]]:
    accepted, rejected = int((true & fresh).sum()), int((~true & fresh).sum())
    figures: dict[str, Any] = {"accepted": accepted, "rejected": rejected}
    if accepted + rejected < FEWEST or min(accepted, rejected) < FEWEST_OF_A_KIND:
        return None, _too_few(accepted, rejected, learnt_before=not fresh.all()), figures

    def fitted(rows: Bools) -> Coefficients:
        return fit(traits.take(rows), true[rows].astype(float), start)

    before = old.log_odds(traits)[fresh]
    after = _held_out(lambda rows: fitted(rows).log_odds(traits), folds)[fresh]
    (ranked, loss), (new_ranked, new_loss) = (_measure(own, true[fresh]) for own in (before, after))
    gains = new_ranked - ranked
    # As in DeLong's test for two areas under the ROC curve.
    error = np.sqrt(sum(np.var(gains[k], ddof=1) / k.sum() for k in (true[fresh], ~true[fresh])))
    better = gains.mean() > _LEAST_GAIN * error and new_loss < loss
    better &= new_ranked.mean() >= _LEAST_RANKING
    figures |= {"before": round(ranked.mean(), 3), "after": round(new_ranked.mean(), 3)}
    text = (
        f"On held-out verdicts, the new scores put a real change above a false alarm in "
        f"{new_ranked.mean():.0%} of the pairs, and the old ones in {ranked.mean():.0%}."
    )
    if not better and gains.mean() > 0:
        text += " That gain is not clear enough."
    return fitted(np.ones_like(true)) if better else None, text, figures


def _try_classes(
    traits: Traits,
    given: Array,
    folds: Array,
    fresh: Bools,
    old: Mapping[str, Coefficients],
    start: Mapping[str, Coefficients],
) -> tuple[dict[str, Coefficients] | None, str]:
    proposed, named = np.array(corrected_classes({}, traits), object), given != ""

    def fitted(rows: Bools) -> dict[str, Coefficients]:
        classes = dict(start)
        for value in dict.fromkeys([*start, *given[rows & named & (given != proposed)]]):
            own = rows & named & (proposed != value)
            truths = (given[own] == value).astype(float)
            classes[value] = fit(for_classes(traits).take(own), truths, start.get(value))
        return classes

    def chosen(classes: Mapping[str, Coefficients]) -> Array:
        return np.array(corrected_classes(classes, traits), object)

    wrong = (chosen(old) != given)[named & fresh]
    if wrong.sum() < FEWEST_OF_A_KIND:
        return None, ""
    left = (_held_out(lambda rows: chosen(fitted(rows)), folds) != given)[named & fresh]
    # As in McNemar's test: the gain against the chance in the changes on which the two differ.
    better = wrong.sum() - left.sum() > 2 * np.sqrt((wrong != left).sum())
    text = (
        f"Of {counted(len(wrong), 'held-out change')}, the new model names the wrong class for "
        f"{left.sum():,}, and the old one for {wrong.sum():,}."
    )
    return (fitted(np.ones_like(named)), text) if better else (None, "")


def _strips(places: Floats) -> Array:
    """Equally many examples in each, across the longer side."""
    along = places[:, np.ptp(places, axis=0).argmax()]
    return np.asarray((rankdata(along, "ordinal") - 1) * _FOLDS // len(along))


def _held_out(predict: Callable[[Bools], Array], folds: Array) -> Array:
    """`predict` learns from some rows and answers for all. Each is answered without its fold."""
    numbers, fold = np.unique(folds, return_inverse=True)
    return np.stack([predict(folds != own) for own in numbers])[fold, np.arange(len(folds))]


def _measure(odds: Floats, true: Bools) -> tuple[Floats, float]:
    """For each example, the share of the other kind with which it is in the right order. Their
    mean is the area under the ROC curve. Then the log loss."""
    ranks, shares = rankdata(odds), np.zeros(len(odds))
    shares[true] = (ranks[true] - rankdata(odds[true])) / (~true).sum()
    shares[~true] = 1 - (ranks[~true] - rankdata(odds[~true])) / true.sum()
    return shares, float(np.mean(np.logaddexp(0, odds) - true * odds))
