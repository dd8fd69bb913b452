"""Which method suits the layers of a project."""

from __future__ import annotations

from qgis.core import QgsMapLayer, QgsVectorLayer

from ...core.contract.methods import BUILDINGS, DAMAGE, LAND_COVER, SEGMENTS
from .guesses import Guess, named_field, words_of
from .legend import styled_field

_DISASTER = {"disaster", "damage", "event", "earthquake", "quake", "hurricane", "blast", "tornado"}


def suggest_method(guess: Guess) -> tuple[str, str]:
    """The method, and the reason to show for it. In doubt it is land cover, which needs none."""
    if guess.before is None or guess.after is None:
        return LAND_COVER, ""
    if _has_damage(guess.buildings) and (
        guess.map is guess.buildings or not _has_classes(guess.map)
    ):
        return DAMAGE, "Suggested, because the project's footprints have a damage field."
    if _has_classes(guess.map):
        return LAND_COVER, ""
    if guess.before_dsm is not None and guess.after_dsm is not None:
        return BUILDINGS, "Suggested, because the project has two surface models and no map."
    if guess.buildings is not None and words_of(guess.after) & _DISASTER:
        return DAMAGE, "Suggested, because the project has footprints and images of a disaster."
    if guess.map is None:
        return SEGMENTS, "Suggested, because the project has two images and no map."
    return LAND_COVER, ""


def _has_damage(layer: QgsVectorLayer | None) -> bool:
    return layer is not None and any("damage" in name.lower() for name in layer.fields().names())


def _has_classes(layer: QgsMapLayer | None) -> bool:
    if not isinstance(layer, QgsVectorLayer):
        return layer is not None
    return bool(styled_field(layer) or named_field(layer, "class_field"))
