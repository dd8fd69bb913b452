"""The inputs and settings of the run, so that it can be traced and repeated."""

from __future__ import annotations

from typing import Any

from pyproj import CRS

from ...contract.units import Mmu, describe_area
from ..facts import Facts
from ..section import Section
from ..wording import file_name, moment

# What has no title here is listed under its own name, so a new method's settings need no entry.
_TITLES = {
    "map": "Old map",
    "buildings": "Footprints",
    "objects": "Own polygons",
    "before_dsm": "Earlier surface model",
    "after_dsm": "Later surface model",
    "before": "Earlier image",
    "after": "Later image",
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


def record(facts: Facts) -> Section:
    run, grid = facts.result.run, facts.result.grid
    inputs = {
        name: file_name(value) if isinstance(value, str) and name != "class_field" else value
        for name, value in run["inputs"].items()
    }
    settings = dict(run["settings"])
    if "polygon" not in settings["level"]:
        settings.pop("polygon_share", None)
    if "mmu" in settings:
        mmu_px = Mmu.parse(settings["mmu"]).in_pixels(grid.pixel_area)
        settings["mmu"] = f"{describe_area(mmu_px * grid.pixel_area)} ({mmu_px:,.0f} px)"
    model, seconds = run.get("model") or {}, sum(run.get("timings_s", {}).values())
    steps = model.get("training", {}).get("steps")
    about = {
        "Detected on": moment(run["created"]),
        "Working grid": f"{grid.width:,} × {grid.height:,} px of {grid.resolution:.3g} m",
        ("Map's coordinates" if facts.has_map else "Coordinates"): CRS.from_wkt(
            facts.result.crs.to_wkt()
        ).name,
        "Network": model.get("network", {}).get("name"),
        "Training": steps and f"{steps:,} steps",
        "Model's SHA-256": model.get("sha256", "")[:16],
        "Time taken": seconds and f"{seconds:,.0f} s on {run.get('device')}",
        "Cartodiff": run.get("cartodiff"),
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
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
