"""What damage assessment hands to the shared steps. Its findings are buildings, not changes."""

from __future__ import annotations

from pathlib import Path

from ...contract.methods import DAMAGE, METHODS
from ...pipeline.method import Method
from ...report.overview import overview
from ...report.writing import ReportLayout
from .areas import areas
from .regrading import regrade, with_levels
from .report import levels, with_buildings
from .update import update_damage
from .writing import carry_buildings
from .xview2 import against_levels

METHOD = Method(
    METHODS[DAMAGE],
    ReportLayout((levels, overview, areas), with_buildings, Path(__file__).with_name("templates")),
    carry_over=carry_buildings,
    rank=regrade,
    after_review=with_levels,
    update=update_damage,
    measure=against_levels,
)
