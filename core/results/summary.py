"""A result's figures in words."""

from __future__ import annotations

from typing import Any

from ..contract import kinds
from ..contract.units import counted, describe_area


def summarise(figures: dict[str, Any]) -> str:
    """The figures of `write_levels` as a sentence."""
    area = describe_area(figures["changed_area_m2"])
    counted_changes = "objects" in figures and "whole_polygons" not in figures
    text = f"{kinds.describe_counts(figures)} ({area})" if counted_changes else f"{area} of change"
    if "whole_polygons" in figures:
        text += f" in {describe_polygons(figures)}"
    elif "polygons" in figures:
        text += f"; {counted(figures['polygons'], 'polygon')} of the map affected"
    if figures.get("map_errors"):
        text += f"; {counted(figures['map_errors'], 'place')} where the old map was already wrong"
    return f"Found {text}."


def describe_polygons(figures: dict[str, Any]) -> str:
    text, whole = counted(figures["polygons"], "polygon"), figures.get("whole_polygons")
    if whole is None or not figures["polygons"]:
        return text
    return f"{text} ({whole:,} as a whole, {figures['polygons'] - whole:,} in part)"
