"""Checks of a job's options that need no file, so that a typing mistake costs no waiting."""

from __future__ import annotations

import math
from dataclasses import fields
from typing import Any

from . import jobs
from .errors import UserError
from .units import Mmu, check_band_numbers, parse_metres

CHOICES = {
    "height_unit": jobs.HEIGHT_UNITS,
    "level": jobs.LEVELS,
    "compare": jobs.COMPARISONS,
    "network": jobs.NETWORKS,
    "recipe": jobs.RECIPES,
    "device": jobs.DEVICES,
    "reference_kind": jobs.REFERENCE_KINDS,
    "unmapped": jobs.UNMAPPED,
    "align": jobs.ALIGNMENTS,
    "tones": jobs.TONES,
    "precision": jobs.PRECISIONS,
}
_RANGES = {
    "threshold": (0, 1),
    "polygon_share": (0, 1),
    "overlap": (0, 1),
    "minutes": (0.001, 10_080),
    "steps": (1, 10**8),
    "passes": (1, 8),
    "width": (4, 256),
    "seed": (0, 2**32 - 1),
    "resolution": (0.001, 10_000),
    "tile_size": (64, 4096),
}
_PARSERS = {"mmu": Mmu.parse, "min_width": parse_metres}


def choices_of(kind: type[jobs.Job]) -> dict[str, tuple[str, ...]]:
    return {**CHOICES, **kind.choices}


def check_job(job: jobs.Job) -> None:
    for field in fields(job):
        value = getattr(job, field.name)
        if value is not None and not (value == "" and field.name in job.optional):
            _check(field.name, value, choices_of(type(job)).get(field.name))


def _check(name: str, value: Any, choices: tuple[str, ...] | None) -> None:
    option = "--" + name.replace("_", "-")
    if name in _PARSERS:
        _PARSERS[name](value)
    if choices:
        chosen = value if isinstance(value, tuple) else (value,)
        if not chosen or not set(chosen) <= set(choices):
            raise UserError(
                f"'{','.join(map(str, chosen))}' is not a choice of {option}.",
                f"Choose from: {', '.join(choices)}.",
            )
    if name in _RANGES:
        low, high = _RANGES[name]
        if not (math.isfinite(value) and low <= value <= high):
            raise UserError(f"{option} is {value}.", f"Give a number from {low:,} to {high:,}.")
    if name in ("bands", "before_bands"):
        check_band_numbers(value)
    if name in ("out", "folder") and not str(value).strip():
        raise UserError("No place was named for the result.", "Name a file or folder.")
