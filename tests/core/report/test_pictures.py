import base64
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
from builders import write_raster
from cartodiff.core.alignment.lattice import LatticeField
from cartodiff.core.alignment.shifts import Shift
from cartodiff.core.alignment.views import View
from cartodiff.core.inputs.imagery import open_image
from cartodiff.core.report import photographs
from cartodiff.core.report.frames import MapFrame
from cartodiff.core.results.result import open_result
from cartodiff.core.results.stored_views import StoredView
from cartodiff.core.tiling.grid import Tile
from PIL import Image
from reports import valley, write


def photograph(tmp_path, values, shift=None):
    image = open_image(write_raster(tmp_path / "image.tif", values))
    view = View(image, image.grid, values.mean(axis=(1, 2)), values.std(axis=(1, 2)), shift)
    return photographs.Photograph(StoredView(view, image.grid.whole), image.grid)


@pytest.mark.parametrize(
    ("bands", "dtype"), [(3, "uint8"), (1, "uint16"), (2, "int16"), (5, "float32")]
)
def test_any_image_is_shown_where_the_map_has_it(tmp_path, bands, dtype):
    values = np.full((bands, 64, 64), 40, dtype)
    values[:, 23:43, 15:35] = 200
    shift = Shift(LatticeField(np.array([[[3.0]], [[-5.0]]]), 64), 1.0)
    shown = photograph(tmp_path, values, shift).read(Tile(10, 10, 40, 40), (40, 40))
    bright = np.zeros((40, 40, 3), bool)
    bright[10:30, 10:30] = True
    assert ((shown > 128) == bright).all()


def test_a_huge_image_without_overviews_is_read_in_windows_only(tmp_path, monkeypatch):
    monkeypatch.setattr(photographs, "MAX_DECODED_PX", 1000)
    own = photograph(tmp_path, np.full((3, 64, 64), 90, np.uint8))
    assert own.read(Tile(0, 0, 64, 64), (16, 16)) is None
    assert own.read(Tile(0, 0, 16, 16), (16, 16)).shape == (16, 16, 3)


def test_the_scale_bar_is_as_long_as_it_says(tmp_path):
    bar = MapFrame(valley(tmp_path).grid, 800).scale_bar(0.3)
    assert (bar.length, bar.label) == (200, "50 m")


def panels(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    first = page.partition('id="change-1"')[2].partition("</figure>")[0]
    found = re.findall(r'aria-label="([^"]+)">\s*<image href="data:[^,]+,([^"]+)"', first)
    return {title: Image.open(io.BytesIO(base64.b64decode(data))).format for title, data in found}


def test_a_real_run_is_pictured_with_whatever_images_are_left(town_result):
    def edit(name, change):
        document = json.loads(Path(town_result / name).read_bytes())
        change(document)
        (town_result / name).write_text(json.dumps(document))

    assert "How well the model knows each class" in write(open_result(town_result))
    assert panels(town_result) == {"Before": "JPEG", "After": "JPEG"}

    edit("survey.json", lambda survey: survey.pop("before"))
    write(open_result(town_result))
    assert panels(town_result) == {"Old map": "PNG", "After": "JPEG"}

    edit("run.json", lambda run: run["inputs"].update(after=str(town_result / "gone.tif")))
    edit("run.json", lambda run: run["places"]["paths"].update(after="gone.tif"))
    assert "gone.tif does not exist" in write(open_result(town_result))
    assert panels(town_result) == {"Old map": "PNG", "New classification": "PNG"}
