"""A product: the scenes of one date, with the bands that all of them have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import UserError
from .finding import find_scenes
from .scenes import ProductScene, ReadHeader


@dataclass(frozen=True)
class Product:
    """Where scenes overlap, the first that shows the ground counts.

    `dropped` are the kinds of bands that only some of them have, and `others` the rasters that
    belong to no scene.
    """

    scenes: tuple[ProductScene, ...]
    dropped: tuple[str, ...]
    others: tuple[str, ...]

    @property
    def title(self) -> str:
        titles = (scene.sensor.title for scene in self.scenes if scene.sensor)
        return " and ".join(dict.fromkeys(titles))

    @property
    def masks(self) -> str:
        return " and ".join(dict.fromkeys(s.mask[1].title for s in self.scenes if s.mask))


def find_product(path: Path, read_header: ReadHeader) -> Product | None:
    """None for an ordinary image, and for a folder of those."""
    scenes, others = find_scenes(path, read_header)
    if not scenes:
        return None
    _refuse_other_units(scenes)
    named = all(band.kind for scene in scenes for band in scene.bands.values())
    # Sensors number their bands differently, so all take the first scene's numbers.
    keyed = [{b.kind if named else n: b for n, b in scene.bands.items()} for scene in scenes]
    numbers = {band.kind if named else n: n for n, band in scenes[0].bands.items()}
    shared = [key for key in numbers if all(key in bands for bands in keyed)]
    if not shared:
        raise UserError(
            f"The scenes in {path} have no band in common.", "Keep only those of one sensor there."
        )
    alike = (
        replace(scene, bands={numbers[key]: bands[key] for key in shared})
        for scene, bands in zip(scenes, keyed)
    )
    dropped = dict.fromkeys(str(key) for bands in keyed for key in bands if key not in shared)
    return Product(tuple(alike), tuple(dropped), tuple(others))


def _refuse_other_units(scenes: Sequence[ProductScene]) -> None:
    """Values are standardised for a date as a whole, so the seams would be found as changes."""

    def units(scene: ProductScene) -> tuple[bool, str]:
        stored = scene.finest.data_type
        measured = scene.scaled or stored.startswith("Float")
        return bool(scene.sensor and scene.sensor.surface), "" if measured else stored

    for scene in scenes:
        if units(scene) != units(scenes[0]):
            raise UserError(
                f"The scenes {scenes[0].name} and {scene.name} differ in their processing level or "
                "their units.",
                "Keep only scenes of one level in the folder.",
            )
