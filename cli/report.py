"""Write the report of a run: one web page, and its tables as CSV.

It tells what was detected from what has been confirmed, so write it again after reviewing changes
or labelling a sample.
"""

from __future__ import annotations

from ..core.contract.events import Finished
from ..core.contract.report_jobs import ReportJob
from ..core.reporting import Reporter

JOB = ReportJob
OPTIONS = {
    "title": ("TEXT", "The page's heading."),
    "pictures": ("N", "How many changes to show before and after."),
    "decimal_comma": ("", "Write 1,5;2,5 in the tables, as Excel expects in much of the world."),
}


def run(job: ReportJob, reporter: Reporter) -> Finished:
    from ..core.report.writing import report

    return report(job, reporter)
