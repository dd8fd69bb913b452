from qgis_desk import run_in_engine
from review_desk import finish

REVIEWED_IN_THE_WEST = """
from pathlib import Path
from orchard import WEST, orchard, review

review(orchard(Path.cwd()), WEST)
"""


def test_learn_takes_the_like_of_false_alarms_out_of_the_queue(start, tmp_path, no_learning):
    run_in_engine(tmp_path, REVIEWED_IN_THE_WEST)
    dock = start(tmp_path / "result")
    assert len(dock.body.overview.queue.waiting) == 30
    assert "has learnt from 30 verdicts" in finish(dock, dock.body.finishing.learn_action)
    assert len(dock.body.overview.queue.waiting) == 15
