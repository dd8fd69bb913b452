"""The main job on real imagery, judged by the independent scorer."""

import json
import subprocess
import sys

import pytest
from cartodiff.api import DetectJob, EvaluateJob, run


def test_a_short_training_is_usable_and_evaluate_agrees_with_the_scorer(
    real_data, scorer, tmp_path
):
    case = real_data / "cases" / "dubai-pair"
    inputs = {"map": case / "map.gpkg", "before": case / "before.tif", "after": case / "after.tif"}
    run(DetectJob(**inputs, out=tmp_path, mmu="500m2", steps=150))
    command = [sys.executable, scorer, case, tmp_path]
    theirs = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert theirs["object"]["f1"] > 0.65

    ours = run(EvaluateJob(tmp_path, case / "truth.tif")).figures
    for level, figures in theirs.items():
        for name in figures.keys() & ours[level].keys():
            assert ours[level][name] == pytest.approx(figures[name], abs=0.001), (level, name)
