"""`--recipe paper`: two rounds of selection, a network of its own for the second, and epochs."""

import numpy as np
import pytest
import torch
from cartodiff.api import run
from cartodiff.core.contract import kinds
from cartodiff.core.contract.jobs.segments import SegmentsDetectJob, SegmentsTrainJob
from cartodiff.core.inference.model import open_model
from cartodiff.core.methods.segments import paper
from cartodiff.core.methods.segments.labelled_objects import LabelledObjects
from cartodiff.core.methods.segments.sources import open_sources
from cartodiff.core.reporting import Reporter
from cartodiff.models.networks.object_cnn import ObjectCnn
from torch.nn.modules.module import register_module_forward_pre_hook


def test_the_first_round_keeps_every_change_and_5000_others_in_each_square():
    labels = np.repeat([0, 1, 2, 0], [6000, 7000, 5500, 300])
    boxes = np.zeros((len(labels), 4), int)
    boxes[-300:, 1] = 9000
    labelled = LabelledObjects(boxes[:, :2], boxes, labels)
    kept = paper.first_round(labelled, kinds.BUILDING_CHANGE, np.random.default_rng(0))
    assert np.bincount(labels[kept]).tolist() == [5300, 5000, 5500]


def test_150_epochs_each_show_every_sample_once():
    assert paper.budget(SegmentsTrainJob(), 4500).steps == 450
    batches = [paper.batch(4500, step, seed=0) for step in range(6)]
    assert {len(rows) for rows in batches} == {1500}
    for epoch in (batches[:3], batches[3:]):
        assert sorted(np.concatenate(epoch)) == list(range(4500))
    assert set(batches[0]) != set(batches[3])
    rates = [paper.RECIPE.rate(epoch / 150) for epoch in (0, 79, 80, 119, 120, 149)]
    assert rates == pytest.approx([0.1, 0.1, 0.01, 0.01, 0.001, 0.001])


def test_one_network_selects_a_fifth_of_the_samples_and_another_learns_from_them(village, tmp_path):
    seen = {}

    def note(module, inputs):
        if isinstance(module, ObjectCnn) and not torch.compiler.is_exporting():
            seen.setdefault(module, []).append((module.training, inputs[0].clone()))

    options = {**village.dates, "align": "none", "tones": "none"}
    model = tmp_path / "model.onnx"
    with register_module_forward_pre_hook(note):
        run(SegmentsTrainJob(model, **options, recipe="paper", width=4, steps=2))

    selector, final = (
        [[chips for training, chips in calls if training == mode] for mode in (True, False)]
        for calls in list(seen.values())[:2]
    )
    # Two steps each. The selector then reads the held-out samples, and all the others.
    assert len(selector[0]) == len(final[0]) == 2
    pool = {chip.numpy().tobytes() for chips in selector[1][1:] for chip in chips}
    for steps in (selector[0], final[0]):
        first, second = ({chip.numpy().tobytes() for chip in chips} for chips in steps)
        assert first == second <= pool
        # Each of ten clusters rounds up.
        assert 0 <= len(first) - len(pool) / 5 < 10
    assert not selector[0][0].equal(final[0][0])

    card = open_model(model).card
    assert (card.halo_px, card.network.options) == (0, {"hidden": 0, "centred": False})
    later = open_sources(SegmentsDetectJob(**options), model=str(model))
    assert later.align(Reporter()).full_resolution


@pytest.mark.parametrize("date", [0, 1])
def test_each_branch_sees_only_its_own_date(date):
    network = ObjectCnn(3, 2, name="concatenation", width=4, hidden=0, centred=False).eval()
    chips = torch.randn(1, 6, 64, 64, requires_grad=True)
    network(chips)[1].chunk(2, dim=1)[date].sum().backward()
    assert chips.grad.abs().sum(dim=(0, 2, 3)).bool().tolist() == [date == 0] * 3 + [date == 1] * 3
