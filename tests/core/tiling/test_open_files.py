import numpy as np
from builders import write_raster
from cartodiff.core.tiling.open_files import borrowed, keeping_inputs_open, keeping_open


def test_a_runs_inputs_stay_open_between_its_passes_and_its_own_files_do_not(tmp_path):
    (tmp_path / "result").mkdir()
    paths = [
        str(write_raster(tmp_path / name, np.ones((1, 8, 8), "u1")))
        for name in ("image.tif", "result/score.tif")
    ]
    with keeping_inputs_open(tmp_path / "result"):
        with keeping_open(), borrowed(paths[0]) as image, borrowed(paths[1]) as score:
            pass
        with borrowed(paths[0]) as again:
            assert again is image and not image.closed and score.closed
    assert image.closed
