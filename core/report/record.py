"""About the run: the model's agreement with the map, the images' shifts, inputs and settings."""

from __future__ import annotations

from typing import Any

from pyproj import CRS

from ..contract.redaction import without_folders
from ..contract.run_record import (
    LINEAGE_FIELD,
    MAP_KEY,
    MAP_ORIGIN,
    STORED_INPUTS,
    STORED_SETTINGS,
    VERDICTS_LEARNT,
)
from ..contract.units import Mmu, describe_area
from .facts import Facts
from .section import CsvTable, Section
from .wording import file_name, moment

_WEAK_BELOW = 0.5
_MAX_ROWS = 24
_IMAGES = {"before": "Earlier image", "after": "Later image"}

# What has no title here is listed under its own name, so a new method's settings need no entry.
_TITLES = {
    "map": "Old map",
    "buildings": "Footprints",
    "objects": "Own polygons",
    "before_dsm": "Earlier surface model",
    "after_dsm": "Later surface model",
    **_IMAGES,
    "model": "Model file",
    "updated_map": "Updated sheets",
    "area": "Area of interest",
    "compare": "Comparison",
    "level": "Levels",
    "mmu": "Minimum mapping unit",
    "threshold": "Score threshold",
    "polygon_share": "Changed share of a polygon",
    "min_width_m": "Minimum width (m)",
    "split": "Split by transition",
}


def agreement(facts: Facts) -> Section | None:
    run = facts.result.run
    by_name = run.model.training.class_agreement if run.model else {}
    if not by_name or not facts.has_map:
        return None
    ranked = sorted(by_name.items(), key=lambda item: -item[1])
    values = {
        # Of a long legend, the weak classes are the ones to know about.
        "rows": [(facts.land_class(name), share) for name, share in ranked[-_MAX_ROWS:]],
        "more": len(ranked[:-_MAX_ROWS]),
        "weak_below": _WEAK_BELOW,
        "any_weak": ranked[-1][1] < _WEAK_BELOW,
        "trained_elsewhere": bool(run.inputs.model),
    }
    rows = [(facts.land_class(name).name, share) for name, share in ranked]
    table = CsvTable("agreement", ("class", "intersection_over_union"), rows)
    return Section("agreement", "How well the model knows each class", values, [table])


def shifts(facts: Facts) -> Section | None:
    measured = dict(facts.result.run.shifts)
    title = f"How the images lay on the {'map' if facts.has_map else 'footprints'}"
    if not facts.has_map and measured.get("before") is None:
        measured.pop("before", None)
        title = "How the images lay on each other"
    rows = [(_IMAGES.get(date, date), own) for date, own in measured.items()]
    return Section("shifts", title, {"rows": rows}) if rows else None


def record(facts: Facts) -> Section:
    run, grid = facts.result.run, facts.result.grid
    inputs = {
        name: file_name(value) if isinstance(value, str) and name != "class_field" else value
        for name, value in STORED_INPUTS.write(run.inputs).items()
        # The map has its row. Its database's host is nothing for a reader.
        if name not in (MAP_ORIGIN, MAP_KEY, LINEAGE_FIELD)
    }
    settings = {**run.settings.others, **STORED_SETTINGS.write(run.settings)}
    if "polygon" not in run.settings.level:
        del settings["polygon_share"]
    mmu_px = Mmu.parse(run.settings.mmu).in_pixels(grid.pixel_area)
    settings["mmu"] = f"{describe_area(mmu_px * grid.pixel_area)} ({mmu_px:,.0f} px)"
    model, seconds = run.model, sum(run.timings_s.values())
    steps = model and model.training.steps
    about = {
        "Detected on": moment(run.created),
        "Working grid": f"{grid.width:,} × {grid.height:,} px of {grid.resolution:.3g} m",
        ("Map's coordinates" if facts.has_map else "Coordinates"): CRS(run.vector_crs).name,
        "Network": model and model.network.name,
        "Training": steps and f"{steps:,} steps",
        "Verdicts learnt from": model and model.training.others.get(VERDICTS_LEARNT),
        "Model's SHA-256": run.model_hash[:16],
        "Time taken": seconds and f"{seconds:,.0f} s on {run.device}",
        "Cartodiff": run.version,
    }
    groups = {"Inputs": inputs, "Settings": settings, "Run": {k: v for k, v in about.items() if v}}
    return Section(
        "record", "Inputs and settings", {"groups": {k: _rows(v) for k, v in groups.items()}}
    )


def _rows(values: dict[str, Any]) -> list[tuple[str, str]]:
    return [
        (_TITLES.get(name, name[:1].upper() + name[1:].replace("_", " ")), _text(value))
        for name, value in values.items()
        if value is not None or name == "before"
    ]


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value))
    if isinstance(value, float):
        return f"{value:g}"
    return "none" if value is None else without_folders(str(value))
