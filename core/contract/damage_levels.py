"""The levels of damage to a building."""

from __future__ import annotations

from .legend import LandClass, Legend

# A level's position is its value in `damage.tif`. A building of unknown level is the last class.
LEGEND = Legend(
    (
        LandClass("no-building", "No building", "#f2f2f2"),
        LandClass("no-damage", "No damage", "#1a9850"),
        LandClass("minor-damage", "Minor damage", "#ffd92f"),
        LandClass("major-damage", "Major damage", "#fc8d25"),
        LandClass("destroyed", "Destroyed", "#d7191c"),
        LandClass("building", "Building", "#8c96a3"),
    ),
    background=0,
)
LEVELS, UNGRADED = (1, 2, 3, 4), 5
# In no raster: what a model says of a damaged building if it cannot tell the levels apart.
ANY_DAMAGE = 6
