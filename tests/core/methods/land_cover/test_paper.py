"""`--recipe paper`: what the network is shown, and what comes of it."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import torch
from builders import box, read_band, write_map, write_raster
from cartodiff.api import Cancelled, DetectJob, run
from cartodiff.core.arrays import NO_CLASS
from cartodiff.core.contract.results import read_run
from cartodiff.core.methods.land_cover.detect import detect
from cartodiff.core.reporting import Reporter
from cartodiff.models.networks.facnn import Facnn
from cartodiff.models.tasks.land_cover_paper import TilesTask

SHAPE = (96, 1100)


@pytest.fixture
def job(tmp_path):
    """Three tiles. The later image is bright at the top, and the earlier one at the bottom."""
    rng = np.random.default_rng(0)
    before, after = rng.integers(40, 60, (2, 3, *SHAPE), np.uint8)
    before[:, 48:] += 100
    after[:, :48] += 100
    halves = [(box(0, 0, 48, SHAPE[1]), "sand"), (box(48, 0, 48, SHAPE[1]), "water")]
    return DetectJob(
        out=str(tmp_path / "result"),
        map=write_map(tmp_path / "map.gpkg", halves),
        before=write_raster(tmp_path / "before.tif", before),
        after=write_raster(tmp_path / "after.tif", after),
        recipe="paper",
        align="none",
        tones="none",
        keep_dates=True,
    )


def dataset_of(job):
    given = []

    def trainer(dataset, path, reporter):
        given.append(dataset)
        raise Cancelled

    with pytest.raises(Cancelled):
        detect(job, trainer, Reporter())
    return given[0]


def test_each_epoch_shows_every_tile_of_the_later_image_once_and_as_it_is(job):
    dataset = dataset_of(job)
    tiles, recipe = dataset.samples, dataset.preset.recipe
    drawn = Counter((t.row, t.col, *t.shape) for step in range(3) for t in tiles.drawn(step))
    assert drawn == {(0, col, 512, 512): 4 for col in (0, 512, 1024)}
    batch = tiles.batch(0)
    assert len(batch) == 4
    for values, labels in batch:
        np.testing.assert_allclose(values[:, :48, :70], 1, atol=0.3)
        assert (labels[:48, :70] == 0).all() and (labels[96:] == NO_CLASS).all()
    assert (recipe.rate(0), recipe.rate(0.99), recipe.weight_decay) == (1e-4, 1e-4, 0)
    assert tiles.class_pixels.sum() == np.prod(SHAPE)
    assert not dataset.budget.stops_early


def test_updated_sheets_are_its_only_labels(job, tmp_path):
    sheet = [(box(0, 0, 30, 200), "sand"), (box(30, 0, 66, 200), "water")]
    updated = write_map(tmp_path / "sheet.gpkg", sheet)
    tiles = dataset_of(replace(job, updated_map=updated)).samples
    assert tiles.class_pixels.tolist() == [30 * 200, 66 * 200]
    assert [tile.col for tile in tiles.places] == [0]


def test_every_tap_gets_a_gradient(job):
    torch.manual_seed(0)
    network = Facnn(bands=3, classes=2, width=4)
    TilesTask(network, dataset_of(job).samples, torch.device("cpu")).loss(0).backward()
    for name, own in network.named_parameters():
        by_tap = own.grad.abs().sum(dim=(0, 1) if own.dim() == 4 else 0)
        assert by_tap.all(), name


def test_it_trains_facnn_and_reports_wherever_that_differs_from_the_map(job, tmp_path):
    run(replace(job, width=4, steps=1))
    folder = tmp_path / "result"
    model = read_run(folder).model
    assert (model.network.name, model.training.recipe) == ("facnn", "paper")
    differs = read_band(folder / "classification.tif") != read_band(folder / "old_map.tif")
    assert differs.any()
    np.testing.assert_array_equal(read_band(folder / "change.tif") == 1, differs)
