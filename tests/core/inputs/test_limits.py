"""Limits bite before the work, and name their true cause."""

import pytest
from cartodiff.api import DetectJob, UserError, run
from forms import painted, write_vector
from toy_models import own_model


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"resolution": 0.005}, "0.005 m is more than 16 times as fine"),
        ({"resolution": 60}, "only 3 by 3 pixels.*finer --resolution"),
        ({"min_width": "100000"}, "100,000 m is more than the limit of 1,024 pixels"),
    ],
)
def test_an_absurd_size_is_refused_before_any_stage(tmp_path, options, cause):
    job = DetectJob(
        map=write_vector(tmp_path / "map.gpkg"),
        after=painted(tmp_path / "after.tif"),
        model=own_model(tmp_path / "model.onnx"),
        out=tmp_path / "out",
        **options,
    )
    events = []
    with pytest.raises(UserError, match=cause):
        run(job, listener=events.append)
    assert not events and not (tmp_path / "out").exists()
