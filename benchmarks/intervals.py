"""How often the sample's 95% intervals cover the truth, with a reference as the labeller.

    python benchmarks/intervals.py RESULT REFERENCE [--points 300] [--samples 4000]

The strata and their points are the ones that `cartodiff sample` would use. Pixels that the
reference does not judge are left out, as "cannot tell" would be.
"""

from __future__ import annotations

import argparse

import numpy as np
from cartodiff.core.accuracy.assessment import Estimate, Strata
from cartodiff.core.accuracy.reference import open_reference
from cartodiff.core.accuracy.sampling import allot_points, choose_strata, count_keys, key_reader
from cartodiff.core.arrays import Bools, Ints
from cartodiff.core.contract import results
from cartodiff.core.contract.jobs.folders import EvaluateJob
from cartodiff.core.contract.jobs.report import DEFAULT_POINTS
from cartodiff.core.reporting import Reporter
from cartodiff.core.results.result import open_result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("result")
    parser.add_argument("reference")
    parser.add_argument("--points", type=int, default=DEFAULT_POINTS)
    parser.add_argument("--samples", type=int, default=4000)
    options = parser.parse_args()

    result = open_result(options.result)
    reference = open_reference(EvaluateJob(options.result, options.reference), result, Reporter())
    keys, truth = key_reader(result)(result.grid.whole), reference.truth(result.grid.whole)
    keys_of = choose_strata(count_keys(keys), result)
    strata = list(keys_of)
    own = [truth[np.isin(keys, keys_of[s]) & (truth != results.NOT_OBSERVED)] for s in strata]
    rates = np.array([pixels.mean() for pixels in own])
    areas_ha = np.array([stratum.pixels for stratum in strata]) * result.grid.pixel_area / 1e4
    detected = np.array([stratum.kind == "detected" for stratum in strata])

    census = np.full(len(strata), 10**12)
    true = _estimates(Strata(areas_ha, census), np.rint(rates * census).astype(int), detected)
    design = Strata(areas_ha, allot_points(strata, options.points))
    draws = np.random.default_rng(0).binomial(design.points, rates, (options.samples, len(rates)))
    found = [_estimates(design, hits, detected) for hits in draws]
    print(f"{'':20} {'truth':>8} {'mean':>8} {'width':>8}  interval covers  margin covers")
    for name, exact in true.items():
        if exact is not None:
            _print_row(name, exact.value, [each for sample in found if (each := sample[name])])


def _estimates(strata: Strata, hits: Ints, detected: Bools) -> dict[str, Estimate | None]:
    return {
        "changed ha": strata.area(hits),
        "missed ha": strata.area(hits, ~detected),
        "user's accuracy": strata.share(hits, detected),
        "producer's accuracy": strata.share_found(hits, detected),
        "overall accuracy": strata.share(np.where(detected, hits, strata.points - hits)),
    }


def _print_row(name: str, truth: float, found: list[Estimate]) -> None:
    mean, width = np.mean([(each.value, each.high - each.low) for each in found], axis=0)
    inside = np.mean([each.low <= truth <= each.high for each in found])
    near = np.mean([abs(each.value - truth) <= each.margin for each in found])
    print(f"{name:20} {truth:8.3f} {mean:8.3f} {width:8.3f} {inside:16.1%} {near:14.1%}")


if __name__ == "__main__":
    main()
