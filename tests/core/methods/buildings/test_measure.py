"""`evaluate` of building change."""

import pytest
from builders import box, write_map
from cartodiff.api import EvaluateJob, run
from mapless import BARN, TOWER, building_change


def test_a_map_of_changes_gives_the_papers_measures_in_all_and_by_class(tmp_path):
    """The shed of 100 m² is a false alarm, and a new house of 200 m² is missed."""
    truth = [(box(*TOWER), "demolished"), (box(*BARN), "new"), (box(30, 60, 10, 20), "new")]
    reference = write_map(tmp_path / "truth.gpkg", truth)
    figures = run(EvaluateJob(building_change(tmp_path).folder, reference)).figures
    pixel, by_class = figures["pixel"], figures["classification"]
    measures = [pixel[name] for name in ("overall_accuracy", "precision", "recall", "f1")]
    assert measures == pytest.approx([0.97, 7 / 8, 7 / 9, 14 / 17])
    assert by_class["confusion"] == [[9000, 0, 100], [200, 300, 0], [0, 0, 400]]
