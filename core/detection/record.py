"""What a run writes down about itself."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from ..compare.ground import Ground
from ..contract import VERSION, results
from ..contract.jobs import DetectJob
from ..grid import Tile
from ..inference.card import LAND_COVER
from ..inference.model import Model
from ..inputs.rasters import absolute
from ..scene import View
from ..survey.survey import describe_view
from .sources import Sources

_SURVEY_FORMAT = 1


def describe_run(job: DetectJob, sources: Sources, model: Model) -> dict[str, Any]:
    """The part of `run.json` that is known before the tiles are worked on."""
    grid, card = sources.extent.grid, model.card
    return {
        "result_format": results.RESULT_FORMAT,
        "cartodiff": VERSION,
        "method": LAND_COVER,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "inputs": {
            "map": sources.land_map.source,
            "class_field": sources.land_map.class_field,
            "before": sources.before and sources.before.path,
            "after": sources.after.path,
            "model": job.model and absolute(job.model),
            "updated_map": sources.updated_map and sources.updated_map.source,
            "class_table": job.class_table and absolute(job.class_table),
            "area": sources.extent.mask and sources.extent.mask.source,
            "cloud_mask": sources.clouds and sources.clouds.source,
        },
        "settings": {
            "compare": job.compare,
            "seed": job.seed,
            "unmapped": "unknown" if sources.legend.background is None else "background",
        },
        "legend": sources.legend.to_json(),
        "grid": {"width": grid.width, "height": grid.height, "resolution_m": grid.resolution},
        "vector_crs": sources.land_map.crs.to_wkt(),
        "model": {"sha256": model.sha256, "network": card.network, "training": card.training},
        "device": model.device,
    }


def describe_survey(dates: Mapping[str, View], ground: Ground | None, part: Tile) -> dict[str, Any]:
    """`survey.json`. Its places are in pixels of the working grid, where the result is `part`."""
    return {
        "format": _SURVEY_FORMAT,
        "shape_px": dates["after"].grid.shape,
        "origin_px": (part.row, part.col),
        **{date: describe_view(view) for date, view in dates.items()},
        "ground": ground and ground.to_json(),
    }


def describe_shift(view: View) -> dict[str, float] | None:
    """How far the image lay from the map, in metres, or None if no match could be trusted."""
    shift, metres = view.shift, view.grid.resolution
    if shift is None or (shift.trusted_share == 0 and shift.largest_px == 0):
        return None
    down, across = shift.usual_px.tolist()
    return {
        "east_m": round(across * metres, 2) + 0.0,
        "north_m": round(-down * metres, 2) + 0.0,
        "largest_m": round(shift.largest_px * metres, 2),
        "trusted_share": round(shift.trusted_share, 2),
    }
