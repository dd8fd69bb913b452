from dataclasses import replace

import numpy as np
import pytest
from cartodiff.core.inference.model import Model, open_model
from cartodiff.core.inference.sparse import read_sparsely
from cartodiff.core.tiling.grid import Tile
from scipy.ndimage import uniform_filter
from toy_models import own_model


@pytest.mark.parametrize("count", [0, 1, 2, 5, 40, 400])
def test_a_network_reads_only_around_what_is_wanted(tmp_path, monkeypatch, count):
    model, rng = open_model(own_model(tmp_path / "a.onnx")), np.random.default_rng(count)
    values, wanted = rng.normal(size=(3, 640, 768)).astype("f4"), np.zeros((640, 768), bool)
    wanted.flat[rng.integers(0, wanted.size, count)] = True
    whole, sizes, read = model.read(values), [], Model.read
    monkeypatch.setattr(Model, "read", lambda m, v, *view: sizes.append(v[0].size) or read(m, v))
    sparse = read_sparsely(model, values, None, wanted, like=whole)
    rows, cols = np.nonzero(wanted)
    for name, stride in (("logits", 2), ("features", 8)):
        own, right = (getattr(r, name)[:, rows // stride, cols // stride] for r in (sparse, whole))
        np.testing.assert_allclose(own, right, atol=1e-5)
    assert sum(sizes) <= min(wanted.size, count * 2 * 96**2)
    assert len(sizes) <= 12


def test_what_is_wanted_is_seen_with_32_px_around_it(tmp_path, monkeypatch):
    model, read = open_model(own_model(tmp_path / "a.onnx")), Model.read
    rng, wanted = np.random.default_rng(0), np.zeros((640, 768), bool)
    wanted[*rng.integers(40, 600, (2, 12))] = True
    values = rng.normal(size=(3, 640, 768)).astype("f4")
    monkeypatch.setattr(Model, "read", lambda m, v, *_: read(m, uniform_filter(v, (1, 63, 63))))
    whole, cells = model.read(values), tuple(at // 2 for at in np.nonzero(wanted))
    sparse = read_sparsely(model, values, None, wanted, like=whole)
    np.testing.assert_allclose(sparse.logits[:, *cells], whole.logits[:, *cells], atol=1e-4)


@pytest.mark.parametrize("zoom", [0.5, 1, 2])
def test_a_network_reads_no_further_than_the_image_goes(tmp_path, monkeypatch, zoom):
    model = open_model(own_model(tmp_path / "a.onnx"))
    model = replace(model, card=replace(model.card, zoom=zoom, settings={"mmu_side_px": 20}))
    values = np.random.default_rng(0).normal(size=(3, 896, 768)).astype("f4")
    valid = np.zeros((896, 768), bool)
    valid[64:832, 130:250] = True
    whole, shapes, run = model.read(values), [], Model.run
    monkeypatch.setattr(Model, "run", lambda m, v, *o: shapes.append(v.shape) or run(m, v, *o))
    part = model.read(values, None, valid)
    inner = np.s_[:, *Tile(72, 136, 752, 112).zoomed(1 / model.stride).inside(Tile(0, 0, 0, 0))]
    np.testing.assert_allclose(part.logits[inner], whole.logits[inner], atol=1e-5)
    assert [shape[3] for shape in shapes] == [128 * zoom] * (2 if zoom == 2 else 1)
