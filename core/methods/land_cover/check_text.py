"""The figures of `check` as text."""

from __future__ import annotations

from typing import Any

from ...contract.events import describe_duration
from ...contract.products.kinds import describe_delivered
from ...contract.units import describe_area
from ...inference.runtime import describe_device

_DATES = {"before": "Earlier image", "after": "Later image"}
_LISTED_CLASSES = 30


def account_of(figures: dict[str, Any]) -> str:
    grid, overlap, field = figures["grid"], figures["overlap"], figures["class_field"]
    classes = sorted(figures["classes"], key=lambda record: -record["area_m2"])
    lines = [
        f"Grid: {grid['width']:,} by {grid['height']:,} pixels of {grid['resolution_m']:.3g} m in "
        f"{grid['crs']}, {describe_area(grid['area_m2'])}",
        f"Minimum mapping unit: {grid['mmu_px']:,.0f} pixels, {describe_area(grid['mmu_m2'])}"
        + (", chosen for this map" if grid["mmu_automatic"] else ""),
        *(f"{_DATES[date]}: {_image(image)}" for date, image in figures["images"].items()),
        f"Classes, from the field '{field}':" if field else "Classes:",
        *(f"  {_land_class(record)}" for record in classes[:_LISTED_CLASSES]),
        *([f"  and {len(classes) - _LISTED_CLASSES} more"] if classes[_LISTED_CLASSES:] else []),
        f"Unmapped land: {figures['unmapped']}",
        f"Overlap: the grid holds {overlap['map']:.0%} of the map's extent; "
        f"{overlap['mapped']:.0%} of it is mapped and {overlap['observed']:.0%} also has imagery",
        f"Device: {describe_device(figures['device'])}",
        f"Estimate: {describe_duration(figures['seconds'])} on a modest CPU, and "
        f"{figures['disk_bytes'] / 1e6:,.0f} MB of disk",
    ]
    return "\n".join(lines)


def _image(image: dict[str, Any]) -> str:
    sheets = f"{image['sheets']:,} sheets, " if image["sheets"] > 1 else ""
    bands = f"band{'s' * (len(image['bands']) > 1)} {','.join(map(str, image['bands']))}"
    bands = describe_delivered(image) or f"{bands} of {image['file_bands']}"
    return f"{sheets}{bands}, {image['data_type']}, {image['resolution_m']:.3g} m, {image['crs']}"


def _land_class(record: dict[str, Any]) -> str:
    value = f" ({record['value']})" if record["value"] != record["name"] else ""
    notes = [describe_area(record["area_m2"])]
    if record["model_classes"] not in ([], [record["name"]]):
        notes.append(f"the model's {' + '.join(record['model_classes'])}")
    if record["area_m2"] and not record["checked"]:
        notes.append("not checked")
    return f"{record['name']}{value}: {', '.join(notes)}"
