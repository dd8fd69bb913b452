"""A job that is killed goes on where it stopped, and ends as if it had not been."""

import json
import shutil
import subprocess
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import rasterio
from builders import box, read_band, read_layer, write_map, write_raster
from cartodiff.api import Cancelled, DetectJob, Notice, Progress, RefineJob, run
from cartodiff.core.inputs.vectors import read_polygons
from forms import NAMES
from shapely import affinity
from toy_models import own_model

# Dies without cleaning up at the nth file that it opens to write, or moves.
DIE = """
import os, sys
from cartodiff.cli.main import main
left = int(sys.argv.pop(1))
def audit(event, details):
    global left
    if event == "os.rename" or (event == "open" and "w" in str(details[1])):
        left -= 1
        if left == 0:
            os._exit(137)
sys.addaudithook(audit)
main()
"""


def killed_at(count, job):
    job = replace(job, **{n: str(v) for n, v in vars(job).items() if hasattr(v, "parent")})
    command = [sys.executable, "-B", "-c", DIE, str(count), *job.arguments()]
    ended = subprocess.run(command, capture_output=True, text=True, check=False)
    assert ended.returncode in (0, 137), ended.stderr
    return ended.returncode == 137


def content(folder):
    rasters = {path.name: read_band(path).tobytes() for path in sorted(folder.glob("*.tif"))}
    return rasters, read_layer(folder / "changes.gpkg", "objects")


def notices(job, stop=lambda event: False):
    heard = []

    def listen(event):
        if isinstance(event, Notice):
            heard.append(event.text)
        if stop(event):
            raise Cancelled

    try:
        run(job, listener=listen)
    except Cancelled:
        heard.append("cancelled")
    return " ".join(heard)


def during(stage, fraction=0.0):
    return lambda e: isinstance(e, Progress) and stage in e.stage and e.stage_fraction > fraction


@pytest.fixture
def job(town, town_model, tmp_path):
    """A strip of three tiles."""
    paths = {}
    for date in ("before", "after"):
        with rasterio.open(getattr(town, date)) as raster:
            place = {"transform": raster.transform, "crs": raster.crs}
            strip = np.tile(raster.read()[:, :160], 4)
        paths[date] = write_raster(tmp_path / f"{date}.tif", strip, **place)
    old = read_polygons(str(town.map), "map").features
    pairs = list(zip(old.shapes, old.columns["class"], strict=True))
    copies = [(affinity.translate(s, 320 * i), name) for i in range(4) for s, name in pairs]
    land_map = write_map(tmp_path / "map.gpkg", copies, crs=old.crs)
    return DetectJob(map=land_map, **paths, model=town_model, out=tmp_path / "out", mmu="20m2")


def test_killed_at_many_points_it_ends_the_same(job):
    run(replace(job, out=job.out.with_name("calm")))
    deaths = [killed_at(count, job) for count in (2, 4, 5, 5, 9, 16, 24, 32, 40)]
    assert sum(deaths) >= 7
    run(job)
    assert content(job.out) == content(job.out.with_name("calm"))
    assert not [path for path in job.out.iterdir() if path.is_dir()]


def test_a_refine_killed_while_it_moves_files_loses_nothing(town_result):
    refine = RefineJob(town_result, mmu="200m2")
    calm = shutil.copytree(town_result, town_result.with_name("calm"))
    run(replace(refine, folder=calm))
    assert all(killed_at(count, refine) for count in (12, 16, 22, 28))
    run(refine)
    assert content(town_result) == content(calm)


def test_training_goes_on_from_its_checkpoint_to_the_same_result(job, monkeypatch):
    monkeypatch.setattr("cartodiff.models.trainer.checkpoint_every_s", lambda seconds: 0)
    job = replace(job, model=None, steps=10)
    run(replace(job, out=job.out.with_name("calm")))
    for step in (2, 6):
        assert "cancelled" in notices(job, lambda e, step=step: getattr(e, "step", 0) == step)
    assert "goes on from step 6" in notices(job)
    assert content(job.out) == content(job.out.with_name("calm"))
    records = [(f / "run.json").read_text("utf-8") for f in (job.out, job.out.with_name("calm"))]
    first, second = (json.loads(r)["model"]["training"]["class_agreement"] for r in records)
    assert first == second


def test_finished_tiles_are_not_worked_on_again(job, monkeypatch):
    notices(job, during("Outlining"))
    monkeypatch.delattr("cartodiff.core.methods.land_cover.compare.measure")
    assert "Resuming" in notices(replace(job, threshold=0.7))


def test_changed_inputs_are_noticed(job):
    notices(job, during("Outlining"))
    shutil.copy(job.before, job.after)
    assert "starts anew" in notices(job)
    assert content(job.out)[1] == []


def test_another_image_of_the_same_archive_is_not_resumed(tmp_path):
    ground = np.random.default_rng(0).integers(35, 45, (3, 128, 129), np.uint8)
    for band in range(3):
        ground[band, :, 43 * band : 43 * band + 43] += 160
    strips = [(box(0, 43 * band, 128, 43), name) for band, name in enumerate(NAMES)]
    land_map = write_map(tmp_path / "map.gpkg", strips)
    with zipfile.ZipFile(tmp_path / "years.zip", "w") as archive:
        archive.write(write_raster(tmp_path / "2019.tif", ground), "2019.tif")
        ground[:, 40:70, 5:35] = ground[:, 40:70, 92:122]
        archive.write(write_raster(tmp_path / "2024.tif", ground), "2024.tif")
    images = [f"/vsizip/{tmp_path}/years.zip/{year}.tif" for year in (2019, 2024)]
    model, out = own_model(tmp_path / "toy.onnx"), tmp_path / "out"
    job = DetectJob(map=land_map, after=images[0], model=model, out=out, mmu="100m2")
    assert "cancelled" in notices(job, during("Outlining"))
    assert "starts anew" in notices(replace(job, after=images[1]))
    assert len(read_layer(out / "changes.gpkg", "objects")) == 1


def test_cancelling_leaves_the_earlier_result_whole(job):
    run(job)
    earlier = content(job.out)
    assert "cancelled" in notices(replace(job, compare="plain"), during("Outlining"))
    assert content(job.out) == earlier
