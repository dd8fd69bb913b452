"""`sample`: draw a blind stratified sample of a result, or say what its labels show so far.

One pass counts each stratum's pixels in every tile. Random ranks then name the pixels, and a second
pass visits only the tiles that hold one.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from ..arrays import Ints
from ..contract import results
from ..contract.events import Finished
from ..contract.jobs.report import DEFAULT_POINTS, SampleJob
from ..contract.kinds import change_name, kinds_in
from ..contract.legend import Legend
from ..contract.options import flag
from ..contract.sample import (
    Detection,
    Point,
    Sample,
    SampleDesign,
    Stratum,
    sample_path,
    write_sample,
)
from ..contract.units import describe_area
from ..inputs.vectors import PlacedShapes
from ..outputs.rasters import SCORE_STEPS
from ..outputs.staging import staged_folder
from ..reporting import Advance, Reporter, part_of
from ..results.result import Result, open_result
from ..review.candidates import read_features, values_of
from ..tiling.grid import Tile
from ..tiling.runner import run_tiles
from .assessment import MIN_LABELS, Assessment, Estimate, Estimates, estimate, read_assessment

# A pixel's key is one of these, or else the code of its detected transition plus KEY_OF_CODES.
UNOBSERVED, QUIET, DOUBTFUL = 0, 1, 2
KEY_OF_CODES = DOUBTFUL

# Most missed change lies at the edge of a detected one, or had some score. Keeping it out of the
# huge quiet stratum narrows the intervals more than further points would.
_EDGE_PX = 4
_DOUBTFUL_FROM_THRESHOLDS = 0.2

_MAX_OWN_STRATA = 4
_OWN_STRATUM_FROM_SHARE = 0.05
_SHARE_OF_POINTS = {"detected": 0.3, "doubtful": 0.25, "quiet": 0.45}
_MIN_POINTS = 5

_VIEW_PX = 160
# Each stratum's first points come within this share of the order, so that estimates start early.
_EARLY_SHARE = 0.1

DRAWING = "Drawing the sample"


def key_reader(result: Result) -> Callable[[Tile], Ints]:
    """Gives each pixel's key."""
    detected = _detected(result)
    lowest = max(1, _DOUBTFUL_FROM_THRESHOLDS * result.run.settings.threshold * SCORE_STEPS)

    def read(tile: Tile) -> Ints:
        frame = tile.grown(_EDGE_PX)
        codes, percent = detected(frame), result.read(results.SCORE, tile)
        doubtful = percent >= lowest
        if codes.any():
            doubtful |= ndimage.maximum_filter(codes > 0, 2 * _EDGE_PX + 1)[tile.inside(frame)]
        codes = codes[tile.inside(frame)]
        keys: Ints = np.where(codes > 0, codes + KEY_OF_CODES, np.where(doubtful, DOUBTFUL, QUIET))
        keys[percent == results.NOT_OBSERVED] = UNOBSERVED
        return keys

    return read


def count_keys(keys: Ints) -> Counter[int]:
    counts = np.bincount(keys.ravel())
    return Counter({key: int(counts[key]) for key in np.flatnonzero(counts).tolist()})


def choose_strata(pixels_by_key: Counter[int], result: Result) -> dict[Stratum, tuple[int, ...]]:
    """Each with its keys. The largest transitions get one each, and the rest share one."""
    legend = result.legend
    detected = {key: n for key, n in pixels_by_key.most_common() if key > KEY_OF_CODES}
    least = _OWN_STRATUM_FROM_SHARE * sum(detected.values())
    own = [key for key in list(detected)[:_MAX_OWN_STRATA] if detected[key] >= least]
    strata: list[tuple[Stratum, tuple[int, ...]]] = []
    for key in own:
        earlier, later = legend.transition_of(key - KEY_OF_CODES)
        values = old_class(legend, earlier), legend.transition_values(key - KEY_OF_CODES)[1]
        name = f"Detected: {change_name(legend, *values)}"
        # Where no class was claimed, none can be checked.
        claimed = None if later is None else values
        strata.append((Stratum(name, "detected", detected[key], claimed), (key,)))
    for name, kind, keys in (
        ("Detected: other changes", "detected", tuple(key for key in detected if key not in own)),
        ("Not detected, but doubtful", "doubtful", (DOUBTFUL,)),
        ("Not detected, no sign of change", "quiet", (QUIET,)),
    ):
        strata.append((Stratum(name, kind, sum(pixels_by_key[key] for key in keys)), keys))
    return {stratum: keys for stratum, keys in strata if stratum.pixels}


def old_class(legend: Legend, position: int) -> str:
    """As a sample records it. Without a map, a change is known by its kind alone."""
    return "" if kinds_in(legend) else legend.classes[position].value


def allot_points(strata: list[Stratum], points: int) -> Ints:
    """A few points to every stratum, and the rest by kind and then by the root of the area."""
    roots = np.sqrt([stratum.pixels for stratum in strata])
    kinds = np.array([stratum.kind for stratum in strata])
    weights = np.array([_SHARE_OF_POINTS[kind] / roots[kinds == kind].sum() for kind in kinds])
    reach = np.cumsum(weights * roots)
    ends = np.rint(reach / reach[-1] * (points - _MIN_POINTS * len(strata))).astype(np.int64)
    allotted: Ints = np.diff(ends, prepend=0) + _MIN_POINTS
    return allotted


def _detected(result: Result) -> Callable[[Tile], Ints]:
    """Gives the transition codes of the objects or, without that level, of the changed pixels."""
    if "object" not in result.run.settings.level:

        def of_pixels(tile: Tile) -> Ints:
            codes = result.read(results.TRANSITIONS, tile)
            return np.where(codes == np.iinfo(codes.dtype).max, 0, codes).astype(np.int64)

        return of_pixels

    objects = read_features(result.folder, results.OBJECTS)
    position = {land_class.value: n for n, land_class in enumerate(result.legend.classes)}
    pairs = zip(values_of(objects, "from_class"), values_of(objects, "to_class"), strict=True)
    code = result.legend.transition_code
    codes = np.array([*(code(position[old], position.get(new)) for old, new in pairs), 0])
    placed = PlacedShapes.of(objects, result.grid.crs)
    return lambda tile: codes[placed.rasterize(result.grid.at(tile))]


def _draw_points(
    result: Result, path: Path, job: SampleJob, random: np.random.Generator, advance: Advance
) -> Sample:
    read_keys, tiles = key_reader(result), result.grid.tiles()
    counted = run_tiles(lambda tile: count_keys(read_keys(tile)), tiles, part_of(advance, 0, 0.6))
    by_tile = [counts for _, counts in counted]
    keys_of = choose_strata(sum(by_tile, Counter()), result)
    strata = list(keys_of)
    allotted = allot_points(strata, job.points)

    wanted: dict[Tile, list[tuple[int, int]]] = defaultdict(list)
    for index, (stratum, count) in enumerate(zip(strata, allotted.tolist(), strict=True)):
        starts = np.cumsum([0, *(sum(own[key] for key in keys_of[stratum]) for own in by_tile)])
        for rank in random.choice(stratum.pixels, count, replace=count > stratum.pixels):
            holder = int(np.searchsorted(starts, rank, side="right")) - 1
            wanted[tiles[holder]].append((index, int(rank - starts[holder])))
    located = run_tiles(
        lambda tile: _locate(result, read_keys, list(keys_of.values()), tile, wanted[tile]),
        list(wanted),
        part_of(advance, 0.6, 1),
    )
    drawn = [point for _, own in located for point in own]
    drawn = [drawn[n] for n in blind_order(np.array([index for index, _ in drawn]), random)]
    design = SampleDesign(
        datetime.now(UTC).isoformat(timespec="seconds"),
        Detection.of(result.run),
        tuple(strata),
        tuple(index for index, _ in drawn),
        job.seed,
    )
    points = tuple(Point(number, *point) for number, (_, point) in enumerate(drawn, 1))
    grid, has_earlier_image = result.grid, bool(result.run.inputs.before)
    sizes_m = grid.resolution, _VIEW_PX * grid.resolution
    return Sample(
        path, grid.crs.to_wkt(), *sizes_m, result.legend, has_earlier_image, points, design
    )


def blind_order(strata_of_points: Ints, random: np.random.Generator) -> list[int]:
    """A shuffle, of which any beginning is a random sample within each stratum."""
    turns = random.random(len(strata_of_points))
    for stratum in np.unique(strata_of_points):
        first = random.permutation(np.flatnonzero(strata_of_points == stratum))[:MIN_LABELS]
        turns[first] *= _EARLY_SHARE
    order: list[int] = np.argsort(turns).tolist()
    return order


def _locate(
    result: Result,
    read_keys: Callable[[Tile], Ints],
    strata: list[tuple[int, ...]],
    tile: Tile,
    ranks: list[tuple[int, int]],
) -> list[tuple[int, tuple[float, float, str]]]:
    """For each stratum, given by its keys, and rank within the tile: that stratum and the point."""
    keys, mapped = read_keys(tile), result.read_classes(results.MAP_RASTER, tile)
    members = {n: np.flatnonzero(np.isin(keys, strata[n])) for n in dict(ranks)}
    points = []
    for index, rank in ranks:
        row, col = divmod(int(members[index][rank]), tile.width)
        x, y = result.grid.at(tile).transform @ (col + 0.5, row + 0.5)
        points.append((index, (x, y, old_class(result.legend, int(mapped[row, col])))))
    return points


def sample(job: SampleJob, reporter: Reporter) -> Finished:
    job.check()
    result = open_result(job.folder)
    assessment = None if job.new else read_assessment(result.folder)
    if assessment is None:
        return _draw(job, result.folder, reporter)
    if job.points not in (DEFAULT_POINTS, len(assessment.sample.points)):
        reporter.warn(f"The result has a sample already. Add {flag('new')} to draw further points.")
    if assessment.sample.design.detection != Detection.of(result.run):
        reporter.warn(
            "The sample was drawn before the last `detect` or `refine`, and measures the changes "
            f"as they were then. Add {flag('new')} to draw one for the present changes."
        )
    estimates = estimate(assessment)
    figures: dict[str, Any] = {
        "points": len(assessment.points),
        "labelled": assessment.labelled,
        "estimates": estimates and asdict(estimates),
    }
    return Finished(_summarise(assessment, estimates), str(assessment.sample.path), figures)


def _draw(job: SampleJob, folder: Path, reporter: Reporter) -> Finished:
    with staged_folder(folder) as work:
        # Labels whose sample was deleted keep its number taken: they are not about the new points.
        taken = (re.match(r"sample-(\d+)(\.|$)", path.name) for path in folder.iterdir())
        number = 1 + max((int(own[1]) for own in taken if own), default=0)
        result, random = open_result(folder), np.random.default_rng([job.seed, number])
        reporter.expect({DRAWING: result.grid.land_px / 2e7})
        with reporter.stage(DRAWING) as advance:
            write_sample(_draw_points(result, sample_path(work, number), job, random, advance))
    summary = f"Drew {job.points:,} points. Label them in QGIS, in Cartodiff's review dock."
    figures = {"points": job.points, "labelled": 0, "estimates": None}
    return Finished(summary, str(sample_path(folder, number)), figures)


def _summarise(assessment: Assessment, estimates: Estimates | None) -> str:
    text = f"{assessment.labelled:,} of {len(assessment.points):,} points are labelled."
    if estimates is None:
        return f"{text} Estimates need more labels."
    change, area = estimates.change, estimates.change.area
    text += (
        f" About {describe_area(area.value)} really changed (95% interval: "
        f"{describe_area(area.low)} to {describe_area(area.high)})."
    )
    if change.users:
        text += f" Of the detected area, {_percent(change.users)} is real change."
    if change.producers:
        text += f" Of the real change, {_percent(change.producers)} was detected."
    return text


def _percent(share: Estimate) -> str:
    return f"{share.value:.0%} ({share.low:.0%} to {share.high:.0%})"
