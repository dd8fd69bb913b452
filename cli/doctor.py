"""The self-test: the land-cover method in miniature, on a corner of the demo town."""

from __future__ import annotations

import platform
import tempfile
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.contract import VERSION, results
from ..core.contract.errors import UserError, is_out_of_memory
from ..core.contract.events import Event, Finished, Notice, Progress
from ..core.contract.jobs.land_cover import DetectJob
from ..core.contract.jobs.report import ReportJob
from ..core.contract.jobs.review import ReviewJob
from ..core.contract.jobs.tools import DoctorJob
from ..core.contract.jobs.update import UpdateJob
from ..core.contract.units import counted
from ..core.reporting import Advance, Reporter, part_of
from .commands import run_job

_TESTING = "Testing the engine"
_SIDE_PX, _STEPS = 256, 2


def run(job: DoctorJob, reporter: Reporter) -> Finished:
    figures = {"cartodiff": f"{VERSION} on Python {platform.python_version()}"}
    reporter.expect({_TESTING: 30})
    with (
        reporter.stage(_TESTING) as advance,
        tempfile.TemporaryDirectory(prefix="cartodiff-", ignore_cleanup_errors=True) as scratch,
    ):
        folder = Path(scratch)
        with _step("loading its libraries"):
            figures |= _libraries()
        advance(0.2)
        with _step("detect"):
            _detect(folder, _listener(reporter, part_of(advance, 0.2, 0.9)))
        with _step("review and update"):
            changes = _update(folder)
        with _step("report"):
            run_job(ReportJob(str(folder / "result")))
        trains_on, runs_on = _devices(folder / "result")
    figures["training"] += f" on the {trains_on}"
    figures["models"] += f" on the {runs_on}"
    figures["job"] = f"trained, found and wrote {counted(changes, 'change')}, and reported"
    for name, text in figures.items():
        reporter.say(f"{name.capitalize()}: {text}")
    summary = f"The engine works. It trains on the {trains_on}, and runs models on the {runs_on}."
    return Finished(summary, "", figures)


@contextmanager
def _step(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if is_out_of_memory(error):
            raise
        raise UserError(
            f"The engine's test failed in {name} ({type(error).__name__}: {error}).",
            "Install the engine again, in a new environment.",
            traceback.format_exc(),
        ) from error


def _listener(reporter: Reporter, advance: Advance) -> Callable[[Event], None]:
    """So short a training has much to warn of. Only what it says of the GPU holds for others."""

    def hear(event: Event) -> None:
        if isinstance(event, Progress):
            advance(event.fraction)
        elif isinstance(event, Notice) and "The GPU" in event.text:
            reporter.tell([event])

    return hear


def _libraries() -> dict[str, str]:
    import pyogrio
    import rasterio
    import shapely
    import torch

    from ..core.inference import runtime

    return {
        "rasters": f"rasterio {rasterio.__version__}, GDAL {rasterio.__gdal_version__}",
        "vectors": f"pyogrio {pyogrio.__version__}, shapely {shapely.__version__}",
        "training": f"torch {torch.__version__}",
        "models": f"ONNX Runtime {runtime.VERSION}",
    }


def _detect(folder: Path, listener: Callable[[Event], None]) -> None:
    """With the default network, whose speed decides on the GPU. Nothing is downloaded."""
    from ..core.demo.scene import write_scene

    scene = write_scene(folder, size_px=(_SIDE_PX, _SIDE_PX))
    job = DetectJob(
        map=str(scene.map),
        before=str(scene.before),
        after=str(scene.after),
        out=str(folder / "result"),
        steps=_STEPS,
        from_scratch=True,
        keep_dates=True,
        # So low that even this model gives changes to write.
        threshold=0.02,
        mmu="20m2",
    )
    run_job(job, listener)


def _update(folder: Path) -> int:
    result = str(folder / "result")
    run_job(ReviewJob(result, accept_above=0.0))
    return int(run_job(UpdateJob(result, out=str(folder / "updated.gpkg"))).figures["changes"])


def _devices(result: Path) -> tuple[str, str]:
    from ..core.inference.runtime import describe_device

    record = results.read_run(result)
    assert record.model is not None
    gpus = {"cuda": "GPU (CUDA)", "mps": "GPU (MPS)"}
    return gpus.get(record.model.training.device or "", "CPU"), describe_device(record.device)
