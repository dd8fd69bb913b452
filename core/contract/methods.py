"""The four methods, by the names that model cards and result folders give them."""

from __future__ import annotations

LAND_COVER, DAMAGE, SEGMENTS, BUILDINGS = "land-cover", "damage", "segments", "buildings"

# What each finds, to complete "a model for ...".
PURPOSES = {
    LAND_COVER: "land cover",
    DAMAGE: "building damage",
    SEGMENTS: "change by segments",
    BUILDINGS: "building change from surface models",
}
