"""A list of edits as one undo step in a layer's edit buffer."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from qgis.core import (
    QgsExpression,
    QgsFeature,
    QgsFeatureRequest,
    QgsFieldConstraints,
    QgsGeometry,
    QgsVectorLayer,
    QgsVectorLayerUtils,
)

from ...core.contract.edits import Edit, EditList, Row
from ...core.contract.errors import UserError
from ..layers.origins import id_field
from .rows import LayerRows, geometry_in

PUT_IT_RIGHT = "Correct the change's class in the review, or give the field a rule."


@contextmanager
def undo_step(layer: QgsVectorLayer, title: str) -> Iterator[None]:
    """If the block raises, the buffer is as it was."""
    if not (layer.isEditable() or layer.startEditing()):
        raise UserError(f"QGIS cannot edit “{layer.name()}”.", "Check your right to write to it.")
    layer.beginEditCommand(title)
    try:
        yield
    except BaseException:
        layer.destroyEditCommand()
        raise
    layer.endEditCommand()
    layer.updateExtents()
    layer.triggerRepaint()


def edited_since(layer: QgsVectorLayer, edits: Collection[Edit]) -> list[Edit]:
    """Those whose rows are no longer stored as they were read."""
    read = [(edit, edit.before) for edit in edits if edit.before]
    now = LayerRows.of(layer, stored=True).by_id({row.fid for _, row in read})
    return [edit for edit, row in read if not _is_still(row, now.get(row.fid))]


def write_into(layer: QgsVectorLayer, edits: EditList) -> None:
    """Within an `undo_step`. An undo puts back the old values, where else defaults would apply."""
    rows, exact = LayerRows.of(layer, stored=True), edits.undoes is not None
    layer.dataProvider().clearErrors()
    # Deletions come first, as they may free a key.
    for edit in sorted(edits.edits, key=lambda edit: edit.after is not None):
        old, new, values = edit.before, edit.after, rows.attributes(edit.changed_values)
        if new is None:
            done = old is not None and layer.deleteFeature(old.fid)
        elif old is None:
            feature = _new_feature(layer, new, values, exact=exact)
            _check_constraints(layer, feature, () if exact else rows.columns)
            done = layer.addFeature(feature)
        else:
            done = new.shape == old.shape or layer.changeGeometry(old.fid, geometry_in(new), exact)
            done = done and (not values or layer.changeAttributeValues(old.fid, values, {}, exact))
            if done and values and not exact:
                _check_constraints(layer, old.fid, values)
        if not done:
            raise UserError(
                f"“{layer.name()}” refuses an edit, so nothing was written.",
                PUT_IT_RIGHT,
                "\n".join(layer.dataProvider().errors()),
            )


@dataclass(frozen=True)
class BufferedEdits:
    """All that is in an edit buffer. QGIS forgets what it has sent, even if that is rolled back.

    `deleted` has for each id an expression that finds the feature, as its id is forgotten too.
    """

    added: list[QgsFeature]
    geometries: dict[int, QgsGeometry]
    values: dict[int, dict[int, Any]]
    deleted: dict[int, str]

    @classmethod
    def of(cls, layer: QgsVectorLayer) -> BufferedEdits:
        buffer, keys = layer.editBuffer(), layer.primaryKeyAttributes()
        deleted = dict.fromkeys(buffer.deletedFeatureIds(), "")
        request = QgsFeatureRequest().setFilterFids(list(deleted))
        for feature in layer.dataProvider().getFeatures(request) if deleted else ():
            deleted[feature.id()] = " AND ".join(
                QgsExpression.createFieldEqualityExpression(
                    feature.fields()[at].name(), feature[at]
                )
                for at in keys
            )
        added = [feature for _, feature in sorted(buffer.addedFeatures().items(), reverse=True)]
        return cls(added, buffer.changedGeometries(), buffer.changedAttributeValues(), deleted)

    @property
    def fids(self) -> set[int]:
        return {*self.geometries, *self.values, *self.deleted}

    @property
    def size(self) -> int:
        return sum(map(len, (self.added, self.geometries, self.values, self.deleted)))

    def restore(self, layer: QgsVectorLayer, title: str) -> None:
        """As one undo step, in place of whatever the buffer still holds."""
        if layer.isEditable():
            layer.rollBack(False)
        with undo_step(layer, title):
            for fid, finder in self.deleted.items():
                layer.deleteFeatures(
                    [f.id() for f in layer.getFeatures(finder)] if finder else [fid]
                )
            for fid, geometry in self.geometries.items():
                layer.changeGeometry(fid, geometry, True)
            for fid, values in self.values.items():
                layer.changeAttributeValues(fid, values, {}, True)
            layer.addFeatures(self.added)


def _is_still(read: Row, now: Row | None) -> bool:
    """A field that was added or dropped meanwhile is no edit."""
    return (
        now is not None
        and now.shape == read.shape
        and all(now.values.get(name, value) == value for name, value in read.values.items())
    )


def _new_feature(
    layer: QgsVectorLayer, row: Row, values: dict[int, Any], *, exact: bool
) -> QgsFeature:
    """QGIS's createFeature would read all keys of the layer, and put defaults in place of NULL."""
    feature, provider = QgsFeature(layer.fields()), layer.dataProvider()
    feature.setGeometry(geometry_in(row))
    if row.fid is not None and (ids := id_field(layer)) is not None:
        values = {**values, ids: row.fid}
    for at, value in values.items():
        feature.setAttribute(at, value)
    for at in range(provider.fields().count()):
        default = layer.defaultValueDefinition(at)
        if at in values and (exact or not (default.isValid() and default.applyOnUpdate())):
            continue
        if default.isValid():
            feature.setAttribute(at, layer.defaultValue(at, feature))
        else:
            # The provider knows its own clause, and leaves the value to the database.
            feature.setAttribute(at, provider.defaultValueClause(at) or None)
    return feature


def _check_constraints(
    layer: QgsVectorLayer, feature: QgsFeature | int, positions: Collection[int]
) -> None:
    """Those that are set in the layer's form. QGIS enforces them nowhere else."""
    hard = QgsFieldConstraints.ConstraintStrength.ConstraintStrengthHard
    own = QgsFieldConstraints.ConstraintOrigin.ConstraintOriginLayer
    for at in positions:
        if not layer.fields().at(at).constraints().constraintExpression():
            continue
        feature = layer.getFeature(feature) if isinstance(feature, int) else feature
        valid, errors = QgsVectorLayerUtils.validateAttribute(layer, feature, at, hard, own)
        if not valid:
            raise UserError(
                f"A constraint on the field '{layer.fields().at(at).name()}' refuses an edit "
                f"({'; '.join(errors)}), so nothing was written.",
                PUT_IT_RIGHT,
            )
