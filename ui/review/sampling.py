"""Labelling the blind accuracy sample.

Nothing that was detected shows in the panes. The main canvas, which does show it, stays put.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

from qgis.core import QgsCoordinateReferenceSystem, QgsGeometry, QgsPointXY, QgsRectangle
from qgis.PyQt.QtCore import pyqtSignal
from qgis.PyQt.QtWidgets import (
    QGridLayout,
    QPushButton,
    QSpinBox,
    QWidget,
)

from ...core.contract import sample as samples
from ...core.contract.jobs.report import DEFAULT_POINTS, MAX_POINTS, MIN_POINTS, SampleJob
from ...core.contract.kinds import kinds_in
from ...core.contract.sample import Answer, Point, Sample
from ..forms.fields import fill_column, plain_label
from .panels.keys import Bindings
from .panels.parts import Remaining, Scrolling, answer_button, heading, row_of, tool_button
from .pictures.panes import Mark, Panes, mark
from .state.matching import moved
from .state.session import ReviewSession
from .state.wording import OUTLINE_COLOUR

_KEYS = {
    samples.UNCHANGED: ("1", "#1f9d55"),
    samples.MAP_WRONG: ("2", "#2b7bd6"),
    samples.CHANGED: ("3", "#d6453d"),
    samples.UNSURE: ("4", "#7d8590"),
}
# By a class's position in the legend. F, M, O and Z have other uses.
_CLASS_KEYS = "".join(("QWERT", "ASDG", "XCVB", "YUIP", "HJKL", "N56789"))
_PURPOSE = (
    "The queue cannot show what was missed. A random sample that includes unchanged land can. "
    "You label each point without seeing what was detected there, and the report gives areas "
    "and accuracies with 95% intervals."
)


class SamplePage(QWidget):
    """Points come in their drawn order, and none can be skipped. `wanted` carries a job to run."""

    wanted = pyqtSignal(object)

    def __init__(self, panes: Panes, press: Callable[[str], object]) -> None:
        super().__init__()
        self._panes, self._press = panes, press
        self._folder, self._reviewer = Path(), ""
        self.sample: Sample | None = None
        self.point: Point | None = None
        self._answers: dict[str, Answer] = {}
        self.title, self.left = heading(), Remaining()
        self.points = QSpinBox()
        self.points.setRange(MIN_POINTS, MAX_POINTS)
        self.points.setValue(DEFAULT_POINTS)
        self.points.setSuffix(" points")
        self.draw_button = QPushButton("Draw the Sample")
        self.draw_button.clicked.connect(lambda: self._ask(self.points.value()))
        undo = tool_button("Z", "Undo", "Take back your last label.", partial(press, "Z"))
        self.estimate = tool_button("", "Estimates So Far", "From the labels given.", self._ask)
        self._start = row_of(self.points, self.draw_button, None)
        self._progress = row_of(self.left, undo, self.estimate, spacing=8)
        self._purpose = plain_label(_PURPOSE)
        self._buttons = Scrolling(QWidget())
        parts = self.title, self._purpose, self._start, self._buttons, self._progress
        fill_column(self, *parts, grow=self._buttons)

    def bindings(self) -> Bindings:
        keys = {key: partial(self._label, answer) for key, answer in self._answers.items()}
        return {**keys, **dict.fromkeys(("Z", "Ctrl+Z"), self._undo)}

    def open(self, session: ReviewSession) -> None:
        self._folder, self._reviewer = session.folder, session.reviewer
        self._panes.show_nothing("")
        self.sample = samples.newest_sample(session.folder)
        self._show(None)

    def _ask(self, points: int = DEFAULT_POINTS) -> None:
        self.wanted.emit(SampleJob(str(self._folder), points))

    def _label(self, answer: Answer) -> None:
        if self.sample is not None and self.point is not None:
            samples.store_label(self.sample, self.point, answer, reviewer=self._reviewer)
            self._show(None)

    def _undo(self) -> None:
        if self.sample is not None:
            self._show(samples.undo_label(self.sample, reviewer=self._reviewer))

    def _show(self, point: Point | None) -> None:
        sample, self._answers = self.sample, {}
        for part in (self._purpose, self._start):
            part.setVisible(sample is None)
        self._progress.setVisible(sample is not None)
        buttons = QWidget()
        if sample is None:
            self.point = None
            self.title.setText("How good is the result?")
            self._panes.show_nothing("There is no sample yet.")
        else:
            labels, total = samples.read_labels(sample), len(sample.points)
            self.point = point or samples.next_point(sample, labels)
            self.left.show_count(total - len(labels), total)
            if self.point is None:
                self.title.setText("All points are labelled.")
                self._panes.show_nothing("The report now has the estimates.")
            else:
                self._show_point(sample, self.point)
                self._offer(sample, self.point, QGridLayout(buttons))
        # One of the old buttons may be in the middle of its click.
        if (old := self._buttons.takeWidget()) is not None:
            old.setParent(self)
            old.deleteLater()
        self._buttons.setWidget(buttons)

    def _show_point(self, sample: Sample, point: Point) -> None:
        names = {each.value: each.name for each in sample.legend.classes}
        old = names.get(point.old_class, point.old_class)
        self.title.setText(
            f"The old map has {old} here." if old else "What happened in the square?"
        )
        coming = (point, *sample.points[point.number : point.number + 2])
        here, *ahead = (self._square(sample, each, sample.view_m).boundingBox() for each in coming)
        self._panes.show_place(here)
        self._panes.prepare(ahead)
        self._panes.set_marks(_sights(self._square(sample, point, sample.size_m), here))

    def _square(self, sample: Sample, point: Point, side_m: float) -> QgsGeometry:
        box = QgsRectangle.fromCenterAndSize(QgsPointXY(point.x, point.y), side_m, side_m)
        crs, scene = QgsCoordinateReferenceSystem.fromWkt(sample.crs_wkt), self._panes.scene
        return moved(QgsGeometry.fromRect(box), crs, scene.crs if scene else crs)

    def _offer(self, sample: Sample, point: Point, grid: QGridLayout) -> None:
        class_keys = dict(zip((each.value for each in sample.legend.classes), _CLASS_KEYS))
        if kinds := kinds_in(sample.legend):
            # No damage is 1, so the levels of damage have the keys that they have in the queue.
            class_keys = {kind.value: str(key) for key, kind in enumerate(kinds, 2)}
        offered = []
        for answer in samples.answers(sample, point):
            key, colour = _KEYS[answer.kind]
            if answer.new_class is not None:
                key, colour = class_keys.get(answer.new_class, ""), answer.colour or colour
            elif answer.kind == samples.UNSURE and kinds:
                key = str(max(len(kinds) + 2, int(key)))
            name = key or f"class {answer.new_class}"
            self._answers[name] = answer
            button = answer_button(key, answer.title, colour, partial(self._press, name))
            button.setStyleSheet("text-align: left; padding-left: 8px")
            lettered = answer.new_class is not None and not kinds
            offered.append((lettered, "" if lettered else key, button))
        for position, (*_, button) in enumerate(sorted(offered, key=lambda each: each[:2])):
            grid.addWidget(button, *divmod(position, 2))
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(4)
        grid.setRowStretch(grid.rowCount(), 1)


def _sights(square: QgsGeometry, view: QgsRectangle) -> list[Mark]:
    """The square, and four hairs that point at it and leave it clear."""
    centre, gap = view.center(), square.boundingBox().width() / 2 + view.width() / 40
    hairs = [
        [
            QgsPointXY(centre.x() + dx * d, centre.y() + dy * d)
            for d in (gap, gap + view.width() / 12)
        ]
        for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1))
    ]
    lines = (QgsGeometry.fromPolylineXY(hair) for hair in hairs)
    return [mark(square, OUTLINE_COLOUR, 1.5), *(mark(line, OUTLINE_COLOUR) for line in lines)]
