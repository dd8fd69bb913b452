from types import SimpleNamespace

import pytest
from applying import TABLE, copied, planned, result_of, table_layer
from cartodiff.ui.apply import planning
from cartodiff.ui.engine import run
from cartodiff.ui.engine.server import EngineServer
from qgis.PyQt.QtCore import QThread
from qgis_desk import wait_until

_ROWS = "SELECT * FROM cover ORDER BY id"


@pytest.fixture(scope="session")
def _one_engine():
    """One engine plans for all these tests, as starting it takes longer than any of them."""
    server = EngineServer()

    def run_job(python, job, listener, is_cancelled):
        if QThread.currentThread() != server.thread():
            return run.run_job(python, job, listener, is_cancelled)
        endings = []
        server.ask(job, endings.append)
        return wait_until(lambda: endings)[0]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planning, "run_job", run_job)
        yield
    server.stop()


@pytest.fixture(scope="session")
def _agency(_one_engine, postgis, tmp_path_factory):
    postgis.sql(TABLE)
    layer = table_layer(postgis)
    folder = result_of(layer, tmp_path_factory.mktemp("agency"))
    return folder, planned(folder, layer)


@pytest.fixture
def agency(_agency, postgis, project, tmp_path):
    """A new table in PostGIS, its `layer`, the `folder` of a result on it, and the `edits`."""
    postgis.sql(TABLE)
    layer = table_layer(postgis, project)
    # QGIS numbers the features of a table with a uuid key as it first meets them.
    list(layer.getFeatures())
    yield SimpleNamespace(
        layer=layer,
        folder=copied(_agency[0], tmp_path),
        edits=_agency[1],
        sql=postgis.sql,
        rows=lambda: postgis.sql(_ROWS),
    )
    layer.rollBack()
