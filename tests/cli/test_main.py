import inspect
import json
import os
import pty
import re
import resource
import subprocess
import sys

import pytest
from builders import box, scored_result, write_map
from cartodiff import api
from cartodiff.cli.commands import function_of
from cartodiff.cli.parsing import command_of
from cartodiff.core.contract.events import Failed, Finished, Learning, Progress, decode
from cartodiff.core.contract.jobs.commands import COMMANDS
from cartodiff.core.contract.jobs.folders import CountJob, RefineJob
from cartodiff.core.contract.jobs.land_cover import DetectJob
from cartodiff.core.contract.jobs.report import ReportJob
from cartodiff.core.contract.results import read_run
from command_line import run_here
from numpy import s_

CARTODIFF = [sys.executable, "-m", "cartodiff"]


def cartodiff(*arguments, **options):
    command = [*CARTODIFF, *map(str, arguments)]
    options = {"stdin": subprocess.DEVNULL, "capture_output": True, **options}
    return subprocess.run(command, text=True, check=False, **options)


def start(*arguments):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([*CARTODIFF, *map(str, arguments)], text=True, **pipes)


@pytest.fixture
def result(tmp_path):
    parcels = [(box(0, 0, 60, 50), "[red]crop"), (box(0, 50, 60, 10), "water")]
    changes = [(s_[:30, :30], "water", 0.9), (s_[40:50, :10], "water", 0.6)]
    land_map = write_map(tmp_path / "map.gpkg", parcels)
    return scored_result(tmp_path / "my résultat", land_map, (60, 60), changes).folder


def test_help_loads_no_heavy_library():
    ended = subprocess.run(
        [sys.executable, "-X", "importtime", *CARTODIFF[1:], "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert all(f"\n  {name.split()[0]} " in ended.stdout for name in COMMANDS)
    assert "...\n" not in ended.stdout.partition("\n")[2], "no summary is cut short"
    assert not any(name in ended.stderr for name in ("numpy", "torch", "rasterio", "rich"))


@pytest.mark.parametrize(
    "job",
    [
        DetectJob(map="a b.gpkg", after="-é.tif", out="x=y", level=("object",), threshold=0.25),
        RefineJob("--odd", mmu="0,5 ha", polygon_share=0.0),
        ReportJob("result", pictures=0, decimal_comma=True),
    ],
)
def test_a_jobs_arguments_give_the_job_again(job):
    name, *arguments = job.arguments()
    assert command_of(name).main(arguments, standalone_mode=False) == job


@pytest.mark.parametrize("command", COMMANDS.values(), ids=list(COMMANDS))
def test_every_command_names_a_function_that_takes_its_arguments(command):
    trainer = [function_of(f"models.tasks.{command.task}.train")] if command.task else []
    inspect.signature(function_of(command.function)).bind(command.job, *trainer, "reporter")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["detect", "--map=m.gpkg", "--after=gone.tif", "--out=o"], "gone.tif does not exist"),
        (["detect", "--map=m", "--after=a", "--out=o", "--threshold=50"], "from 0 to 1"),
        (["detect", "--map=m", "--after=a", "--out=o", "--level=pixels"], "pixel, polygon"),
        (["detect", "--map=m", "--after=a", "--out=o", "--bands=red"], "not a list of bands"),
        (["detect", "--map=m.gpkg"], "Missing option '--after'"),
        (["refine", ".", "--mmu", "5"], "with its unit"),
        (["refine", "."], "holds no Cartodiff result"),
    ],
)
def test_a_mistake_exits_with_2_and_writes_nothing(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ended = run_here(*arguments)
    assert ended.returncode == 2 and message in ended.stderr and "Traceback" not in ended.stderr
    assert not list(tmp_path.iterdir())


def test_the_api_takes_values_as_python_writes_them(result):
    api.run(RefineJob(result, level="object", min_width=2.5))
    settings = read_run(result).settings
    assert (settings.level, settings.min_width_m) == (("object",), 2.5)
    with pytest.raises(api.UserError, match="with its unit"):
        api.run(RefineJob(result, mmu=500))


def test_a_terminal_gets_a_bar_and_users_text_stays_text(result):
    (result / "p.ini").write_text("[ignore]\n* -> wetland")
    reader, writer = pty.openpty()
    options = {"capture_output": False, "stderr": writer, "env": {**os.environ, "TERM": "xterm"}}
    cartodiff("refine", result, "--profile", result / "p.ini", **options)
    shown = os.read(reader, 65536).decode()
    assert "\x1b[?25l" in shown and "[red]crop" in shown


def test_an_output_that_lacks_some_letters_fails_no_job(result):
    ended = cartodiff("refine", result, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert ended.returncode == 0 and r"my r\xe9sultat" in ended.stdout


def test_a_full_disk_is_named_and_harms_nothing(result):
    def files():
        return {path.name: path.read_bytes() for path in result.glob("[!.]*")}

    before = files()
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))  # noqa: E731
    ended = cartodiff("refine", result, "--mmu=1px", preexec_fn=limit)
    assert ended.returncode == 2 and "is full" in ended.stderr and "Traceback" not in ended.stderr
    assert files() == before


def test_events_are_all_that_standard_output_carries(result):
    ended = cartodiff("--events", "refine", result, "--mmu=50px")
    *progress, finished = map(decode, ended.stdout.splitlines())
    assert {type(event) for event in progress} == {Progress}
    assert isinstance(finished, Finished) and finished.figures["objects"] == 2


def test_serve_answers_job_after_job_and_survives_a_bad_one(result):
    jobs = [CountJob(str(result), mmu="50px").arguments(), 7, CountJob(str(result)).arguments()]
    with start("serve") as engine:
        answers = []
        for job in jobs:
            print(json.dumps(job), file=engine.stdin, flush=True)
            answers.append(decode(engine.stdout.readline()))
    assert [answers[0].figures["objects"], answers[2].figures["objects"]] == [2, 1]
    assert isinstance(answers[1], Failed) and engine.returncode == 0


def test_closing_standard_input_cancels_a_training(town, tmp_path):
    inputs = ["--map", town.map, "--image", town.before, "--out", tmp_path / "model.onnx"]
    with start(
        "--events", "train", *inputs, "--steps=900", "--network=facnn", "--width=4"
    ) as engine:
        next(line for line in engine.stdout if isinstance(decode(line), Learning))
        engine.stdin.close()
        assert engine.wait(timeout=60) == 130
    assert not (tmp_path / "model.onnx").exists()


def test_doctor_trains_and_updates_without_any_network(tmp_path):
    offline = {"HF_HUB_OFFLINE": "1", "XDG_CACHE_HOME": str(tmp_path), "CARTODIFF_WEIGHTS": ""}
    ended = cartodiff("doctor", env=os.environ | offline)
    assert ended.returncode == 0 and "ONNX Runtime" in ended.stderr
    assert re.search(r"found and wrote [1-9]\d* change", ended.stderr)
    assert ended.stdout.startswith("The engine works. It trains on the ")


def test_the_demo_trains_scores_and_draws_without_any_network(tmp_path):
    offline = {"HF_HUB_OFFLINE": "1", "XDG_CACHE_HOME": str(tmp_path), "CARTODIFF_WEIGHTS": ""}
    ended = cartodiff(
        "demo", "--out", tmp_path / "demo", "--minutes=0.05", env=os.environ | offline
    )
    assert "the demo trains from scratch" in " ".join(ended.stderr.split())
    assert ended.returncode == 0 and "of the town's 36 true changes" in ended.stdout
    written = {path.name for path in (tmp_path / "demo").iterdir()}
    assert {"preview.png", "demo.qgs", "result"} <= written
