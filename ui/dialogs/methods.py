"""What the dialogs that detect and train share: a choice of method, and a form for each."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qgis.core import QgsProject, QgsSettings
from qgis.gui import QgisInterface
from qgis.PyQt.QtCore import QEvent, pyqtSignal
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtWidgets import (
    QButtonGroup,
    QFrame,
    QGridLayout,
    QRadioButton,
    QWidget,
)

from ...core.contract.methods import METHODS
from ...core.contract.options import Job
from ..forms.fields import fill_column, plain_label
from ..forms.remembered import kept_layers
from ..layers.guesses import guess_layers, suggest_method
from ..layers.inputs import JobInputs
from .job import JobDialog

_STYLE = "#card {{ border: 1px solid palette({}); border-radius: 4px; background: {}; }}"


class MethodDialog(JobDialog):
    """A subclass gives `make_form`. A form is made when its method is first chosen."""

    def __init__(
        self, iface: QgisInterface, title: str, name: str, jobs: Mapping[str, type[Job]]
    ) -> None:
        self.form: Any = None
        super().__init__(iface, title, name, title)
        self._jobs, self._last_key = jobs, f"cartodiff/{name}/method"
        self._forms: dict[str, Any] = {}
        self._fresh: set[str] = set()
        # With only one method, there is nothing to choose.
        self._only = self._picked = None if len(jobs) > 1 else next(iter(jobs))
        self.chooser = MethodChooser(jobs)
        self.chooser.picked.connect(self._pick)
        self.page.add(self.chooser)
        self.chooser.setVisible(self._only is None)
        QgsProject.instance().cleared.connect(self._forget_pick)
        QgsProject.instance().readProject.connect(self._follow_project)

    def make_form(self, job: Any) -> Any:
        raise NotImplementedError

    def refresh(self) -> None:
        """Open on the method that was picked or last run with these layers, or else suits them."""
        self._fresh.clear()
        last = self._jobs.get(QgsSettings().value(self._last_key, "", type=str))
        if self._picked is not None:
            self._show(self._picked)
        elif last is not None and kept_layers(f"{last.command}/data"):
            self._show(last.method)
        else:
            self._show(*suggest_method(guess_layers(QgsProject.instance())))

    def job(self, inputs: JobInputs) -> Job:
        job: Job = self.form.job(inputs)
        return job

    def job_started(self) -> None:
        self.form.remember()
        QgsSettings().setValue(self._last_key, self.form.method.name)
        self.curve.reference = "the map" if self.form.method.has_map else "the labels"

    def follow_running(self) -> None:
        super().follow_running()
        # The output may exist now.
        self.form.announce()

    def changeEvent(self, event: QEvent) -> None:  # noqa: N802
        """Layers may have been added, or buildings graded, while the user was elsewhere."""
        if event.type() == QEvent.Type.ActivationChange and self.form is not None:
            self.form.announce()
        super().changeEvent(event)

    def follow_form(self) -> None:
        self.run_button.setText(self.form.verb)
        self.page.fit_window()

    def _pick(self, method: str) -> None:
        previous, self._picked = self.form, method
        self._show(method)
        self.form.take_images(previous)
        self.status.say("note", "")
        self.curve.hide()

    def _forget_pick(self) -> None:
        self._picked = self._only

    def _follow_project(self) -> None:
        """Or an open dialog would hold whichever layers were loaded first."""
        if self.isVisible() and not self.running:
            self.refresh()

    def _show(self, method: str, reason: str = "") -> None:
        if method not in self._forms:
            self._forms[method] = self.make_form(self._jobs[method])
            self._forms[method].changed.connect(self.follow_form)
            self.page.add(self._forms[method])
        self.form = self._forms[method]
        if method not in self._fresh:
            self._fresh.add(method)
            self.form.refresh()
        for form in self._forms.values():
            form.setVisible(form is self.form)
        self.chooser.show_method(method, reason)
        self.follow_form()


class _MethodCard(QFrame):
    def __init__(self, job: type[Job]) -> None:
        super().__init__()
        title, needs = METHODS[job.method].title, METHODS[job.method].needs
        self.button = QRadioButton(title)
        self.button.setAccessibleDescription(needs)
        font = self.button.font()
        font.setBold(True)
        self.button.setFont(font)
        below = plain_label(needs, quiet=True)
        fill_column(self, self.button, below, grow=below, spacing=1).setContentsMargins(7, 5, 4, 5)
        self.setObjectName("card")
        self.setToolTip("".join(f"<p>{part}</p>" for part in job.explanation.splitlines()))
        self.button.toggled.connect(self._mark)
        self._mark(False)

    def mousePressEvent(self, event: QMouseEvent) -> None:  # noqa: N802
        self.button.click()

    def _mark(self, chosen: bool) -> None:
        colours = ("highlight", "palette(base)") if chosen else ("mid", "transparent")
        self.setStyleSheet(_STYLE.format(*colours))


class MethodChooser(QWidget):
    """`picked` carries the method that the user has clicked."""

    picked = pyqtSignal(str)

    def __init__(self, jobs: Mapping[str, type[Job]]) -> None:
        super().__init__()
        self.buttons: dict[str, QRadioButton] = {}
        self.reason = plain_label(quiet=True)
        group, layout = QButtonGroup(self), QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 2)
        for column, method in enumerate(own for own in METHODS if own in jobs):
            card = _MethodCard(jobs[method])
            card.button.clicked.connect(lambda _on, method=method: self.picked.emit(method))
            group.addButton(card.button)
            layout.addWidget(card, 0, column)
            layout.setColumnStretch(column, 1)
            self.buttons[method] = card.button
        layout.addWidget(self.reason, 1, 0, 1, len(METHODS))

    def show_method(self, method: str, reason: str) -> None:
        self.buttons[method].setChecked(True)
        self.reason.setText(reason)
        self.reason.setVisible(bool(reason))
