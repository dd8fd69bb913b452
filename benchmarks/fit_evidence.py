"""Fit the weights of the evidence, and test them with each place left out in turn.

    python benchmarks/fit_evidence.py CASES OUT [--seed N]...

There are sets for one date and for two, where texture tells the classes apart and where the bands
do. With texture the network draws the outlines, so the weights are fitted to regions, for
the best expected F1. With bands the weights draw the outlines too, so they are fitted to pixels.

It prints the weights, for core/methods/land_cover/weights.py, and each case's F1 with them and with
those that never saw its place. These F1 are on a thinned grid; accuracy.py gives the exact ones.
"""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from cartodiff.core.arrays import Floats
from cartodiff.core.methods.land_cover import weights as names
from cartodiff.core.methods.land_cover.evidence import bounded
from cartodiff.core.methods.land_cover.weights import Weights
from cases import NAMES, Case
from evidence_regions import CORRECT_SHARE, Measured, Regions, as_vector
from evidence_terms import measure_case
from scipy import ndimage
from scipy.optimize import minimize
from scipy.special import expit

_ONE_IMAGE = ("mumbai", "texas-suburbs", "dubai-pair", "santa-rosa-reversed")
_FITTED = (*NAMES, *(f"{name}@later" for name in _ONE_IMAGE))
_AGAINST = (names.EARLIER_ODDS, names.PROBE_EARLIER_ODDS, names.USUAL_LEAD)
# By whether the bands decide, and whether there are two dates.
_STARTS = {
    (False, False): (names.ONE_DATE, names.ONE_DATE),
    (False, True): (names.BY_NETWORK, names.BY_PROBE),
    (True, False): (names.BY_BANDS[0], names.BY_BANDS[0]),
    (True, True): (names.BY_BANDS[1], names.BY_BANDS[1]),
}
_PENALTY, _APART_PENALTY = 2e-3, 3e-4
# In a case without changes, this many false alarms cost as much as an F1 of 0.
_WORST_ALARMS = 50
_SAMPLES = 4000
# A region is surer than any of its pixels, so their log-odds are multiplied by this.
_GAIN = 4
_WIDTHS, _SHIFTS = (1.0, 3.0), (-3, -2.25, -1.5, -0.75, 0, 0.75, 1.5, 2.25)
_FACTORS, _LEAST_GAIN = (0.5, 1.5), 0.005

Pair = tuple[Weights, Weights]


def fit_to_regions(cases: Sequence[Measured], start: Pair) -> Pair:
    """Those by the network and by the probe, between which each case has its own blend.

    `start` gives the regions. The floor stays as far under the base as it is there, and area counts
    only if it does there: with one date, it would hide clear changes of the MMU's size.
    """
    expected = [_expected_f1(case.regions(_blend(start, case))) for case in cases]
    shares, first = _shares(cases, 0.7 if cases[0].kind[1] else 0.25), as_vector(start[0])
    under = start[0].base - start[0].floor

    def loss(both: Floats) -> float:
        network, probe = both.reshape(2, -1)
        blends = np.array([network + case.by_probe * (probe - network) for case in cases])
        f1 = np.array([own(blend) for own, blend in zip(expected, blends, strict=True)])
        sizes, apart = np.square(blends[:, :-1]).sum(axis=1), np.square(probe - network).sum()
        return float(shares @ (_PENALTY / 2 * sizes - f1) + _APART_PENALTY * apart)

    bounds = [*_signs(start[0]), (0, None), (0, None if start[0].area else 0), (None, None)]
    network, probe = (
        replace(
            start[0],
            terms=dict(zip(start[0].terms, terms, strict=True)),
            **{"width": width, "area": area, "base": base, "floor": round(base - under, 2)},
        )
        for *terms, width, area, base in (
            minimize(loss, np.tile(first, 2), bounds=2 * bounds).x.round(2).reshape(2, -1).tolist()
        )
    )
    return network, probe


def _blend(pair: Pair, case: Measured) -> Weights:
    return pair[0].blended(pair[1], case.by_probe)


def _expected_f1(regions: Regions) -> Callable[[Floats], float]:
    """If each region were reported with the probability that its log-odds give."""
    (_, large), (region, patch) = regions.measured.patches, regions.overlaps
    counts = regions.pixels >= 0.8 * regions.measured.arrays["mmu"]
    counts &= 2 * regions.judged >= regions.pixels
    correct = regions.true > CORRECT_SHARE * regions.judged
    finds = (counts & correct)[region] & large[patch]
    wrong, right = regions.design[counts & ~correct], regions.design[region[finds]]

    def f1(vector: Floats) -> float:
        alarms = expit(wrong @ vector).sum()
        if not large.any():
            return float(-alarms / _WORST_ALARMS)
        found = -np.expm1(-np.bincount(patch[finds], np.logaddexp(0, right @ vector))).sum()
        return float(2 * found / (found + alarms + large.sum()))

    return f1


def fit_to_pixels(cases: Sequence[Measured], start: Pair) -> Pair:
    """A logistic regression, and then a search for its base."""
    weights = _regression(cases, start[0])
    tried = [_with_best_base(cases, replace(weights, width=width)) for width in _WIDTHS]
    mean, best = max(tried, key=lambda pair: pair[0])
    # What suits pixels does not quite suit objects, so each weight may move if that clearly pays.
    for name, factor in product(best.terms, _FACTORS):
        weight = round(best.terms[name] * factor, 2)
        typical = np.mean([bounded(name, own.evidence(best).terms[name]).mean() for own in cases])
        base = best.base - (weight - best.terms[name]) * float(typical)
        own = replace(best, terms={**best.terms, name: weight}, base=base)
        if (found := _with_best_base(cases, own))[0] > mean + _LEAST_GAIN:
            mean, best = found
    return best, best


def _with_best_base(cases: Sequence[Measured], weights: Weights) -> tuple[float, Weights]:
    """A broad optimum carries over better than a lucky one."""
    tried = [replace(weights, base=round(weights.base + shift, 2)) for shift in _SHIFTS]
    means = ndimage.uniform_filter1d([_mean_f1(cases, own) for own in tried], 3)
    return float(means.max()), tried[means.argmax()]


def _mean_f1(cases: Sequence[Measured], weights: Weights) -> float:
    changed = [case for case in cases if case.patches[1].any()]
    return float(_shares(changed) @ [case.rate(weights) for case in changed])


def _regression(cases: Sequence[Measured], start: Weights) -> Weights:
    """On raised pixels. A true change counts by the root of its area."""
    rng, rows, outcomes, shares = np.random.default_rng(0), [], [], []
    for case, share in zip(cases, _shares(cases), strict=True):
        evidence = case.evidence(start)
        truth, patch = (
            evidence.positions.pick(own) for own in (case.arrays["truth"], case.patches[0])
        )
        terms = np.column_stack([bounded(name, evidence.terms[name]) for name in start.terms])
        for outcome in (0, 1):
            if len(own := np.flatnonzero(truth == outcome)):
                odds = np.bincount(patch[own])[patch[own]] ** -0.5
                rows.append(terms[rng.choice(own, _SAMPLES, p=odds / odds.sum())])
                outcomes += [outcome] * _SAMPLES
                shares += [share / 2 / _SAMPLES] * _SAMPLES
    design = np.column_stack([np.vstack(rows), np.ones(len(outcomes))])
    wanted, share_of = np.array(outcomes), np.array(shares)

    def loss(vector: Floats) -> float:
        odds = design @ vector
        misfit = share_of @ (np.logaddexp(0, odds) - wanted * odds)
        return float(misfit + _PENALTY * vector[:-1] @ vector[:-1])

    found = minimize(loss, np.zeros(design.shape[1]), bounds=[*_signs(start), (None, None)])
    *fitted, base = (_GAIN * found.x).round(2).tolist()
    return replace(start, terms=dict(zip(start.terms, fitted, strict=True)), base=base)


def _signs(weights: Weights) -> list[tuple[float | None, float | None]]:
    """No term may count against what it stands for."""
    return [(None, 0) if name in _AGAINST else (0, None) for name in weights.terms]


def _shares(cases: Sequence[Measured], power: float = 0.25) -> Floats:
    """A place counts by a power of its number of changes, as an F1 of few is less sure."""
    counts = Counter(case.case.place for case in cases)
    shares = np.array(
        [max(case.patches[1].sum(), 15) ** power / counts[case.case.place] for case in cases]
    )
    return np.asarray(shares / shares.sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seed", type=int, action="append")
    arguments = parser.parse_args()
    opened = [Case.open(arguments.cases, name, arguments.out) for name in _FITTED]
    report(
        [
            Measured(case, measure_case(case, seed, arguments.out))
            for case, seed in product(opened, arguments.seed or [0])
        ]
    )


def report(measured: Sequence[Measured]) -> None:
    for by_bands, two_dates in sorted({case.kind for case in measured}):
        cases = [case for case in measured if case.kind == (by_bands, two_dates)]
        fit, start = fit_to_pixels if by_bands else fit_to_regions, _STARTS[by_bands, two_dates]
        fitted = fit(cases, start)
        print(*(fitted if two_dates and not by_bands else fitted[:1]), sep="\n")
        for place in dict.fromkeys(case.case.place for case in cases):
            left_out = fit([case for case in cases if case.case.place != place], start)
            for case in (case for case in cases if case.case.place == place):
                rates = [case.rate(_blend(own, case)) for own in (fitted, left_out)]
                print(f"| {case.case.name} | {rates[0]:.3f} | {rates[1]:.3f} |", flush=True)


if __name__ == "__main__":
    main()
