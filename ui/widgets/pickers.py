"""Choose a layer of the project, or add one from a file."""

from __future__ import annotations

from pathlib import Path

from qgis.core import (
    Qgis,
    QgsMapLayer,
    QgsMapLayerProxyModel,
    QgsProject,
    QgsProviderRegistry,
    QgsProviderSublayerDetails,
    QgsVectorLayer,
)
from qgis.gui import QgsFieldComboBox, QgsMapLayerComboBox
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QMessageBox,
    QToolButton,
    QWidget,
)

from ...core.contract.errors import UserError
from .. import wording
from ..layers.guesses import guess_class_field
from .fields import add_row

IMAGES = Qgis.LayerFilter.RasterLayer
POLYGONS = Qgis.LayerFilter.PolygonLayer
MAPS = IMAGES | POLYGONS


class LayerPicker(QWidget):
    """`what` names the layer in messages. `none` allows choosing nothing, and names that."""

    def __init__(self, what: str, kinds: Qgis.LayerFilters, none: str | None = None) -> None:
        super().__init__()
        self._what = what
        self.combo = QgsMapLayerComboBox()
        self.combo.setFilters(kinds)
        self.combo.setShowCrs(True)
        # Or one long layer name would stretch the whole dialog.
        self.combo.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.combo.setMinimumContentsLength(12)
        if none is not None:
            self.combo.setAllowEmptyLayer(True, none)
            self.combo.setLayer(None)
        browse = QToolButton()
        browse.setText("…")
        browse.setToolTip("Add a file to the project")
        browse.clicked.connect(self._browse)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.combo, 1)
        layout.addWidget(browse)
        self.setFocusProxy(self.combo)

    def layer(self) -> QgsMapLayer | None:
        return self.combo.currentLayer()

    def required_layer(self) -> QgsMapLayer:
        layer = self.layer()
        if layer is None:
            self.combo.setFocus()
            raise UserError(
                f"No {self._what} is chosen.", "Pick a layer, or add a file with the … button."
            )
        return layer

    def add_file(self, path: Path) -> bool:
        """Add those of a file's layers that fit, and choose the first. False if none fits."""
        project, kinds = QgsProject.instance(), self.combo.filters()
        options = QgsProviderSublayerDetails.LayerOptions(project.transformContext())
        flag = Qgis.SublayerQueryFlag.ResolveGeometryType
        parts = QgsProviderRegistry.instance().querySublayers(str(path), flag)
        layers = [part.toLayer(options) for part in parts if part.providerKey() in ("ogr", "gdal")]
        fitting = [
            layer
            for layer in layers
            if layer.isValid() and QgsMapLayerProxyModel.layerMatchesFilters(layer, kinds)
        ]
        if len(fitting) == 1:
            fitting[0].setName(path.stem)
        if fitting:
            project.addMapLayers(fitting)
            self.combo.setLayer(fitting[0])
        return bool(fitting)

    def _browse(self) -> None:
        title = f"Choose the {self._what}"
        name, _ = QFileDialog.getOpenFileName(self, title, QgsProject.instance().homePath())
        if name and not self.add_file(Path(name)):
            QMessageBox.warning(
                self, title, f"That file holds no layer that can be the {self._what}."
            )


class MapPicker:
    """A map and, if it is a vector layer, its class field."""

    def __init__(self, form: QFormLayout, label: str, tip: str) -> None:
        self.picker = LayerPicker(label.lower(), MAPS)
        self.field = QgsFieldComboBox()
        add_row(form, label, self.picker, tip)
        add_row(form, "Class field", self.field, wording.CLASS_FIELD)
        self.picker.combo.layerChanged.connect(self._follow)
        self._follow(self.picker.layer())

    def class_field(self) -> str | None:
        layer = self.picker.required_layer()
        if not isinstance(layer, QgsVectorLayer):
            return None
        if not self.field.currentField():
            self.field.setFocus()
            raise UserError(
                f"No class field of “{layer.name()}” is chosen.",
                "Choose the field that holds each polygon's class.",
            )
        return str(self.field.currentField())

    def _follow(self, layer: QgsMapLayer | None) -> None:
        is_vector = isinstance(layer, QgsVectorLayer)
        self.field.setLayer(layer if is_vector else None)
        self.field.setEnabled(is_vector)
        if is_vector:
            self.field.setField(guess_class_field(layer) or "")
