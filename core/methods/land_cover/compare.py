"""The default comparison: independent evidence from the map and from each image."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import NO_CLASS, Bools, Floats, Ints
from ...comparison.comparison import Scene, Scores
from ...inference.logits import Doubt, doubt, likeliest, surest
from ...inference.model import Reading
from ...inference.sparse import read_sparsely
from ...inference.upsampling import Positions, enlarge
from ...reporting import Advance
from ...tiling.grid import Tile
from ...tiling.morphology import opened
from . import weights as names
from .evidence import Evidence, changes, map_errors, new_classes, unusual
from .feature_distance import FeatureDistance, fit_feature_distance
from .relabel import CELL_PX
from .screening import promising
from .spectral_distance import SpectralDistance, cell_classes, cell_means, fit_spectral_distance
from .weights import Scoring

# What stands in for the excess of the feature distance if the model has no features to compare.
_UNKNOWN_EXCESS = 0.8


@dataclass(frozen=True)
class Calibration:
    """The model's weights, and what is usual for each class in this scene."""

    scoring: Scoring
    features: FeatureDistance | None = None
    spectral: SpectralDistance | None = None


@dataclass(frozen=True)
class Measured:
    """A tile with a margin, in which the tile itself is `own`. `later` and `earlier` are the
    network's doubt of the map, and `earlier_terms` score map errors."""

    own: tuple[slice, slice]
    mapped: Ints
    observed: Bools
    classes: Ints
    evidence: Evidence
    later: Doubt
    from_rival: Floats | None
    earlier: Doubt | None = None
    earlier_terms: dict[str, Floats] | None = None


def calibrate(scene: Scene, classes: int, advance: Advance | None = None) -> Calibration:
    model, features, spectral = scene.model, None, None
    if scene.before and not model.foreign:
        dates = scene.before, scene.after
        features = fit_feature_distance(model, dates, scene.land_map, classes, advance)
    if model.card.settings:
        views = [scene.before, scene.after] if scene.before else [scene.after]
        # Where the network enlarges, single pixels matter. Elsewhere they are mostly texture.
        cell_px = 1 if model.card.zoom > 1 else round(CELL_PX / model.card.zoom)
        spectral = fit_spectral_distance(views, scene.land_map, classes, cell_px)
    return Calibration(Scoring.of(model.card), features, spectral)


def weigh_evidence(scene: Scene, calibration: Calibration, tile: Tile) -> Scores | None:
    if (measured := measure(scene, calibration, tile)) is None:
        return None
    scoring, evidence, own = calibration.scoring, measured.evidence, measured.own
    weights, positions = scoring.two_dates if scene.before else scoring.one_date, evidence.positions
    errors = None
    if measured.earlier and measured.earlier_terms:
        agreed = scene.alike[measured.earlier.rival, measured.later.rival]
        terms = measured.earlier_terms
        errors = map_errors(evidence, terms, agreed, scoring.one_date, scoring.scale).part(*own)
    mapped = positions.pick(measured.mapped)
    named = new_classes(evidence, mapped, measured.later.rival, measured.from_rival, weights)
    new = np.where(evidence.raised[own], positions.spread(named)[own], measured.classes)
    change = changes(evidence, weights, scoring.scale).part(*own)
    return Scores(
        measured.mapped[own], measured.classes, new, measured.observed[own], change, errors
    )


def measure(
    scene: Scene, calibration: Calibration, tile: Tile, *, everywhere: bool = False
) -> Measured | None:
    """Unless they are wanted `everywhere`, terms are worked out only where they can matter."""
    model, scoring, spectral = scene.model, calibration.scoring, calibration.spectral
    weights = scoring.two_dates if scene.before else scoring.one_date
    narrowest_px = scoring.scale.width_px(weights.narrowest)
    # Two openings follow each other, and each needs its width around the tile.
    near = tile.grown(narrowest_px + scoring.scale.width_px(scoring.one_date.narrowest))
    near = near.grown(spectral.cell_px).snapped(spectral.cell_px) if spectral else near
    frame = model.frame(tile)
    frame = frame if frame.overlap(near) == near else model.frame(near)
    part, own, pixels = near.inside(frame), tile.inside(near), scene.after.read(frame)
    valid = pixels.valid[part]
    if not valid.any():
        return None
    mapped, after = scene.land_map.read(near), model.read(pixels.values, scene.after, pixels.valid)
    classes = likeliest(after.logits, model.stride, tile.inside(frame))
    if not valid.all():
        classes[~valid[own]] = NO_CLASS
    older = scene.before.read(frame) if scene.before else None
    observed = valid & scene.judged(mapped) & (older.valid[part] if older else True)

    distances, means = {}, None
    if spectral:
        means = cell_means(pixels.values[:, *part], spectral.cell_px)
        earlier_values = older.values[:, *part] if older else None
        distances = _spectral_terms(spectral, means, earlier_values, mapped, observed)
    positions, odd = Positions(part), unusual(distances, weights)
    if not everywhere:
        unsettled = surest(after.logits, model.stride, part) != mapped
        positions = Positions.of(opened((unsettled | odd) & observed, narrowest_px), part)
    later, terms = _network_terms(scene, after, positions, mapped)
    terms |= {name: positions.pick(values) for name, values in distances.items()}
    if scoring.usual_leads:
        terms[names.USUAL_LEAD] = model.by_class(scoring.usual_leads)[later.rival]
    raised = opened((positions.spread(later.odds > 0) | odd) & observed, narrowest_px)
    from_rival = None
    if spectral and means is not None:
        # It matters only where the bands object.
        few = Positions.of(odd & raised, near.inside(near))
        values = np.stack(list(few.sample(means, spectral.cell_px)))
        rivals = few.pick(positions.spread(later.rival))
        from_rival = positions.pick(few.spread(spectral.later.distance(values, rivals)))
    evidence = Evidence(positions, raised, terms)
    # A model of the first release scores as it did then.
    if older and model.card.settings and not everywhere:
        evidence = replace(evidence, raised=promising(evidence, scoring, own))
    measured = Measured(own, mapped, observed, classes, evidence, later, from_rival)
    if older is None or scene.before is None:
        return measured
    wanted = np.zeros(frame.shape, bool)
    wanted[part] = observed if everywhere else evidence.raised
    before = read_sparsely(model, older.values, scene.before, wanted, like=after)
    return _with_earlier(measured, scene, calibration.features, before, after)


def _spectral_terms(
    spectral: SpectralDistance, means: Floats, earlier: Floats | None, mapped: Ints, observed: Bools
) -> dict[str, Floats]:
    """For every pixel."""
    cell_px, whole = spectral.cell_px, (slice(0, mapped.shape[0]), slice(0, mapped.shape[1]))
    cells = cell_classes(np.where(observed, mapped, NO_CLASS), cell_px)
    terms = {names.CLASS_DISTANCE: spectral.later.distance(means, cells)}
    if spectral.difference and earlier is not None:
        difference = means - cell_means(earlier, cell_px)
        terms[names.DIFFERENCE] = spectral.difference.distance(difference, cells)
    return {name: enlarge(values, cell_px, whole) for name, values in terms.items()}


def _network_terms(
    scene: Scene, reading: Reading, positions: Positions, mapped: Ints
) -> tuple[Doubt, dict[str, Floats]]:
    """The terms that this reading gives if it is the later one."""
    found = doubt(reading.logits, scene.model.stride, positions, mapped, scene.alike)
    terms = {names.LATER_ODDS: found.odds, names.LATER_LEAD: found.lead}
    if reading.probe is not None:
        probed = doubt(reading.probe, scene.model.feature_stride, positions, mapped, scene.alike)
        terms[names.PROBE_ODDS] = probed.odds
    return found, terms


def _with_earlier(
    measured: Measured, scene: Scene, usual: FeatureDistance | None, before: Reading, after: Reading
) -> Measured:
    """`before` needs to be right only where a pixel is raised."""
    positions = measured.evidence.positions
    earlier, own = _network_terms(scene, before, positions, measured.mapped)
    terms = {**measured.evidence.terms, names.EARLIER_ODDS: own[names.LATER_ODDS]}
    if names.PROBE_ODDS in own:
        terms[names.PROBE_EARLIER_ODDS] = own[names.PROBE_ODDS]
    if usual and before.features is not None and after.features is not None:
        cells = usual.between(before.features, after.features)
        (apart,) = positions.sample([cells], scene.model.feature_stride)
        terms[names.FEATURE_DISTANCE] = usual.excess(apart, positions.pick(measured.mapped))
    else:
        apart = np.ones(earlier.odds.shape, np.float32)
        terms[names.FEATURE_DISTANCE] = apart * _UNKNOWN_EXCESS
    evidence = replace(measured.evidence, terms=terms, apart=apart)
    return replace(measured, evidence=evidence, earlier=earlier, earlier_terms=own)
