"""A change that was not found: the engine proposes it for a click, or the user draws it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from qgis.core import QgsGeometry, QgsPointXY
from qgis.gui import QgsMapCanvas, QgsMapToolEmitPoint
from qgis.PyQt.QtCore import QObject, Qt, pyqtSignal

from ....core.contract import kinds, results
from ....core.contract import verdicts as words
from ....core.contract.errors import UserError
from ....core.contract.events import Failed, Finished
from ....core.contract.jobs.review import ProposeJob
from ...engine.server import EngineServer
from ..panels.card import VerdictCard
from ..pictures.scene import SceneLayers
from ..state.choices import Choice
from ..state.details import Details, Outline
from ..state.items import Item, geometry_of
from ..state.matching import moved
from ..state.session import ReviewSession
from .history import MendingHistory


class Missed:
    """Until it has a verdict, its `item` is in no queue, and only the draft has its outlines."""

    def __init__(self, session: ReviewSession, scene: SceneLayers, card: VerdictCard) -> None:
        self._session, self._scene, self._card = session, scene, card
        self.item = Item(words.DRAWN, None, kinds.BUILDING.value * session.grading, "", 0, None)
        self.history = MendingHistory(session)
        self.class_chosen = False
        self.made: list[Item] = []

    def with_classes(self, details: Details, seen: str | None = None) -> Details:
        """The old class is the map's. The new one is `seen`, or else the classification's."""
        if self._session.grading or not details.outlines:
            return details
        shape = geometry_of(details.outlines[0].wkb)
        if not self._session.kinds:
            self.item.from_class = self._scene.class_at(results.MAP_RASTER, shape)
            seen = self._scene.class_at(results.CLASSIFICATION, shape) if seen is None else seen
        others = self._other_classes()
        known = seen if seen and seen in others else "" if others[1:] else "".join(others)
        return details if self.class_chosen else replace(details, to_class=known)

    def finish(self, choice: Choice, details: Details) -> list[Item]:
        """An item for each outline, ready for the verdict. None if the user names no class."""
        session, earlier = self._session, self.item.from_class
        if not accepts(choice):
            raise UserError(f"Nothing can be drawn as “{choice.title}”.", "Esc drops it.")
        later: str | None = choice.to_class or details.to_class
        if later in ("", earlier) and not all(each.to_class for each in details.outlines):
            later = self._other_class()
        items = []
        for wkb, own_class in details.outlines if later is not None else ():
            shape, to_class = geometry_of(wkb), own_class or later or ""
            if not session.kinds:
                earlier = self._scene.class_at(results.MAP_RASTER, shape)
            area_m2 = session.matcher.area_m2(shape)
            items.append(Item(words.DRAWN, None, earlier, to_class, area_m2, None, wkb=wkb))
            session.drafts[items[-1]] = Details(to_class, details.note)
        self.made += items
        return items

    def _other_classes(self) -> list[str]:
        classes = self._session.kinds or self._session.legend.classes
        return [each.value for each in classes if each.value != self.item.from_class]

    def _other_class(self) -> str | None:
        classes = self._session.kinds or self._session.legend.classes
        if len(others := self._other_classes()) < 2:
            return "".join(others)
        return self._card.ask_for_class(classes, not_value=self.item.from_class)


def accepts(choice: Choice) -> bool:
    return choice.verdict in words.ACCEPTING and choice.to_class != kinds.NO_BUILDING.value


class Proposals(QObject):
    """Asks the engine what lies at a point. `clicked` carries one from the main canvas.

    It has an engine of its own, as the queue's is busy for seconds at a time.
    """

    clicked = pyqtSignal(object)
    failed = pyqtSignal(str)

    def __init__(
        self, parent: QObject, canvas: QgsMapCanvas, session: ReviewSession, scene: SceneLayers
    ) -> None:
        super().__init__(parent)
        self._canvas, self._session, self._scene = canvas, session, scene
        self._server = EngineServer(self)
        self._awaited: ProposeJob | None = None
        self._tool: QgsMapToolEmitPoint | None = None
        self._earlier_tool = None

    @property
    def busy(self) -> bool:
        return self._awaited is not None

    @property
    def listening(self) -> bool:
        return self._tool is not None

    def listen(self) -> None:
        """Take the next click on the main canvas."""
        if self._tool is None:
            self._tool = QgsMapToolEmitPoint(self._canvas)
            self._tool.canvasClicked.connect(self._click)
        if self._canvas.mapTool() is not self._tool:
            self._earlier_tool = self._canvas.mapTool()
            self._canvas.setMapTool(self._tool)

    def ask(
        self, at: complex, to_class: str, answer: Callable[[Sequence[Outline], str], None]
    ) -> None:
        """`answer` gets the outline and its class, unless something else is done meanwhile."""
        point = QgsGeometry.fromPointXY(QgsPointXY(at.real, at.imag))
        point = moved(point, self._scene.crs, self._session.crs)
        if not point.isEmpty():
            x, y = point.asPoint().x(), point.asPoint().y()
            job = self._awaited = ProposeJob(str(self._session.folder), x, y, to_class or None)
            self._server.ask(job, partial(self._hear, job, answer))

    def forget(self) -> None:
        tool, self._tool, self._awaited = self._tool, None, None
        if tool is not None:
            if self._canvas.mapTool() is tool and self._earlier_tool is not None:
                self._canvas.setMapTool(self._earlier_tool)
            self._canvas.unsetMapTool(tool)
            tool.deleteLater()

    def stop(self) -> None:
        """The engine is ended, so that it has no file open."""
        self.forget()
        self._server.stop()

    def _click(self, at: QgsPointXY, button: Qt.MouseButton) -> None:
        shown, ground = self._canvas.mapSettings().destinationCrs(), self._scene.crs
        point = moved(QgsGeometry.fromPointXY(at), shown if shown.isValid() else ground, ground)
        if button == Qt.MouseButton.LeftButton and not point.isEmpty():
            self.clicked.emit(complex(point.asPoint().x(), point.asPoint().y()))

    def _hear(
        self,
        job: ProposeJob,
        answer: Callable[[Sequence[Outline], str], None],
        ending: Finished | Failed,
    ) -> None:
        if job is not self._awaited:
            return
        self._awaited = None
        if isinstance(ending, Failed):
            self.failed.emit(ending.message)
        else:
            answer([Outline(bytes.fromhex(ending.figures["wkb"]))], ending.figures["to_class"])
