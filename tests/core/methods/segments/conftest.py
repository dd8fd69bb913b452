import pytest
from cartodiff.core.contract.jobs.segments import SegmentsDetectJob
from cartodiff.core.methods.segments.sources import open_sources
from cartodiff.core.reporting import Reporter
from village import write_village


@pytest.fixture(scope="package")
def village(tmp_path_factory):
    return write_village(tmp_path_factory.mktemp("village"))


@pytest.fixture(scope="package")
def segmenter(village):
    job = SegmentsDetectJob(**village.dates, align="none", tones="none")
    return open_sources(job, model=None).align(Reporter())
