"""From the edit buffer to the user's Save: one transaction, a last check, and the journal.

QGIS commits a buffer in up to three transactions, and overwrites what others have saved meanwhile.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from qgis.core import (
    Qgis,
    QgsDataSourceUri,
    QgsGeometry,
    QgsTransaction,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QObject, QTimer

from ...core.contract import journal
from ...core.contract.edits import DELETE, INSERT, UPDATE, EditList, Row
from ...core.contract.errors import UserError
from ...core.contract.units import counted
from ..layers.files import layer_file
from .planning import check_layer, tolerance_in
from .rows import LayerRows, geometry_in
from .writing import BufferedEdits, edited_since, undo_step, write_into

# Takes the kind of a message (done, warning or failed), its text and its details.
Tell = Callable[[str, str, str], None]

_KEYS_NAMED = 20
_waiting: dict[str, PendingEdits] = {}


class OutdatedEditsError(UserError):
    """The layer has changed since the edits were planned."""


def apply_edits(layer: QgsVectorLayer, folder: Path, edits: EditList, tell: Tell) -> PendingEdits:
    """Put the edits into the buffer, as one undo step. `tell` hears how saving them goes."""
    check_layer(layer, folder)
    layer.reload()
    if edited_since(layer, edits.edits):
        raise OutdatedEditsError(
            f"Someone has edited “{layer.name()}” since the preview, so nothing was written.",
            "Try again.",
        )
    if earlier := _waiting.get(layer.id()):
        earlier.abandon()
    title = f"Cartodiff: {'apply' if edits.undoes is None else 'undo'} {folder.name}"
    editing = layer.isEditable()
    try:
        with undo_step(layer, title):
            write_into(layer, edits)
            entry = journal.begin(folder, edits)
    except UserError:
        if not editing:
            layer.rollBack()
        raise
    pending = _waiting[layer.id()] = PendingEdits(layer, folder, entry, title, tell)
    return pending


def describe_edits(edits: EditList) -> str:
    added, changed, deleted = map(edits.count, (INSERT, UPDATE, DELETE))
    return f"{counted(added, 'feature')} added, {changed:,} changed and {deleted:,} deleted"


def limits_of(layer: QgsVectorLayer) -> str:
    """What cannot be promised for this layer. It is empty for GeoPackage and PostGIS."""
    if _saved_with_its_group(layer):
        return (
            "This project saves layers in buffered transaction groups. There, what someone else "
            "saves between your Apply and your Save is not noticed, so save at once."
        )
    if QgsTransaction.supportsTransaction(layer) or layer.providerType() == "memory":
        return ""
    text = "This format has no transactions: a Save that fails or is cut off may write only a part."
    if not layer.primaryKeyAttributes():
        text += " An undo restores the features, but not their numbers."
    return f"{text} Keep a backup."


class PendingEdits(QObject):
    """Watches one undo step until it is saved or discarded, even if the dialog is closed."""

    def __init__(
        self,
        layer: QgsVectorLayer,
        folder: Path,
        entry: journal.JournalEntry,
        title: str,
        tell: Tell,
    ) -> None:
        super().__init__(layer)
        self._layer, self._folder, self._entry, self.tell = layer, folder, entry, tell
        self._title, self._step, self._in_buffer = title, layer.undoStack().index(), True
        # In an automatic transaction group, the database has the edits and has locked their rows.
        self._passed_through = layer.dataProvider().transaction() is not None
        self._transaction: QgsTransaction | None = None
        # While a Save is under way, what it started with; and why it must not go through.
        self._sent: BufferedEdits | None = None
        self._refusal: UserError | None = None
        self._saved = self._partly_saved = False
        self._signals = [
            (layer.undoStack().indexChanged, self._follow_undo),
            (layer.beforeCommitChanges, self._start_saving),
            (layer.afterCommitChanges, self._finish_saving),
            (layer.beforeRollBack, self._roll_back),
            (layer.editingStopped, self._stop),
            (layer.willBeDeleted, self.abandon),
        ]
        for signal, slot in self._signals:
            signal.connect(slot)

    def save(self) -> bool:
        """As the user's Save does, but without needing an event loop."""
        if self._signals:
            self._layer.commitChanges()
            self._settle()
        return self._saved

    def abandon(self) -> None:
        self._roll_back()
        if not self._partly_saved:
            journal.abandon(self._folder, self._entry)
        self._leave()

    def _follow_undo(self, index: int) -> None:
        stack = self._layer.undoStack()
        # Saving empties the stack.
        if stack.count():
            self._in_buffer = index >= self._step and stack.text(self._step - 1) == self._title

    def _start_saving(self, _stop_editing: bool = True) -> None:
        self._settle()
        layer = self._layer
        if not self._in_buffer or self._passed_through:
            return
        self._transaction = _begin(layer)
        if self._transaction is None:
            layer.dataProvider().reloadData()
        self._sent = BufferedEdits.of(layer)
        # No signal follows a Save that fails.
        QTimer.singleShot(0, self._settle)
        edits, fids = self._entry.edits, self._sent.fids
        unsaved = [edit for edit in edits.edits if edit.before and edit.before.fid in fids]
        if stale := edited_since(layer, unsaved):
            keys = ", ".join(str(edit.key) for edit in stale[:_KEYS_NAMED])
            self._refusal = UserError(
                f"Nothing was saved: someone else has just edited {counted(len(stale), 'feature')} "
                f"in the way ({edits.key or 'id'} {keys}).",
                "Discard the layer's edits, and apply again to see the conflicts.",
            )
            # A plugin cannot stop a Save. It can only make it fail, or leave it nothing to write.
            if self._transaction is not None and layer.providerType() == "postgres":
                self._transaction.executeSql("SET TRANSACTION READ ONLY")
            else:
                layer.undoStack().setIndex(0)

    def _finish_saving(self) -> None:
        if self._transaction is not None and self._refusal is None:
            committed, error = self._transaction.commit()
            if committed:
                self._transaction = None
            else:
                self._refusal = self._refused(error)
        if self._refusal is not None:
            return
        if not self._in_buffer:
            self.abandon()
            return
        self._leave()
        self._saved = True
        edits, name = self._entry.edits, self._layer.name()
        try:
            journal.confirm(self._folder, self._entry, _read_back(self._layer, edits))
        except UserError as error:
            self.tell("warning", f"“{name}” is saved. {error}", error.details)
        else:
            self.tell("done", f"Saved in “{name}”: {describe_edits(edits)}.", "")

    def _settle(self) -> None:
        """After a Save that did not go through, the layer and the buffer are as before it."""
        sent, layer = self._sent, self._layer
        if sent is None:
            return
        errors, atomic = "\n".join(layer.commitErrors()), self._transaction is not None
        refusal, self._refusal = self._refusal, None
        self._roll_back()
        intact = layer.isEditable() and BufferedEdits.of(layer).size == sent.size
        if not (intact or atomic or refusal):
            self._partly_saved = True
            text = f"“{layer.name()}” has saved only a part of the edits. The rest are unsaved."
            self.tell("failed", f"{text} Put them right, and save again.", errors)
            return
        if not intact:
            sent.restore(layer, self._title)
            self._step, self._in_buffer = layer.undoStack().index(), True
        if refusal or errors:
            refusal = refusal or self._refused(errors)
            self.tell("failed", str(refusal), refusal.details)

    def _refused(self, errors: str) -> UserError:
        return UserError(
            f"Nothing was saved: “{self._layer.name()}” refuses an edit.",
            "Put it right and save again, or discard the edits. The details name the cause.",
            errors,
        )

    def _roll_back(self) -> None:
        transaction, self._transaction, self._sent = self._transaction, None, None
        if transaction is not None:
            transaction.rollback()

    def _stop(self) -> None:
        if self._refusal is None and not self._layer.isEditable():
            self.abandon()
            self.tell("done", f"The unsaved edits of “{self._layer.name()}” are discarded.", "")

    def _leave(self) -> None:
        for signal, slot in self._signals:
            signal.disconnect(slot)
        self._signals, self._sent = [], None
        _waiting.pop(self._layer.id(), None)
        self.deleteLater()


def _saved_with_its_group(layer: QgsVectorLayer) -> bool:
    project = layer.project()
    return bool(project and project.transactionMode() == Qgis.TransactionMode.BufferedGroups)


def _begin(layer: QgsVectorLayer) -> QgsTransaction | None:
    """None if the format has none, or if the buffer alters fields, which QGIS cannot roll back."""
    stored = layer.dataProvider().fields().names()
    altered = (
        layer.editBuffer().addedAttributes() or layer.fields().names()[: len(stored)] != stored
    )
    if altered or not QgsTransaction.supportsTransaction(layer):
        return None
    path = layer_file(layer)
    connection = QgsDataSourceUri(layer.source()).connectionInfo(False)
    transaction = QgsTransaction.create(
        layer.source().partition("|")[0] if path else connection, layer.providerType()
    )
    if not (transaction and transaction.addLayer(layer, True) and transaction.begin()[0]):
        return None
    if layer.providerType() == "postgres":
        # A row that someone saves after the last check then fails the Save.
        transaction.executeSql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
    return transaction


def _read_back(layer: QgsVectorLayer, edits: EditList) -> list[Row | None]:
    """Each row as it is stored, with its key and what triggers did. It is found by its shape, as
    a format may number its features anew. One that the user has reshaped stays as planned."""
    tolerance = tolerance_in(layer)
    planned = [edit.after and geometry_in(edit.after) for edit in edits.edits]
    corners = {(p.x(), p.y()) for shape in planned if shape for p in [shape.vertexAt(0)]}
    boxes = [(x - tolerance, y - tolerance, x + tolerance, y + tolerance) for x, y in corners]
    stored: dict[int, list[tuple[Row, QgsGeometry]]] = defaultdict(list)

    def column_of(shape: QgsGeometry) -> int:
        return int(shape.boundingBox().xMinimum() // (2 * tolerance))

    for row in LayerRows.of(layer, stored=True).within(boxes):
        shape = geometry_in(row)
        stored[column_of(shape)].append((row, shape))

    def found(after: Row, shape: QgsGeometry) -> Row:
        near = (each for step in (0, -1, 1) for each in stored[column_of(shape) + step])
        same = [row for row, other in near if _coincide(shape, other, tolerance)]
        return max(
            same, key=lambda row: len(row.values.items() & after.values.items()), default=after
        )

    return [e.after and found(e.after, shape) for e, shape in zip(edits.edits, planned)]


def _coincide(one: QgsGeometry, other: QgsGeometry, tolerance: float) -> bool:
    first, second = one.boundingBox(), other.boundingBox()
    return bool(
        first.buffered(tolerance).contains(second)
        and second.buffered(tolerance).contains(first)
        and abs(one.area() - other.area()) <= tolerance * one.length()
    )
