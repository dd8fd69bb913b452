"""The four methods, and what the dialogs, the review and the shared steps need to know of each."""

from __future__ import annotations

from dataclasses import dataclass

from .verdicts import (
    BUILDING,
    CANNOT_TELL,
    FALSE_ALARM,
    GRADED,
    MAP_ERROR,
    MAP_WAS_WRONG,
    OBJECT,
    POLYGON,
    REAL_CHANGE,
)

# As model cards and result folders name them.
LAND_COVER, DAMAGE, SEGMENTS, BUILDINGS = "land-cover", "damage", "segments", "buildings"
# That of the plain commands, such as `detect` and `export`, and of models made elsewhere.
DEFAULT_METHOD = LAND_COVER


@dataclass(frozen=True)
class MethodSpec:
    """A method as data. What it does in the engine is its record in `core/methods`."""

    name: str
    title: str
    # What a user must have, as the user would say it.
    needs: str
    # Completes "a model for ...".
    purpose: str
    report_title: str
    # Whether it compares imagery with a land-cover map, whose classes name a change.
    has_map: bool = False
    # The kinds of verdict that a reviewer can give.
    verdicts: tuple[str, ...] = (REAL_CHANGE, FALSE_ALARM, CANNOT_TELL)
    # The levels that are reviewed, where a result has them. The first is the main one.
    review_levels: tuple[str, ...] = (OBJECT, POLYGON)
    objects_title: str = "Changed objects"
    # What `update` writes, and its layers from the top: (title, table, whether it is visible).
    product: str = "Changes"
    product_layers: tuple[tuple[str, str, bool], ...] = (
        ("Accepted changes", "changes", True),
        ("Your polygons", "updated", True),
    )

    @property
    def grades(self) -> bool:
        """Whether reviewers give each building a grade, in place of accepting changes."""
        return GRADED in self.verdicts


_SPECS = (
    MethodSpec(
        LAND_COVER,
        title="Land cover",
        needs="I have a map and new imagery",
        purpose="land cover",
        report_title="Land-cover change report",
        has_map=True,
        verdicts=(REAL_CHANGE, MAP_WAS_WRONG, FALSE_ALARM, CANNOT_TELL),
        review_levels=(OBJECT, POLYGON, MAP_ERROR),
        product="Updated Map",
        product_layers=(
            ("Defects of the map", "defects", False),
            ("Needs a new survey", "survey", True),
            ("Applied changes", "changes", True),
            ("Updated map", "updated", True),
            ("Revised old map", "revised", False),
        ),
    ),
    MethodSpec(
        SEGMENTS,
        title="Any change",
        needs="I have two images and no map",
        purpose="change by segments",
        report_title="Change report",
    ),
    MethodSpec(
        BUILDINGS,
        title="Buildings",
        needs="I have images and surface models",
        purpose="building change from surface models",
        report_title="Building change report",
        objects_title="New and demolished buildings",
        product_layers=(
            ("Accepted changes", "changes", True),
            ("Updated register", "updated", True),
            ("Revised old register", "revised", False),
        ),
    ),
    MethodSpec(
        DAMAGE,
        title="Damage",
        needs="I have images of a disaster",
        purpose="building damage",
        report_title="Building damage report",
        verdicts=(GRADED, CANNOT_TELL),
        # Its objects and polygons only repeat the damaged buildings.
        review_levels=(BUILDING,),
        product="Buildings",
        product_layers=(
            ("Buildings", "updated", True),
            ("Damaged buildings", "changes", False),
            ("Revised footprints", "revised", False),
        ),
    ),
)
# By name, in the order in which a dialog offers them.
METHODS = {spec.name: spec for spec in _SPECS}
