"""Keep what a dialog's fields held, from one day to the next."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from qgis.core import QgsProject, QgsSettings
from qgis.gui import QgsFileWidget
from qgis.PyQt.QtWidgets import QAbstractButton, QComboBox, QLineEdit, QWidget

from .pickers import LayerPicker

# One of the widgets that are told apart below, or any that has value, setValue and valueChanged.
Field = Any

_LAYERS = "layer ids"


def remember(key: str, fields: Mapping[str, QWidget]) -> None:
    values = {name: read_value(field) for name, field in fields.items()}
    layers = (field.layer() for field in fields.values() if isinstance(field, LayerPicker))
    values[_LAYERS] = [layer.id() for layer in layers if layer is not None]
    keep(key, values)


def keep(key: str, values: Mapping[str, Any]) -> None:
    QgsSettings().setValue(f"cartodiff/{key}", json.dumps(values))


def kept_layers(key: str) -> list[str] | None:
    """The ids of the layers kept under `key`. None if nothing is kept, or the project lacks one."""
    ids = read_kept(key).get(_LAYERS)
    known = isinstance(ids, list) and set(map(str, ids)) <= set(QgsProject.instance().mapLayers())
    return ids if known else None


def recall(key: str, fields: Mapping[str, QWidget]) -> bool:
    """Fill the fields in, if what they held fits the project."""
    if kept_layers(key) is None:
        return False
    values = read_kept(key)
    for name, field in fields.items():
        # Another version of the plugin may have kept another kind of value under this name.
        with suppress(KeyError, TypeError):
            write_value(field, values[name])
    return True


def read_kept(key: str) -> dict[str, Any]:
    try:
        return dict(json.loads(QgsSettings().value(f"cartodiff/{key}", "", type=str)))
    except (ValueError, TypeError):
        return {}


def read_value(field: Field) -> Any:
    if isinstance(field, QgsFileWidget):
        return field.filePath()
    if isinstance(field, QAbstractButton):
        return field.isChecked()
    if isinstance(field, QLineEdit):
        return field.text()
    return field.currentText() if isinstance(field, QComboBox) else field.value()


def write_value(field: Field, value: Any) -> None:
    if isinstance(field, QgsFileWidget):
        field.setFilePath(value)
    elif isinstance(field, QAbstractButton):
        field.setChecked(value)
    elif isinstance(field, QLineEdit):
        field.setText(value)
    elif isinstance(field, QComboBox):
        field.setCurrentText(value)
    else:
        field.setValue(value)


def on_change(field: Field, react: Callable[[], None]) -> None:
    if isinstance(field, QgsFileWidget):
        signal = field.fileChanged
    elif isinstance(field, QAbstractButton):
        signal = field.toggled
    elif isinstance(field, QLineEdit):
        signal = field.textChanged
    else:
        signal = field.currentIndexChanged if isinstance(field, QComboBox) else field.valueChanged
    signal.connect(react)
