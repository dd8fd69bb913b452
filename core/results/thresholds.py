"""The settings that turn a score into changes, and a profile's rules as tables by transition."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..contract import results
from ..contract.errors import UserError
from ..contract.jobs.base import DEFAULT_MMU, DEFAULT_THRESHOLD, LEVELS, ResultJob
from ..contract.jobs.folders import RefineJob
from ..contract.kinds import kinds_in
from ..contract.legend import Legend
from ..contract.options import flag
from ..contract.profile import Profile, Rule, read_profile
from ..contract.received import stored_source
from ..contract.run_record import FIXED, Settings
from ..contract.sources import split_source
from ..contract.units import Mmu, parse_metres
from ..inputs.limits import MAX_WIDTH_PX
from ..inputs.masks import Mask, open_mask
from ..tiling.grid import Grid

NO_PROFILE = "none"
_DEFAULT_MMU = Mmu.parse(DEFAULT_MMU)

IMPROBABLE, PROTECTED = "improbable", "protected"


@dataclass(frozen=True)
class Thresholds:
    level: tuple[str, ...] = LEVELS
    mmu: Mmu = _DEFAULT_MMU
    threshold: float = DEFAULT_THRESHOLD
    polygon_share: float = 0.0
    min_width_m: float = 0.0
    profile: Profile | None = None
    # The result that the profile came with, unless the user has chosen it.
    profile_from: Path | None = field(default=None, compare=False)
    fixed: bool = False

    def altered_by(self, job: ResultJob | RefineJob) -> Thresholds:
        """A job's own options come before those of its profile."""
        thresholds = self
        if job.profile and job.profile.strip().lower() == NO_PROFILE:
            thresholds = replace(thresholds, profile=None)
        elif job.profile:
            profile = read_profile(job.profile)
            width_m = thresholds.min_width_m if profile.min_width_m is None else profile.min_width_m
            thresholds = replace(
                thresholds,
                profile=profile,
                profile_from=None,
                mmu=profile.mmu or thresholds.mmu,
                min_width_m=width_m,
            )
        given: dict[str, Any] = {
            "level": job.level and tuple(level for level in LEVELS if level in job.level),
            "mmu": None if job.mmu is None else Mmu.parse(job.mmu),
            "threshold": job.threshold,
            "polygon_share": job.polygon_share,
            "min_width_m": None if job.min_width is None else parse_metres(job.min_width),
        }
        if boundaries := getattr(job, "boundaries", None):
            given["fixed"] = boundaries == FIXED
        thresholds = replace(
            thresholds, **{name: value for name, value in given.items() if value is not None}
        )
        wanted = {*thresholds.level, *["polygon"] * thresholds.fixed}
        return replace(thresholds, level=tuple(own for own in LEVELS if own in wanted))

    def without_polygons(self) -> Thresholds:
        """For a result that has no polygons of the user's."""
        if self.level == ("polygon",):
            raise UserError(
                "The polygon level needs a map or footprints, and this run has none.",
                "Choose the object or the pixel level.",
            )
        return replace(self, level=tuple(level for level in self.level if level != "polygon"))

    def as_settings(self, others: Mapping[str, object]) -> Settings:
        """As a run records them, with the method's own."""
        sizes = self.threshold, self.polygon_share, self.min_width_m
        profile = self.profile.name if self.profile else None
        boundaries = FIXED if self.fixed else None
        return Settings(self.level, str(self.mmu), *sizes, True, profile, dict(others), boundaries)

    @classmethod
    def stored_in(cls, folder: Path) -> Thresholds:
        return cls.of(results.read_run(folder).settings, folder)

    @classmethod
    def of(cls, own: Settings, folder: Path) -> Thresholds:
        """The folder has the copy of any profile."""
        sizes = own.threshold, own.polygon_share, own.min_width_m
        profile = None if own.profile is None else read_profile(str(folder / results.PROFILE))
        return cls(own.level, Mmu.parse(own.mmu), *sizes, profile, folder, own.fixed)


def chosen_mmu(mmu: str | None, profile: str | None) -> Mmu | None:
    """That of a job's options, or else of its profile. None if the user has left it open."""
    if mmu is not None:
        return Mmu.parse(mmu)
    return read_profile(profile).mmu if profile and profile.strip().lower() != NO_PROFILE else None


@dataclass(frozen=True)
class Rules:
    """Transitions of one of the `kinds` have the same new class and the same flags.

    Those to an `unknown` class could be to any. They are ignored or improbable only if every
    transition from their class is, and they have the smallest of those transitions' MMUs.
    """

    ignored: Bools
    ignored_inside: tuple[tuple[Mask, Bools], ...]
    improbable: Bools
    protected: Bools
    mmu_px: Floats
    width_px: Floats
    kinds: Ints
    unknown: Bools

    def flag(self, code: int) -> str:
        """Why a change of this kind needs a person's look, or an empty text."""
        return PROTECTED if self.protected[code] else IMPROBABLE if self.improbable[code] else ""


def compile_rules(thresholds: Thresholds, legend: Legend, grid: Grid) -> Rules:
    profile = thresholds.profile or Profile()
    same = np.eye(len(legend), dtype=bool)

    for rule in profile.ignore:
        if rule.mask and thresholds.profile_from:
            stored_source(split_source(rule.mask)[0], thresholds.profile_from, "mask")

    def named(rules: Iterable[Rule]) -> Bools:
        pairs = np.zeros_like(same)
        for rule in rules:
            for pair in profile.transitions(rule, legend):
                pairs[pair] = True
        return pairs

    def table(pairs: Bools) -> Bools:
        return _by_code(np.where(same, (pairs | same).all(axis=1, keepdims=True), pairs))

    sizes_px = np.full(same.shape, thresholds.mmu.in_pixels(grid.pixel_area), float)
    for rule in reversed(profile.mmus):
        sizes_px[named([rule])] = (rule.mmu or thresholds.mmu).in_pixels(grid.pixel_area)
    widths_m = np.full(same.shape, thresholds.min_width_m, float)
    for rule in reversed(profile.min_widths):
        widths_m[named([rule])] = rule.min_width_m
    if (widest_m := widths_m.max(initial=0)) > MAX_WIDTH_PX * grid.resolution:
        raise UserError(
            f"The minimum width of {widest_m:,.0f} m is more than the limit of {MAX_WIDTH_PX:,} "
            f"pixels, which here is {MAX_WIDTH_PX * grid.resolution:,.0f} m.",
            f"Give {flag('min_width')} in metres, or detect at a coarser {flag('resolution')}.",
        )
    for sizes in (sizes_px, widths_m):
        sizes[same] = np.where(same, sizes.max(), sizes).min(axis=1)
    mmu_px = np.append(thresholds.mmu.in_pixels(grid.pixel_area), sizes_px)
    protected = np.zeros_like(same)
    protected[list(profile.classes(profile.protected, legend))] = True
    ignored = named(rule for rule in profile.ignore if not rule.mask) | alike(profile, legend)
    improbable, unknown = table(named(profile.flag)), _by_code(same)
    new_class = np.where(unknown, len(legend), (np.arange(len(mmu_px)) - 1) % len(legend))
    return Rules(
        # Without a map, a kind of change has no unknown class.
        table(ignored) | (unknown & bool(kinds_in(legend))),
        tuple(
            (open_mask(rule.mask, "profile's mask", grid.crs), table(ignored | named([rule])))
            for rule in profile.ignore
            if rule.mask
        ),
        improbable,
        _by_code(protected),
        mmu_px,
        np.append(0, widths_m) / grid.resolution,
        4 * new_class + 2 * improbable + _by_code(protected),
        unknown,
    )


def alike(profile: Profile | None, legend: Legend) -> Bools:
    """`[a, b]` is true where imagery is not trusted to tell the two classes apart."""
    pairs = np.eye(len(legend), dtype=bool)
    if profile:
        for group in profile.groups:
            members = list(profile.classes(group, legend))
            pairs[np.ix_(members, members)] = True
    return pairs


def _by_code(pairs: Bools) -> Bools:
    return np.append(False, pairs.ravel())
