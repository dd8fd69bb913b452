"""Keep what a dialog's fields held, from one day to the next."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from qgis.core import QgsProject, QgsSettings
from qgis.gui import QgsFileWidget
from qgis.PyQt.QtWidgets import QAbstractButton, QComboBox, QWidget

from .pickers import LayerPicker

# One of the widgets that are told apart below, or any that has value, setValue and valueChanged.
Field = Any


def remember(key: str, fields: Mapping[str, QWidget]) -> None:
    values = {name: read_value(field) for name, field in fields.items()}
    QgsSettings().setValue(f"cartodiff/{key}", json.dumps(values))


def recall(key: str, fields: Mapping[str, QWidget]) -> bool:
    """Fill the fields in, unless what they held names a layer that this project lacks."""
    try:
        values = dict(json.loads(QgsSettings().value(f"cartodiff/{key}", "", type=str)))
    except (ValueError, TypeError):
        return False
    ids = [values.get(name) for name, field in fields.items() if isinstance(field, LayerPicker)]
    if any(QgsProject.instance().mapLayer(str(i)) is None for i in ids if i):
        return False
    for name, field in fields.items():
        # Another version of the plugin may have kept another kind of value under this name.
        with suppress(KeyError, TypeError):
            write_value(field, values[name])
    return True


def read_value(field: Field) -> Any:
    if isinstance(field, LayerPicker):
        layer = field.layer()
        return "" if layer is None else layer.id()
    if isinstance(field, QgsFileWidget):
        return field.filePath()
    if isinstance(field, QAbstractButton):
        return field.isChecked()
    return field.currentText() if isinstance(field, QComboBox) else field.value()


def write_value(field: Field, value: Any) -> None:
    if isinstance(field, LayerPicker):
        field.combo.setLayer(QgsProject.instance().mapLayer(value))
    elif isinstance(field, QgsFileWidget):
        field.setFilePath(value)
    elif isinstance(field, QAbstractButton):
        field.setChecked(value)
    elif isinstance(field, QComboBox):
        field.setCurrentText(value)
    else:
        field.setValue(value)


def on_change(field: Field, react: Callable[[], None]) -> None:
    if isinstance(field, LayerPicker):
        signal = field.combo.layerChanged
    elif isinstance(field, QgsFileWidget):
        signal = field.fileChanged
    elif isinstance(field, QAbstractButton):
        signal = field.toggled
    else:
        signal = field.currentIndexChanged if isinstance(field, QComboBox) else field.valueChanged
    signal.connect(react)
