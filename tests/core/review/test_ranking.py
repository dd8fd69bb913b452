import numpy as np
import pytest
from builders import UTM, box, read_layer, scored_result, write_map
from cartodiff.api import RefineJob, ReviewJob, run
from cartodiff.core.contract.errors import UserError
from cartodiff.core.contract.jobs.review import RankJob, edition, read_ranking
from cartodiff.core.contract.units import Mmu
from cartodiff.core.contract.verdicts import FALSE_ALARM, OBJECT, REAL_CHANGE
from cartodiff.core.inputs.vectors import Features
from cartodiff.core.results.result import open_result
from cartodiff.core.review.candidates import Candidates, read_candidates
from cartodiff.core.review.embeddings import EmbeddingReader
from cartodiff.core.review.ranking import log_odds, traits_of
from mapless import SHED, TOWER, building_change
from verdicts import decide

COUNT = 200


def ranking(result):
    return read_ranking(result.folder, edition(result.folder)).get(OBJECT)


def order_after(seen, true, *, telling, seed):
    """Unseen candidates' truths, likeliest first. `telling` is how much their embeddings say."""
    dice = np.random.default_rng(seed)
    columns = {"score": np.linspace(1, 0.5, COUNT), "from_class": np.full(COUNT, "a", object)}
    shapes = np.full(COUNT, box(0, 0, 1, 1))
    features = dice.normal(size=(COUNT, 2, 64)) + telling * true[:, None, None]
    features[-5:] = np.nan
    candidates = Candidates(OBJECT, Features(shapes, UTM, columns), shapes)
    traits = traits_of(candidates, features, has_map=True)
    odds = log_odds(traits, np.arange(seen), true[:seen].astype(float))
    assert np.isfinite(odds).all()
    return true[seen + np.argsort(-odds[seen:], kind="stable")]


def test_without_verdicts_the_order_is_the_scores():
    true = np.random.default_rng(0).random(COUNT) < 0.5
    assert order_after(0, true, telling=1, seed=0).tolist() == true.tolist()


@pytest.mark.parametrize("seed", range(5))
def test_it_learns_from_embeddings_what_the_score_does_not_know(seed):
    true = np.random.default_rng(seed).random(COUNT) < 0.5
    assert order_after(20, true, telling=1, seed=seed)[:50].mean() > 0.9


@pytest.mark.parametrize("seen", [1, 3, 10, 30])
def test_embeddings_that_say_nothing_do_not_spoil_a_good_score(seen):
    true = np.arange(COUNT) < 100
    assert order_after(seen, true, telling=0, seed=seen)[:50].mean() > 0.9


@pytest.fixture
def striped(tmp_path):
    """Twenty equal changes with falling scores, by turns to water and to grass."""
    fields = [
        (box(0, 0, 10, 200), "forest"),
        (box(10, 0, 5, 100), "grass"),
        (box(10, 100, 5, 100), "water"),
    ]
    changes = [
        (np.s_[2:8, 10 * i : 10 * i + 6], ("water", "grass")[i % 2], 0.95 - i / 50)
        for i in range(20)
    ]
    old = write_map(tmp_path / "map.gpkg", fields)
    return scored_result(tmp_path / "result", old, (15, 200), changes, mmu=Mmu(20, "m2"))


def test_without_imagery_it_warns_and_learns_from_the_transition(striped):
    objects, heard = read_layer(striped.folder / "changes.gpkg", "objects"), []
    for each in objects[:12]:
        decide(striped, each["shape"], REAL_CHANGE if each["to_class"] == "grass" else FALSE_ALARM)
    assert run(RankJob(striped.folder), listener=heard.append).figures["verdicts"] == 12
    assert [fid for fid in ranking(striped) if fid > 12][:3] == [14, 16, 18]
    assert any("classes and areas alone" in getattr(event, "text", "") for event in heard)


def test_automatic_verdicts_teach_nothing_and_a_refine_outdates_the_ranking(striped):
    run(ReviewJob(striped.folder, accept_above=0.8))
    assert run(RankJob(striped.folder)).figures["verdicts"] == 0
    assert ranking(striped) == list(range(1, 21))
    run(RefineJob(striped.folder, threshold=1))
    assert ranking(striped) is None
    assert run(RankJob(striped.folder)).figures["candidates"] == 0


def test_without_a_map_it_learns_from_the_images_themselves(tmp_path):
    result, heard = building_change(tmp_path), []
    decide(result, box(*TOWER))
    decide(result, box(*SHED), FALSE_ALARM)
    assert run(RankJob(result.folder), listener=heard.append).figures["verdicts"] == 2
    assert sorted(ranking(result)) == [1, 2, 3]
    assert not any(getattr(event, "warning", False) for event in heard)
    reader = EmbeddingReader(result, read_candidates(result), tmp_path / "cache")
    reader.read(None, lambda done: None)
    earlier, later = reader.embeddings(OBJECT).transpose(1, 0, 2)
    assert (later[:, 0] < earlier[:, 0]).all(), "the changed places have become dark"


def test_a_folder_without_a_result_is_refused_and_left_alone(tmp_path):
    with pytest.raises(UserError, match="no Cartodiff result"):
        run(RankJob(tmp_path))
    assert not list(tmp_path.iterdir())


def test_embeddings_are_read_once_and_a_damaged_cache_is_made_again(town_result, tmp_path):
    result = open_result(town_result)
    levels = read_candidates(result)

    def read():
        reader = EmbeddingReader(result, levels, tmp_path / "cache")
        while reader.waiting:
            reader.read(0, lambda done: None)
        return reader.embeddings(OBJECT)

    first = read()
    assert first.shape == (len(levels[OBJECT]), 2, 128) and np.isfinite(first).all()
    assert np.abs(first[:, 0] - first[:, 1]).max(axis=1).min() > 0.1, "the dates differ"
    next((tmp_path / "cache").iterdir()).write_bytes(b"PK")
    assert np.allclose(read(), first, atol=1e-4)
    (town_result / "model.onnx").unlink()
    assert np.allclose(read(), first, atol=1e-4)
