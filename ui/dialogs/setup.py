"""Set up the engine with one click, name a Python of one's own, or make an offline bundle."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

from qgis.gui import QgisInterface, QgsFileWidget
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QFormLayout, QRadioButton, QWidget

from ...core.contract.builds import BUILDS, Build, describe_size
from ...core.contract.bundles import BUNDLING, BundleJob, build_in, write_bundle
from ...core.contract.errors import UserError
from ...core.contract.events import Failed, Finished, Listener, Progress
from ...core.contract.jobs.tools import DoctorJob
from ...core.contract.weights import RESNET18, all_weights
from ..engine import location, machine
from ..engine.child import IsCancelled
from ..engine.install import install_engine
from ..engine.network import reporting, with_network
from ..engine.run import run_job
from ..engine.task import Work
from ..forms import fields
from ..forms.fields import add_row, plain_label
from .job import JobDialog

_ZIP = "Offline bundle (*.zip)"


class SetupDialog(JobDialog):
    def __init__(self, iface: QgisInterface) -> None:
        super().__init__(iface, "Set Up the Engine", "setup", "Set Up")
        self._waiting: JobDialog | None = None
        self._chosen: Path | None = None
        self._changes_engine = False
        self.state = plain_label()
        self.automatic = QRadioButton("Set it up for me")
        self.own = QRadioButton("Use a Python that already has the libraries")
        self.export = QRadioButton("Make an offline bundle for another computer")
        self._parts = {
            self.automatic: self._automatic_part(),
            self.own: self._own_part(),
            self.export: self._export_part(),
        }
        self.page.add(
            plain_label(
                "Cartodiff does its work in a Python of its own, so QGIS's packages and your other "
                "plugins are never touched. This is needed once, and needs no administrator."
            )
        )
        for choice, part in self._parts.items():
            self.page.add(choice)
            self.page.add(part)
            choice.toggled.connect(self._follow)
        self.page.add(self.state)
        self.test_button = self.add_button("Test", self.test)
        self.test_button.setToolTip("Run the self-test of the engine that is in use.")
        self.gpu.toggled.connect(self._follow)
        self.bundle.fileChanged.connect(self._follow)
        self.rejected.connect(self._forget_waiting)

    def present_for(self, waiting: JobDialog) -> None:
        """Open on behalf of a dialog, whose job starts when the engine is ready."""
        self._waiting = waiting
        self.present()

    def present(self) -> None:
        super().present()
        self._follow()

    def refresh(self) -> None:
        chosen = location.chosen_python()
        (self.own if chosen else self.automatic).setChecked(True)
        self.python.setFilePath(str(chosen or ""))

    def start(self) -> None:
        self._chosen, self._changes_engine = None, not self.export.isChecked()
        try:
            if self.own.isChecked():
                self._chosen = Path(fields.required_path(self.python, "Python"))
                work: Work = partial(_self_test, self._chosen)
            elif self.export.isChecked():
                out = fields.required_path(self.out, "Save as")
                work = partial(_make_bundle, BundleJob(self.platform.currentData(), out))
            else:
                folder = location.engines_folder()
                work = partial(install_engine, folder, self._offer().build, self._bundle())
        except UserError as error:
            self.report_mistake(error)
        else:
            self.run_in_background(work)

    def test(self) -> None:
        try:
            python = location.engine_python()
        except UserError as error:
            self.report_mistake(error)
        else:
            self._changes_engine = False
            self.run_in_background(partial(_self_test, python))

    def follow_running(self) -> None:
        super().follow_running()
        self._follow()

    def job_finished(self, finished: Finished) -> None:
        if not self._changes_engine:
            return
        location.choose_python(self._chosen)
        self._follow()
        waiting, self._waiting = self._waiting, None
        if waiting is not None:
            self.accept()
            waiting.resume()

    def _bundle(self) -> Path | None:
        path = fields.optional_path(self.bundle)
        return Path(path) if path else None

    def _offer(self) -> machine.Offer:
        computer, bundle = machine.this_machine(), self._bundle()
        machine.check_folder(location.engines_folder(), computer)
        if bundle is not None:
            return machine.offer_of(build_in(bundle), computer)
        return machine.offer_for(computer, gpu=self.gpu.isChecked())

    def _automatic_part(self) -> QWidget:
        part, form = _indented_form()
        self.plan = plain_label()
        self.gpu = QCheckBox("Use the graphics card")
        self.gpu.setChecked(True)
        self.bundle = fields.path_box(
            QgsFileWidget.StorageMode.GetFile,
            "Choose an Offline Bundle",
            "The internet, or choose an offline bundle",
        )
        self.bundle.setFilter(_ZIP)
        form.addRow(self.plan)
        form.addRow(self.gpu)
        add_row(form, "Install from", self.bundle)
        return part

    def _own_part(self) -> QWidget:
        part, form = _indented_form()
        self.python = fields.path_box(QgsFileWidget.StorageMode.GetFile, "Choose a Python")
        hint = "Those in the plugin's requirements.txt. Nothing is installed into this Python."
        form.addRow(plain_label(hint, quiet=True))
        add_row(form, "Python", self.python)
        return part

    def _export_part(self) -> QWidget:
        part, form = _indented_form()
        self.platform = QComboBox()
        weights = sum(file.size_bytes for file in all_weights())
        for build in BUILDS.values():
            size = describe_size(build.download_bytes + weights)
            self.platform.addItem(f"{build.title}: {size}", build.name)
        self.out = fields.path_box(QgsFileWidget.StorageMode.SaveFile, "Save the Bundle As")
        self.out.setFilter(_ZIP)
        add_row(form, "For", self.platform)
        add_row(form, "Save as", self.out)
        return part

    def _follow(self) -> None:
        overridden = bool(os.environ.get(location.VARIABLE))
        for choice, part in self._parts.items():
            choice.setEnabled(choice is self.export or not overridden)
            part.setEnabled(choice.isEnabled())
            part.setVisible(choice.isChecked())
        possible = self._describe_plan() or not self.automatic.isChecked()
        allowed = self.export.isChecked() or not overridden
        self.run_button.setEnabled(possible and allowed and not self.running)
        try:
            python = location.engine_python()
            why = f", as {location.VARIABLE} says" if overridden else ""
            self.state.setText(f"The engine runs in {python}{why}.")
        except UserError as error:
            python = None
            self.state.setText(error.cause)
        self.test_button.setVisible(python is not None and not self.running)
        verb = "Repair" if location.ready_python(location.engines_folder()) else "Set Up"
        verb = "Test and Use" if self.own.isChecked() else verb
        self.run_button.setText("Make Bundle" if self.export.isChecked() else verb)
        self.page.fit_window()

    def _describe_plan(self) -> bool:
        """Says whether there is one."""
        try:
            offer, computer = self._offer(), machine.this_machine()
        except UserError as error:
            self.plan.setText(str(error))
            self.gpu.hide()
            return False
        offline = self._bundle() is not None
        choice = machine.offer_for(computer).build != machine.offer_for(computer, gpu=False).build
        self.gpu.setVisible(choice and not offline)
        source = "Nothing is downloaded." if offline else _describe_download(offer.build)
        room = f"{describe_size(offer.build.disk_bytes)} in {location.engines_folder()}"
        self.plan.setText(f"{offer.devices}\n\n{source} The engine takes about {room}.")
        return True

    def _forget_waiting(self) -> None:
        if not self.running:
            self._waiting = None


def _self_test(python: Path, listener: Listener, is_cancelled: IsCancelled) -> Finished | Failed:
    listener(Progress("Testing the engine", 0.0, 0.0))
    return run_job(python, DoctorJob(), listener, is_cancelled)


def _make_bundle(job: BundleJob, listener: Listener, is_cancelled: IsCancelled) -> Finished:
    on_progress = reporting(BUNDLING, listener, is_cancelled)
    return with_network(lambda get: write_bundle(job, get, on_progress))


def _describe_download(build: Build) -> str:
    hosts = dict.fromkeys(str(urlsplit(file.address).hostname) for file in build.files)
    weights = RESNET18.download
    return (
        f"Python, PyTorch, ONNX Runtime, rasterio and others are downloaded from "
        f"{', '.join(hosts)}: {describe_size(build.download_bytes)}. The first training fetches "
        f"{describe_size(weights.size_bytes)} more from {urlsplit(weights.address).hostname}."
    )


def _indented_form() -> tuple[QWidget, QFormLayout]:
    part = QWidget()
    form = fields.form_in(part)
    form.setContentsMargins(24, 0, 0, 8)
    return part, form
