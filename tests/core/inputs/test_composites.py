"""An infrared composite whose bands have no names, beside a natural one."""

import numpy as np
import pytest
import rasterio
from builders import write_raster
from cartodiff.api import CheckJob, run


def saved(path, town, change):
    with rasterio.open(town) as file:
        values = np.stack(change(*file.read().astype(float))).clip(1, 254).astype("u1")
        return write_raster(path, values, transform=file.transform, crs=file.crs)


def infrared(red, green, _):
    return 2.5 * green - 1.5 * red, red, green


@pytest.mark.parametrize(("date", "other"), [("before", "after"), ("after", "before")])
def test_only_red_and_green_are_compared(town, tmp_path, date, other):
    images = {date: saved(tmp_path / "a.tif", getattr(town, date), infrared)}
    figures = run(CheckJob(map=town.map, **images, **{other: getattr(town, other)})).figures
    assert figures["images"][date]["bands"] == [2, 3]
    assert figures["images"][other]["bands"] == [1, 2]
    assert "looks like an infrared composite" in str(figures["notices"])


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        (lambda r, g, b: (r, g, b), lambda r, g, b: (1.2 * r, 0.5 * (r + g), b + 20)),
        (lambda r, g, b: (b, g, r), lambda r, g, b: (r, g, b)),
        (infrared, infrared),
    ],
)
def test_other_pairs_keep_their_bands(town, tmp_path, earlier, later):
    before = saved(tmp_path / "a.tif", town.before, earlier)
    after = saved(tmp_path / "b.tif", town.after, later)
    images = run(CheckJob(map=town.map, before=before, after=after)).figures["images"]
    assert images["before"]["bands"] == images["after"]["bands"] == [1, 2, 3]
