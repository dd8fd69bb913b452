"""Indicators of whether an object's ground has stayed the same, and labels where they agree."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ...alignment.homography import find_keypoints, match_keypoints
from ...arrays import NO_CLASS, Bools, Floats, Ints
from ...comparison.vegetation import read_vegetation
from ...contract.errors import UserError
from ...inference.rescaling import rescaled
from .objects import CellImagery, CellObjects, Segmenter, halved

HALO_PX = 32

# Keypoints are sought at half the resolution, in a quarter of the time. The rest is in blocks.
_BLOCK_PX = 4
_MATCH_WITHIN_PX = 8
_NEIGHBOURHOOD_PX = 48
_DIRECTIONS = 8
_HISTOGRAM_BLOCKS, _PATTERN_BLOCKS = 3, 7

UNCHANGED, CHANGED = 0, 1

# How well two flights match is the pair's own, so all limits are shares of what is usual in it.
# The upper quartile still lies on unchanged ground when well over half of the scene has changed.
_USUAL_QUANTILE = 0.75
_SPARSE, _UNLIKE, _ALIKE = 0.5, 0.5, 0.7
# Of the median texture. On water or a bare field, nothing matches even if nothing has changed.
_FEATURELESS = 0.7
# A usual likeness under this is what unrelated images give.
_CHANCE_LIKENESS = 0.2
# Shadows, cars and leaning walls spoil single objects. A change takes its neighbours with it.
_COMPANY_PX, _COMPANY_SHARE = 50, 0.4


@dataclass(frozen=True)
class Indicators:
    """One value for each object.

    `green` is its share that is vegetation at both dates. `points` and `matches` count the SIFT
    keypoints around it, and those of them that were found again. `likeness` is the correlation of
    the two dates' edges, and `texture` their strength at the date that has more.
    """

    green: Floats
    points: Floats
    matches: Floats
    matched: Bools
    likeness: Floats
    texture: Floats


def measure_indicators(
    segmenter: Segmenter, objects: CellObjects, ground: CellImagery
) -> Indicators:
    frame = objects.cell.grown(HALO_PX)
    inside = frame.inside(ground.frame)
    valid = halved(ground.valid[inside]) == 1
    dates = [halved(date.mean(axis=0)) for date in np.split(ground.values[:, *inside], 2)]

    def by_object(blocks: Floats) -> Floats:
        pixels = blocks.repeat(_BLOCK_PX, axis=0).repeat(_BLOCK_PX, axis=1)
        return objects.mean(pixels[objects.cell.inside(frame)])

    points, matches = _keypoints(dates, valid)
    likeness, texture = _edges(dates, valid)
    place = objects.cell.zoomed(1 / segmenter.zoom)
    greens = [read_vegetation(view, place) for view in (segmenter.before, segmenter.after)]
    green = np.zeros(objects.cell.shape, bool)
    if greens[0] is not None and greens[1] is not None:
        green = rescaled(np.minimum(greens[0], greens[1])[None], segmenter.zoom)[0] > 0.5
    return Indicators(
        objects.mean(green),
        by_object(_around(points)),
        by_object(_around(matches)),
        by_object(matches) > 0,
        by_object(likeness),
        by_object(texture),
    )


def _keypoints(dates: list[Floats], valid: Bools) -> tuple[Floats, Floats]:
    """In each block: the keypoints of a date, on average, and the matches."""

    def counted(places: Floats) -> Floats:
        counts = np.zeros(np.array(valid.shape) // 2, np.float32)
        blocks = np.clip(places // 2, 0, np.array(counts.shape) - 1).astype(int)
        np.add.at(counts, tuple(blocks.T), 1)
        return counts

    earlier, later = (find_keypoints(date[None], valid) for date in dates)
    matched, _ = match_keypoints(earlier, later, within_px=_MATCH_WITHIN_PX / 2)
    return (counted(earlier.places) + counted(later.places)) / 2, counted(matched)


def _around(counts: Floats) -> Floats:
    """Sums in which what is at the centre counts in full."""
    sigma = _NEIGHBOURHOOD_PX / _BLOCK_PX
    sums: Floats = ndimage.gaussian_filter(counts, sigma, mode="constant") * 2 * np.pi * sigma**2
    return sums


def _edges(dates: list[Floats], valid: Bools) -> tuple[Floats, Floats]:
    """SIFT's histograms of edge directions, compared in every block and not at keypoints alone.

    Between two flights only one keypoint in ten may match, which is too few to judge a house by.
    """

    def mean(values: Floats) -> Floats:
        local: Floats = ndimage.uniform_filter(values, _PATTERN_BLOCKS, axes=(-2, -1))
        return local

    clear = ndimage.minimum_filter(valid, 7)
    histograms = [_histograms(date, clear) for date in dates]
    first, second = (roots - mean(roots) for roots in map(np.sqrt, histograms))
    energy = mean((first**2).sum(axis=0)) * mean((second**2).sum(axis=0))
    likeness = mean((first * second).sum(axis=0)) / np.sqrt(np.maximum(energy, 1e-12))
    texture = np.maximum(*(own.sum(axis=0) for own in histograms))
    return ndimage.gaussian_filter(likeness, 3), texture


def _histograms(grey: Floats, clear: Bools) -> Floats:
    down, across = np.gradient(ndimage.gaussian_filter(grey, 0.7))
    turn = np.arctan2(down, across) * (_DIRECTIONS / 2 / np.pi)
    apart = np.abs(turn - np.arange(_DIRECTIONS, dtype="f4")[:, None, None] + _DIRECTIONS / 2)
    shares = np.maximum(0, 1 - np.minimum(apart, np.abs(apart - _DIRECTIONS)))
    strengths = halved(shares * (np.hypot(down, across) * clear))
    pooled: Floats = np.maximum(
        ndimage.uniform_filter(strengths, _HISTOGRAM_BLOCKS, axes=(1, 2)), 0
    )
    return pooled


def label_by_indicators(measured: Indicators, centres: Floats) -> Ints:
    """UNCHANGED, CHANGED or, in doubt, NO_CLASS for each object. `centres` are in pixels."""
    green = measured.green > 0.5
    featureless = measured.texture <= _FEATURELESS * np.median(measured.texture)
    built = ~green & ~featureless
    labels = np.where(built, NO_CLASS, UNCHANGED)
    if not built.any():
        return labels
    found_again = measured.matches / np.maximum(measured.points, 1e-3)
    usual_likeness = _usual_likeness(measured.likeness[built])
    sparse = found_again <= _SPARSE * np.quantile(found_again[built], _USUAL_QUANTILE)
    unlike = measured.likeness < _UNLIKE * usual_likeness
    alike = measured.likeness > _ALIKE * usual_likeness
    labels[(measured.matched & ~unlike) | (alike & ~sparse)] = UNCHANGED
    candidates = built & sparse & unlike & ~measured.matched & (measured.green < 0.2)
    labels[_in_company(candidates, centres)] = CHANGED
    return labels


def label_by_keypoints(measured: Indicators, centres: Floats) -> Ints:
    """The paper's rule: vegetation and matches are unchanged, and where matches are few is not."""
    green = measured.green > 0.5
    labels = np.where(green | measured.matched, UNCHANGED, NO_CLASS)
    if not green.all():
        _usual_likeness(measured.likeness[~green])
        sparse = measured.matches <= _SPARSE * np.median(measured.matches[~green])
        labels[_in_company(sparse & (labels == NO_CLASS), centres)] = CHANGED
    return labels


def _usual_likeness(likeness: Floats) -> float:
    """Refuses images that show no unchanged ground."""
    usual = float(np.quantile(likeness, _USUAL_QUANTILE))
    if usual < _CHANCE_LIKENESS:
        raise UserError(
            "The two images have too little in common to show what unchanged ground looks like.",
            "Check that they show the same place and line up, and include ground that has not "
            "changed. Or train a model from labels.",
        )
    return usual


def _in_company(candidates: Bools, centres: Floats) -> Ints:
    rows = np.flatnonzero(candidates)
    others, everyone = (
        KDTree(places).query_ball_point(centres[rows], _COMPANY_PX, return_length=True) - 1
        for places in (centres[rows], centres)
    )
    kept: Ints = rows[others >= _COMPANY_SHARE * np.maximum(everyone, 1)]
    return kept
