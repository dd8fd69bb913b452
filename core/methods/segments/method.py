"""What change by segments hands to the shared steps."""

from __future__ import annotations

from ...contract.methods import METHODS, SEGMENTS
from ...pipeline.method import Method
from ...report.overview import overview
from ...report.summary import kinds, summary
from ...report.writing import ReportLayout
from .outlines import SegmentsOutliner

METHOD = Method(
    METHODS[SEGMENTS], ReportLayout((summary, kinds, overview)), outliner=SegmentsOutliner
)
