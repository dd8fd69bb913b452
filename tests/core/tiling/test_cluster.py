"""Jobs on a real Dask scheduler with worker processes, on loopback."""

import pickle
import shutil
import socket
from dataclasses import replace

import disaster
import distributed
import numpy as np
import pytest
import village
from builders import box, read_band, read_layer, write_map, write_raster
from cartodiff.api import Cancelled, ClassifyJob, DetectJob, Progress, ProjectRunJob, UserError, run
from cartodiff.core.contract.jobs.buildings import BuildingsDetectJob
from cartodiff.core.contract.jobs.damage import DamageDetectJob
from cartodiff.core.contract.jobs.segments import SegmentsDetectJob, SegmentsTrainJob
from cartodiff.core.inputs.imagery import open_image
from cartodiff.core.reporting import Reporter
from cartodiff.core.tiling import cluster as on_dask
from cartodiff.core.tiling.grid import Tile
from estates import Estate
from forms import GRID, NAMES, converted, painted, pixels_of
from sheets import SHEETS
from toy_models import own_model

TILES = 24


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as started:
        yield started


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    """A finished job on a strip of tiles, in which one square of each has changed."""
    folder, width = tmp_path_factory.mktemp("strip"), TILES * 1024
    before = np.random.default_rng(0).integers(30, 60, (3, 96, width), np.uint8)
    before[0, :48] += 150
    before[1, 48:] += 150
    after = before.copy()
    for col in range(1000, width - 48, 1024):
        after[:, 4:44, col : col + 48] = before[::-1, 4:44, col : col + 48]
    shapes = [(box(0, 0, 48, width), NAMES[0]), (box(48, 0, 48, width), NAMES[1])]
    job = DetectJob(
        map=write_map(folder / "map.gpkg", shapes),
        before=write_raster(folder / "before.tif", before),
        after=write_raster(folder / "after.tif", after),
        model=own_model(folder / "model.onnx"),
        out=folder / "local",
        align="none",
    )
    assert run(job).figures["objects"] == TILES - 1
    return job


def content(folder):
    rasters = {path.name: read_band(path).tobytes() for path in sorted(folder.glob("*.tif"))}
    return rasters, read_layer(folder / "changes.gpkg", "objects")


def when_tiles_are_done(job, count, act):
    """A listener that acts once, as soon as the workers have stored this many tiles."""
    acted = []

    def listen(event):
        stored = len(list(job.out.rglob("*.tile")))
        if isinstance(event, Progress) and not acted and stored >= count:
            acted.append(stored)
            act()

    return listen, acted


@pytest.fixture
def job(local, cluster, tmp_path, monkeypatch):
    monkeypatch.setattr("cartodiff.core.reporting.SECONDS_BETWEEN_EVENTS", 0)
    return replace(local, out=tmp_path / "out", scheduler=cluster.scheduler_address)


def test_the_workers_do_the_tiles_and_give_the_local_result(job, local, cluster, monkeypatch):
    monkeypatch.delattr("cartodiff.core.methods.land_cover.compare.measure")
    run(job)
    assert content(job.out) == content(local.out)
    assert not [name for name in cluster.scheduler.worker_plugins if "cartodiff" in name]


def test_the_result_is_the_same_when_a_worker_is_killed_midway(job, local, cluster):
    victim = cluster.workers[0].process.process
    listen, acted = when_tiles_are_done(job, 4, victim._process.kill)
    run(job, listener=listen)
    assert acted[0] < TILES and victim.exitcode == -9
    assert content(job.out) == content(local.out)


def test_a_job_that_was_cancelled_on_the_cluster_goes_on_here(job, local):
    def cancel():
        raise Cancelled

    with pytest.raises(Cancelled):
        run(job, listener=when_tiles_are_done(job, 4, cancel)[0])
    heard = []
    run(replace(job, scheduler=None), listener=heard.append)
    assert "Resuming" in str(heard) and content(job.out) == content(local.out)


def test_a_sheet_is_one_task_and_outlives_a_killed_worker(
    finished_project, cluster, tmp_path, monkeypatch
):
    project = shutil.copytree(finished_project, tmp_path / "project")
    shutil.rmtree(project / "sheets")
    monkeypatch.setattr("cartodiff.core.reporting.SECONDS_BETWEEN_EVENTS", 0)
    monkeypatch.delattr("cartodiff.core.projects.run.detect_sheet")
    victim = cluster.workers[1].process.process

    def kill_once_both_work(event):
        if victim.is_alive() and len(list(project.glob("sheets/*/.cartodiff-work"))) == 2:
            victim._process.kill()

    run(ProjectRunJob(project, scheduler=cluster.scheduler_address), listener=kill_once_both_work)
    assert victim.exitcode == -9
    for name in SHEETS:
        assert content(project / "sheets" / name) == content(finished_project / "sheets" / name)


def test_classify_runs_there_too(job, tmp_path, monkeypatch):
    here = ClassifyJob(job.model, job.after, tmp_path / "here.tif")
    run(here)
    monkeypatch.delattr("cartodiff.core.methods.land_cover.classify.likeliest")
    run(replace(here, out=tmp_path / "there.tif", scheduler=job.scheduler))
    assert (read_band(here.out) == read_band(tmp_path / "there.tif")).all()


def damage(folder, **options):
    inputs = disaster.write_village(folder, disaster.street_grid(), (200, 1100)) | options
    model = disaster.roof_model(folder / "model.onnx")
    return DamageDetectJob(out=folder / "here", model=model, **inputs, **disaster.AS_THEY_ARE)


def damage_without_footprints(folder):
    return damage(folder, buildings=None)


def segments(folder):
    place, model = village.write_village(folder), folder / "model.onnx"
    run(SegmentsTrainJob(model, **place.dates, **place.footprints, width=4, steps=5))
    return SegmentsDetectJob(folder / "here", **place.dates, model=model, threshold=0.01)


def buildings(folder):
    estate = Estate()
    estate.house(120, 30, 20, 40, 9, "before")
    return BuildingsDetectJob(out=folder / "here", **estate.write(folder))


@pytest.mark.parametrize("method", [damage, damage_without_footprints, segments, buildings])
def test_the_other_methods_give_their_local_results(method, cluster, tmp_path, monkeypatch):
    here = method(tmp_path)
    assert run(here).figures["objects"]
    monkeypatch.delattr("numpy.savez_compressed")
    run(replace(here, out=tmp_path / "there", scheduler=cluster.scheduler_address))
    assert content(tmp_path / "there") == content(here.out)


def test_storage_that_the_workers_cannot_see_is_named(cluster, tmp_path):
    with (
        on_dask.connected(cluster.scheduler_address, Reporter()) as client,
        pytest.raises(UserError, match=r"cannot see the folder .*elsewhere"),
    ):
        on_dask.run_on(client, repr, [Tile(0, 0, 1, 1)], print, tmp_path / "elsewhere")


@pytest.mark.parametrize("scheme", ["tcp", "nonsense"])
def test_without_a_scheduler_nothing_is_begun(local, tmp_path, monkeypatch, scheme):
    monkeypatch.setattr(on_dask, "CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"{scheme}://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(UserError, match="no Dask scheduler at"):
            run(replace(local, out=tmp_path / "out", scheduler=address))
    assert not (tmp_path / "out").exists()


def test_an_image_travels_without_this_computers_temporary_copy(tmp_path, monkeypatch):
    monkeypatch.setattr("cartodiff.core.inputs.sheets.COPY_FROM_PX", 0)
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(temporary))
    source = painted(tmp_path / "a.tif")
    image = open_image(converted(source, tmp_path / "a.png", "PNG"))
    sent = pickle.dumps(image)
    (copy,) = temporary.rglob("*.tif")
    copy.unlink()
    assert (pickle.loads(sent).read(GRID).values == pixels_of(source).values).all()
