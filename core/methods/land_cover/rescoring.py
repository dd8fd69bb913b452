"""Applying a model's head to a result: new scores and classes, region by region.

The network's own scores stay in the folder, so every head starts from the same.
"""

from __future__ import annotations

import hashlib
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.special import expit

from ...arrays import Array, Bools, Floats, Ints
from ...contract import results
from ...contract.run_record import SCORE_SHIFTS, VERDICTS_LEARNT, RunRecord
from ...contract.units import Mmu, counted
from ...contract.verdicts import OBJECT
from ...inputs.projection import project_shapes
from ...inputs.vectors import Features, PlacedShapes
from ...outputs.rasters import SCORE_STEPS, raster_writer, score_writer, transition_dtype
from ...reporting import Advance, Reporter, part_of
from ...results.result import Result
from ...review.candidates import Candidates
from ...review.decisions import Decision
from ...review.embeddings import EmbeddingReader, cache_for, model_of
from ...review.regression import Traits, Transition, as_log_odds
from ...tiling.grid import Tile
from ...tiling.open_files import close_all
from ...tiling.regions import Regions, find_regions, outline, paint
from ...tiling.runner import run_tiles
from .head import Head, corrected_classes, head_of

RESCORING = "Scoring by what the verdicts have taught"

# A region is read in the imagery from this share of the MMU, and from this score in percent.
# Any other goes by its transition alone, and can only sink.
_SMALLEST_MMUS, _FAINTEST = 0.5, 3
_LEVELS = 128


@dataclass(frozen=True)
class ScoredRegions:
    """Connected pixels that the network gave one transition and one score, in `codes` and `scores`.

    The arrays have a row for each. `large` are the rows whose imagery is read, and `shapes` their
    outlines in the result's CRS.
    """

    result: Result
    regions: Regions
    codes: Ints
    scores: Floats
    present_codes: Ints
    present_percent: Ints
    error_percent: Floats
    reviewed: Bools
    large: Ints
    shapes: Array

    @classmethod
    def of(cls, result: Result, decided: Sequence[Decision] = ()) -> ScoredRegions:
        (score, candidates), grid = _network_rasters(result), result.grid
        shapes = np.array([own.shape for own in decided if not own.automatic], object)
        reviewed = PlacedShapes.of(Features(shapes, result.crs, {}), grid.crs)

        def source(tile: Tile) -> tuple[Ints, list[Array]]:
            percent, codes = result.read(score, tile), result.read(candidates, tile)
            scored = (percent > 0) & (percent <= SCORE_STEPS) & (codes > 0)
            present = [result.read(name, tile) for name in (results.CANDIDATES, results.SCORE)]
            errors: Ints = np.zeros(tile.shape, np.uint8)
            if result.has(results.MAP_ERROR_SCORE):
                errors = result.read(results.MAP_ERROR_SCORE, tile)
            seen = reviewed.rasterize(grid.at(tile)) >= 0
            return (codes.astype(np.int32) * _LEVELS + percent) * scored, [*present, errors, seen]

        regions = find_regions(source, grid)
        codes, percent = np.divmod(regions.keys, _LEVELS)
        present_codes, present_percent, errors, seen = (regions.sums / regions.pixels[:, None]).T
        mmu_px = Mmu.parse(result.run.settings.mmu).in_pixels(grid.pixel_area)
        read = (regions.pixels >= _SMALLEST_MMUS * mmu_px) & (percent >= _FAINTEST)
        outlines = outline(regions, np.where(read, np.cumsum(read) - 1, -1), grid)
        return cls(
            result=result,
            regions=regions,
            codes=codes,
            scores=(percent + 0.5) / SCORE_STEPS,
            present_codes=np.rint(present_codes).astype(np.int64),
            present_percent=np.rint(present_percent).astype(np.int64),
            error_percent=errors,
            reviewed=seen > 0.5,
            large=np.flatnonzero(read),
            shapes=project_shapes(outlines, grid.crs, result.crs),
        )

    def passes(self, percent: Ints) -> Bools:
        return percent >= round(self.result.run.settings.threshold * SCORE_STEPS, 6)

    def transitions(self, rows: Ints) -> list[Transition]:
        return [self.result.legend.transition_values(code) for code in self.codes[rows].tolist()]

    def features(self, wanted: Ints, home: Path, advance: Advance) -> Floats:
        """For these positions in `large`. They are kept in the cache of the folder `home`."""
        columns, large = {"score": self.scores[self.large]}, self.large
        level = Candidates(OBJECT, Features(self.shapes, self.result.crs, columns), self.shapes)
        own = self.regions.keys[large].tobytes() + self.regions.pixels[large].tobytes()
        digest = hashlib.sha256(self.result.run.created.encode() + own).hexdigest()[:16]
        reader = EmbeddingReader(self.result, {OBJECT: level}, cache_for(home, "regions", digest))
        reader.keep_to(OBJECT, wanted)
        reader.read(None, advance)
        found = reader.embeddings(OBJECT)
        assert found is not None
        return found[wanted].reshape(len(wanted), -1)


def with_learnt(result: Result, work: Path, reporter: Reporter) -> Result:
    """For a new detection, whose scores are in `work`: apply its model's head, if that has one."""
    run = result.run
    count = run.model and run.model.training.others.get(VERDICTS_LEARNT)
    if not count:
        return result
    if head := compares_evidence(run) and head_of(model_of(result), dates_of(run)):
        reporter.say(f"The model has also learnt from {counted(head.count, 'verdict')}.")
        return rescore(result, head, (), work, reporter)
    reporter.warn(
        "What the model has learnt from verdicts is not used. It holds only for the default "
        "comparison, with as many images as the reviewed run had."
    )
    return result


def compares_evidence(run: RunRecord) -> bool:
    return bool(run.settings.others.get("compare") != "plain")


def dates_of(run: RunRecord) -> int:
    return 2 if run.inputs.before else 1


def rescore(
    result: Result, head: Head | None, decided: Sequence[Decision], work: Path, reporter: Reporter
) -> Result:
    """Write the scores and transitions into the work folder. What is `decided` stays as it is."""
    with reporter.stage(RESCORING) as advance:
        found = ScoredRegions.of(result, decided)
        percent, codes = found.regions.keys % _LEVELS, found.codes
        if head:
            percent, codes = _by_head(found, head, work.parent, part_of(advance, 0.1, 0.9))
        percent = np.where(found.reviewed, found.present_percent, percent)
        codes = np.where(found.reviewed, found.present_codes, codes)
        _write(found, percent, codes, work, part_of(advance, 0.9, 1))
    findings = result.run.findings | {SCORE_SHIFTS: _shifts(result, head)}
    return replace(result, run=replace(result.run, findings=findings), staged=work)


def _by_head(found: ScoredRegions, head: Head, home: Path, advance: Advance) -> tuple[Ints, Ints]:
    legend, network = found.result.legend, found.regions.keys % _LEVELS
    ones, transitions = np.ones((len(network), 1)), found.transitions(np.arange(len(network)))
    traits = Traits.of(as_log_odds(found.scores), ones, ones[:, :0], transitions)
    odds = np.minimum(replace(head.change, by_class={}).log_odds(traits), traits.start)
    codes = found.codes.copy()
    if len(wanted := np.flatnonzero(~found.reviewed[found.large])):
        rows, features = found.large[wanted], found.features(wanted, home, advance)
        traits = head.traits(found.scores[rows], features, found.transitions(rows))
        odds[rows] = head.change.log_odds(traits)
        for row, value in zip(rows, corrected_classes(head.classes, traits), strict=True):
            if value and (later := legend.find(value)) is not None:
                codes[row] = legend.transition_code(legend.transition_of(codes[row])[0], later)
    percent = np.clip(SCORE_STEPS * expit(odds), 1, SCORE_STEPS)
    # An error of the old map does not become a change, nor does the faint rim of one join it.
    highest = np.maximum(SCORE_STEPS - found.error_percent, network)
    pairs = np.vstack([found.regions.neighbours, found.regions.neighbours[:, ::-1]])
    passes = found.passes(network)
    rims = pairs[~passes[pairs[:, 0]] & passes[pairs[:, 1]], 0]
    highest[rims] = network[rims]
    return np.minimum(percent, highest).astype(np.int64), codes


def _shifts(result: Result, head: Head | None) -> dict[str, float]:
    """By transition code, what the head adds to the log-odds of a region of usual features."""
    legend, shifts = result.legend, {}
    offset = float(head.change.shared[0]) if head and head.change.shared is not None else 0.0
    for (old, new), shift in head.change.by_transition.items() if head else ():
        earlier, later = legend.find(old), legend.find(new or old)
        if earlier is not None and later is not None:
            shifts[str(legend.transition_code(earlier, later))] = round(offset + shift, 2)
    return {**shifts, "others": round(offset, 2)}


def _network_rasters(result: Result) -> tuple[str, str]:
    if SCORE_SHIFTS in result.run.findings:
        return results.NETWORK_SCORE, results.NETWORK_CANDIDATES
    return results.SCORE, results.CANDIDATES


def _write(found: ScoredRegions, percent: Ints, codes: Ints, work: Path, advance: Advance) -> None:
    result, names = found.result, (results.NETWORK_SCORE, results.NETWORK_CANDIDATES)
    close_all()
    for source, name in zip(_network_rasters(result), names, strict=True):
        shutil.copyfile(result.folder / source, work / name)
    kept, grid = replace(result, staged=work), result.grid

    def painted(tile: Tile) -> list[Ints]:
        row = paint(found.regions, np.arange(len(percent)), tile, background=-1)
        rasters = [kept.read(name, tile) for name in names]
        for raster, values in zip(rasters, (percent, codes), strict=True):
            raster[row >= 0] = values[row[row >= 0]]
        return rasters

    dtype = transition_dtype(result.legend)
    with (
        score_writer(work / results.SCORE, grid) as write_score,
        raster_writer(work / results.CANDIDATES, grid, dtype=dtype) as write_codes,
    ):
        for tile, (own_percent, own_codes) in run_tiles(painted, grid.tiles(), advance):
            write_score(tile, own_percent)
            write_codes(tile, own_codes)
