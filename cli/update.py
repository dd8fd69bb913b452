"""Write the updated map: the old one with the accepted changes drawn in.

The output is a new GeoPackage with the layers updated, revised and changes.
"""

from __future__ import annotations

from ..core.contract.events import Finished
from ..core.contract.update_job import DISSOLVE, NO_BUILDINGS, SIMPLIFY_PX, SNAP_PX, UpdateJob
from ..core.reporting import Reporter

JOB = UpdateJob
OPTIONS = {
    "out": ("FILE.gpkg", "The GeoPackage to write."),
    "mmu": ("AREA", "Leftovers under this area join a neighbour.  [default: the run's MMU]"),
    "snap": (
        "METRES",
        f"How near to an edge of the map an outline follows it.  [default: {SNAP_PX:g} pixels]",
    ),
    "simplify": (
        "METRES",
        f"The size of the wiggles to straighten; 0 keeps the pixels.  "
        f"[default: {SIMPLIFY_PX:g} pixels]",
    ),
    "buildings": (
        "CLASSES",
        f"The classes to square, with commas between them, or {NO_BUILDINGS}.  "
        "[default: by the profile, or by name]",
    ),
    "dissolve": (
        "|".join(DISSOLVE),
        "'all' also joins new pieces to the old features of their class that they adjoin.",
    ),
}


def run(job: UpdateJob, reporter: Reporter) -> Finished:
    from ..core.update.update import update

    return update(job, reporter)
