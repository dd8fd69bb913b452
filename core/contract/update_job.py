"""The job that writes the updated map, and the layers that it leaves."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from .jobs import Job
from .methods import DAMAGE, LAND_COVER
from .results import ResultLayer

UPDATE_FORMAT = 1

# The layers of the output. DEFECTS is there only if the map has any.
UPDATED, REVISED, CHANGES, DEFECTS = "updated", "revised", "changes", "defects"

# The defaults of `snap` and `simplify`, in pixels of the run.
SNAP_PX = 4.0
SIMPLIFY_PX = 1.5

NO_BUILDINGS = "none"
DISSOLVE = ("new", "all")


@dataclass(frozen=True)
class UpdateJob(Job):
    """Apply the accepted verdicts to the result's copy of the map, and write a new GeoPackage.

    `snap` and `simplify` are lengths in metres, such as "2" or "0,5 m"; "0" turns one off.
    Leftovers under `mmu` join a neighbour; without it, the run's own applies. `buildings` names the
    classes to square, with commas between them, or is NO_BUILDINGS; without it, the profile or the
    classes' names decide. New pieces of one class dissolve; with `dissolve` "all", they also join
    the old features of their class that they adjoin.
    """

    command: ClassVar[str] = "update"

    folder: str
    out: str
    snap: str | None = None
    simplify: str | None = None
    mmu: str | None = None
    buildings: str | None = None
    dissolve: str = DISSOLVE[0]


def update_layers(output: str, figures: dict[str, Any]) -> list[ResultLayer]:
    """The layers of a finished update, top first, from its `Finished` event."""
    path = Path(output)
    if figures["method"] == LAND_COVER:
        layers = [
            ResultLayer("Defects of the map", path, DEFECTS),
            ResultLayer("Applied changes", path, CHANGES, visible=True),
            ResultLayer("Updated map", path, UPDATED, visible=True),
            ResultLayer("Revised old map", path, REVISED),
        ]
    elif figures["method"] == DAMAGE:
        layers = [
            ResultLayer("Buildings", path, UPDATED, visible=True),
            ResultLayer("Damaged buildings", path, CHANGES),
            ResultLayer("Revised footprints", path, REVISED),
        ]
    else:
        layers = [
            ResultLayer("Accepted changes", path, CHANGES, visible=True),
            ResultLayer("Your polygons", path, UPDATED, visible=True),
        ]
    rasters = [
        ResultLayer(f"{name.capitalize()} map (raster)", Path(raster))
        for name, raster in figures["rasters"].items()
    ]
    return [*(layer for layer in layers if layer.table in figures["layers"]), *rasters]
