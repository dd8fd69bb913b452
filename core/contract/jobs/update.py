"""The jobs that write accepted changes into a map, and the layers that `update` leaves."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from ..methods import METHODS
from ..options import REQUIRED, Kind, like, option
from ..results import ResultLayer
from .folders import FolderJob

UPDATE_FORMAT = 1

# The layers of the output. DEFECTS and SURVEY are there only if they have features.
UPDATED, REVISED, CHANGES, DEFECTS = "updated", "revised", "changes", "defects"
SURVEY = "survey"

# The defaults of `snap` and `simplify`, in pixels of the run.
SNAP_PX = 4.0
SIMPLIFY_PX = 1.5

NO_BUILDINGS = "none"
DISSOLVE = ("new", "all")


@dataclass(frozen=True)
class UpdateJob(FolderJob):
    """Write the updated map: the old one with the accepted changes drawn in.

    The output is a new GeoPackage with the layers updated, revised and changes.
    """

    command: ClassVar[str] = "update"
    heading: ClassVar[str] = "Update the map"
    explanation: ClassVar[str] = (
        "Applies the accepted changes to a copy of the map, and writes it as a new GeoPackage. "
        "Your own map is never touched."
    )

    out: str = option(
        REQUIRED, Kind.NEW_FILE, "New map", "The GeoPackage to write.", files="GeoPackage (*.gpkg)"
    )
    snap: str | None = option(
        None,
        Kind.LENGTH,
        "Snapping",
        "New outlines join edges of the map that are this near. 0 turns it off.",
        advanced=True,
        otherwise=f"{SNAP_PX:g} pixels",
    )
    simplify: str | None = option(
        None,
        Kind.LENGTH,
        "Simplifying",
        "Redraws the outlines from their pixels, with this tolerance. 0 keeps the pixels.",
        advanced=True,
        otherwise="the outlines as reviewed",
    )
    mmu: str | None = option(
        None,
        Kind.AREA,
        "Smallest leftover",
        "Leftovers under this area join a neighbour.",
        advanced=True,
        otherwise="the run's minimum mapping unit",
    )
    buildings: str | None = option(
        None,
        Kind.TEXT,
        "Classes to square",
        f"Redraws the outlines, and squares these classes. Give a list, or {NO_BUILDINGS}.",
        advanced=True,
        otherwise="by the profile, or by the map's shapes",
    )
    dissolve: str = option(
        "new",
        Kind.CHOICE,
        "Dissolve",
        "new: new pieces of one class become one, except buildings. all: old features join too.",
        advanced=True,
        choices=DISSOLVE,
    )
    key: str | None = option(
        None,
        Kind.TEXT,
        "Key",
        "The field that identifies a feature. New features get new values in it.",
        advanced=True,
        otherwise="the layer's own key",
    )
    fields: str | None = option(
        None,
        Kind.TEXT,
        "Rules for fields",
        "Rules for attributes, such as: name = clear; edited = date. They overrule a profile's.",
        advanced=True,
    )
    profile: str | None = option(
        None,
        Kind.PROFILE,
        "Profile",
        "Gives the rules for fields, the map's minimum mapping unit and the protected classes.",
        advanced=True,
        otherwise="that of the run",
    )


@dataclass(frozen=True)
class EditsJob(FolderJob):
    """Works out the same edits as `update` does."""

    snap: str | None = like(UpdateJob, "snap", None)
    simplify: str | None = like(UpdateJob, "simplify", None)
    mmu: str | None = like(UpdateJob, "mmu", None)
    buildings: str | None = like(UpdateJob, "buildings", None)
    dissolve: str = like(UpdateJob, "dissolve", "new")
    key: str | None = like(UpdateJob, "key", None)
    fields: str | None = like(UpdateJob, "fields", None)
    profile: str | None = like(UpdateJob, "profile", None)
    undo: bool = option(
        False, Kind.SWITCH, "Undo", "Restore the rows as they were before the last apply."
    )


@dataclass(frozen=True)
class ApplyJob(EditsJob):
    """Write the accepted changes into the map itself.

    A GeoPackage is written in one transaction. If someone else has edited a feature that is to
    change, nothing is written. For other formats, apply from within QGIS.
    """

    command: ClassVar[str] = "apply"
    heading: ClassVar[str] = "Apply to my layer"
    explanation: ClassVar[str] = (
        "Writes the accepted changes into your own layer. What someone else has edited since the "
        "detection is a conflict, and is never overwritten."
    )

    to: str | None = option(
        None, Kind.POLYGONS, "Layer", "A copy of the map to edit.", otherwise="the run's own map"
    )
    dry_run: bool = option(
        False, Kind.SWITCH, "Preview only", "Say what would be written, and write nothing."
    )
    skip_conflicts: bool = option(
        False,
        Kind.SWITCH,
        "Skip conflicts",
        "Leave out each group of edits that shares a feature with a conflict.",
    )


@dataclass(frozen=True)
class PlanJob(EditsJob):
    """Work out the edits for a layer that QGIS writes. Only the plugin needs this.

    Without rows, the edits are for the run's copy of the map. Without a file for the edits,
    nothing is planned, and the figures give the boxes whose rows are needed, and the fields' roles.
    """

    command: ClassVar[str] = "plan"

    rows: str | None = option(None, Kind.FILE, "Rows", "The layer's rows near the changes.")
    out: str | None = option(None, Kind.NEW_FILE, "Edits", "The JSON file to write.")


def update_layers(output: str, figures: dict[str, Any]) -> list[ResultLayer]:
    """The layers of a finished update, top first, from its `Finished` event."""
    path = Path(output)
    layers = [
        ResultLayer(title, path, table, visible)
        for title, table, visible in METHODS[figures["method"]].product_layers
    ]
    rasters = [
        ResultLayer(f"{name.capitalize()} map (raster)", Path(raster))
        for name, raster in figures["rasters"].items()
    ]
    return [*(layer for layer in layers if layer.table in figures["layers"]), *rasters]
