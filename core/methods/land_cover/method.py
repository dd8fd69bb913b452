"""What the land-cover method hands to the shared steps."""

from __future__ import annotations

from functools import partial

from ...contract.methods import LAND_COVER, METHODS
from ...pipeline.method import Method
from ...report.overview import overview
from ...report.planted import planted
from ...report.summary import summary
from ...report.transitions import balance, transitions
from ...report.writing import ReportLayout
from ...update.update import update_map
from ..elevation.heights import height_fields, piece_heights
from .rescoring import with_learnt

METHOD = Method(
    METHODS[LAND_COVER],
    ReportLayout((summary, overview, transitions, balance, planted)),
    object_fields=height_fields,
    rescore=with_learnt,
    update=partial(update_map, more=piece_heights),
)
