"""Make an offline bundle."""

from __future__ import annotations

from ..core import http_client
from ..core.contract.bundles import BUNDLING, BundleJob, write_bundle
from ..core.contract.events import Finished
from ..core.reporting import Reporter


def run(job: BundleJob, reporter: Reporter) -> Finished:
    reporter.expect({BUNDLING: 60})
    with reporter.stage(BUNDLING) as advance:
        return write_bundle(job, http_client.get, advance)
