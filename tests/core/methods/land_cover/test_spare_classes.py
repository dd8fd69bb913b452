"""Classes that a map's domain or style has, but no polygon yet."""

import sqlite3
from contextlib import closing

import numpy as np
from builders import box, read_layer, write_map, write_raster
from cartodiff.api import DetectJob, UpdateJob, run
from cartodiff.core.contract.legend import LandClass, Legend
from cartodiff.core.contract.verdicts import DRAWN
from cartodiff.core.inference.model import open_model
from cartodiff.core.results.result import open_result
from verdicts import decide


def test_a_reviewer_can_give_them_though_no_model_learns_them(tmp_path):
    halves = [(box(0, 0, 192, 96), "F"), (box(0, 96, 192, 96), "W")]
    old = write_map(tmp_path / "map.gpkg", halves)
    with closing(sqlite3.connect(old)) as database:
        database.executescript("""
            CREATE TABLE gpkg_data_columns AS
            SELECT 'map' table_name, 'class' column_name, 'kinds' constraint_name;
            CREATE TABLE gpkg_data_column_constraints
            (constraint_name, constraint_type, value, description);
            INSERT INTO gpkg_data_column_constraints
            VALUES ('kinds', 'enum', 'F', 'Forest'), ('kinds', 'enum', 'Qy', 'Quarry');
        """)
    Legend((LandClass("S", "Solar park", "#102030"),)).write(tmp_path / "legend.json")
    ground = np.random.default_rng(0).integers(40, 60, (3, 192, 192), np.uint8)
    ground[2, :, 96:] += 100
    inputs = {"map": old, "after": write_raster(tmp_path / "after.tif", ground)}
    briefly = {"steps": 1, "width": 8, "mmu": "400m2"}
    run(DetectJob(**inputs, legend=tmp_path / "legend.json", out=tmp_path / "out", **briefly))
    result = open_result(tmp_path / "out")
    assert [own.name for own in result.legend.classes] == ["Forest", "W", "Solar park", "Quarry"]
    assert len(open_model(result.folder / "model.onnx").card.legend) == 2

    decide(result, box(20, 20, 30, 30), level=DRAWN, from_class="F", to_class="Qy")
    run(UpdateJob(result.folder, out=tmp_path / "new.gpkg"))
    areas = {
        row["class"]: row["shape"].area for row in read_layer(tmp_path / "new.gpkg", "updated")
    }
    assert areas["Qy"] == 900
