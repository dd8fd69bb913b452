"""Run the demo scene and show it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from qgis.core import QgsProject, QgsReferencedRectangle
from qgis.gui import QgisInterface

from ...core.contract.events import Finished
from ...core.contract.jobs.tools import DemoJob
from ...core.contract.results import RUN
from ..engine.location import data_folder
from ..forms.fields import plain_label
from ..launch import DEMO_RESULT
from ..layers.files import layer_file
from ..layers.inputs import JobInputs
from .job import JobDialog


class DemoDialog(JobDialog):
    """It has nothing to ask, so it starts as it opens, unless it would replace an earlier one."""

    def __init__(self, iface: QgisInterface) -> None:
        super().__init__(iface, "Demo", "demo", "Run the Demo")
        self.page.add(
            plain_label(
                "The demo draws a small town at two dates, with a map of the first. Cartodiff "
                "learns from that map, finds what has changed, and is scored against the known "
                "changes. The layers are added to this project."
            )
        )

    def present(self) -> None:
        super().present()
        if not (data_folder() / "demo" / DEMO_RESULT / RUN).exists():
            self.start()
        elif not self.running:
            text = "Running the demo again replaces its map, with any edits that you have saved."
            self.status.say("note", text)

    def job(self, inputs: JobInputs) -> DemoJob:
        return DemoJob(out=str(data_folder() / "demo"))

    def offers(self, finished: Finished) -> dict[str, Callable[[], None]]:
        return self.result_offers(Path(finished.output, DEMO_RESULT))

    def report_success(self, finished: Finished) -> None:
        # The rest of the summary says which files to open, and they are open already.
        super().report_success(replace(finished, summary=finished.summary.partition(" See ")[0]))

    def job_finished(self, finished: Finished) -> None:
        self.hide()
        image, canvas = Path(finished.output, "after.tif"), self.iface.mapCanvas()
        project = QgsProject.instance()
        files = [layer_file(layer) for layer in project.mapLayers().values()]
        alone = all(file and image.parent in file.parents for file in files)
        for layer in project.mapLayers().values():
            if layer_file(layer) == image:
                # A new project is in degrees, in which the town would look squashed.
                if alone or not project.crs().isValid():
                    project.setCrs(layer.crs())
                canvas.setReferencedExtent(QgsReferencedRectangle(layer.extent(), layer.crs()))
                canvas.refresh()
