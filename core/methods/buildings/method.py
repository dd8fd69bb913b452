"""What building change hands to the shared steps."""

from __future__ import annotations

from pathlib import Path

from ...arrays import Array
from ...contract.kinds import EXTENDED, REGISTER_CHANGE
from ...contract.methods import BUILDINGS, METHODS
from ...inputs.vectors import Features
from ...outputs.vectors import texts
from ...pipeline.method import Method
from ...report.overview import overview
from ...report.summary import kinds, summary
from ...report.writing import ReportLayout
from ...results.result import Result
from ...update.keys import keys_of
from ..elevation.heights import height_fields
from .measure import against_changes
from .outlines import BuildingOutliner
from .report import register
from .update import update_buildings


def _fields(result: Result, objects: Features) -> dict[str, Array]:
    fields = height_fields(result, objects)
    if result.legend == REGISTER_CHANGE:
        beside = objects.columns["to_class"] == EXTENDED.value
        _, keys = keys_of(result, objects.shapes, [None] * len(objects), beside=beside)
        fields["register_id"] = texts(keys)
    return fields


METHOD = Method(
    METHODS[BUILDINGS],
    ReportLayout(
        (summary, kinds, overview, register), templates=Path(__file__).with_name("templates")
    ),
    object_fields=_fields,
    outliner=BuildingOutliner,
    update=update_buildings,
    measure=against_changes,
)
