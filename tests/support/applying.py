"""An agency's map in any format, a result with verdicts on it, and applying them in QGIS.

Five fields of 1 ha lie in a row. A hall of 1,200 m² is cut from the first. The third and the fourth
become one wood, so one of them is deleted. A verdict on the last changes nothing.
"""

import shutil

from cartodiff.core.contract.events import Finished
from cartodiff.core.contract.jobs.update import PlanJob
from cartodiff.ui.apply.planning import Planner
from cartodiff.ui.apply.saving import apply_edits
from cartodiff.ui.layers.copies import CopyStore, Snapshot
from cartodiff.ui.layers.origins import Origin
from qgis.core import QgsVectorLayer
from qgis_desk import run_in_engine

TABLE = """
DROP TABLE IF EXISTS cover;
CREATE TABLE cover (
    id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    class text NOT NULL,
    code varchar(10) NOT NULL UNIQUE,
    name text,
    status text NOT NULL DEFAULT 'new',
    area_m2 numeric(12, 2) NOT NULL,
    area_ha float8 GENERATED ALWAYS AS (area_m2 / 10000) STORED,
    checked boolean, day date, hour time, seen timestamp, saved timestamptz,
    tags text[], counts int[], more jsonb, scan bytea, weight real,
    geom geometry(MultiPolygon, 32632) NOT NULL
);
INSERT INTO cover (id, class, code, name, status, area_m2, geom)
SELECT md5(n::text)::uuid, (ARRAY['grass', 'wood', 'grass', 'building', 'water'])[n],
    'LC-' || n + 5, 'Field ' || n, 'signed', 10000,
    ST_Multi(ST_MakeEnvelope(499900 + 100 * n, 4999900, 500000 + 100 * n, 5000000, 32632))
FROM generate_series(1, 5) AS n;
UPDATE cover SET checked = true, day = '2020-02-29', hour = '14:07', seen = '2020-07-01 10:00:00.5',
    saved = '2020-07-01 10:00+02', tags = '{a,"b c"}', counts = '{1,2}', scan = '\\x00ff',
    more = '{"owner": "Zoë", "plots": [1, 2]}', weight = 0.1
WHERE class != 'water';
"""

_RESULT = """
import sys
from pathlib import Path
from builders import box, scored_result
from cartodiff.core.contract.units import Mmu
from verdicts import decide

result = scored_result(Path("result"), sys.argv[1], (100, 500), [], mmu=Mmu(50, "m2"))
decide(result, box(20, 20, 30, 40), from_class="grass", to_class="building")
decide(result, box(0, 200, 100, 200), from_class="grass", to_class="wood")
decide(result, box(20, 420, 20, 20), from_class="water", to_class="water")
"""
AFTER = [("building", 1200), ("grass", 8800), ("water", 10000), ("wood", 10000), ("wood", 20000)]


def result_of(layer, folder):
    """As a detection in QGIS makes it: from a copy of the layer."""
    store = CopyStore(folder / "result" / "inputs", lambda event: None, lambda: False)
    run_in_engine(folder, _RESULT, Snapshot.of_layer(layer).write(store))
    Origin.of(layer).record_in(folder / "result")
    return folder / "result"


def copied(folder, into):
    return shutil.copytree(folder, into / folder.name)


def table_layer(database, project=None):
    layer = QgsVectorLayer(database.source("cover"), "Land cover", "postgres")
    assert layer.isValid()
    return project.addMapLayer(layer) if project else layer


def planned(folder, layer, **options):
    planner = Planner(PlanJob(str(folder), **options), layer)
    ending = planner.work(lambda event: None, lambda: False)
    assert isinstance(ending, Finished), ending
    return planner.edits


def write(folder, layer, edits):
    """Returns the pending edits, and a list that gets all that is told of them."""
    told = []
    return apply_edits(layer, folder, edits, lambda *each: told.append(each)), told


def areas(features):
    return sorted((f["class"], round(f.geometry().area())) for f in features.getFeatures())
