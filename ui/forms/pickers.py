"""Choose layers of the project or files: a map and its class field, an image, an area."""

from __future__ import annotations

import html
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import (
    Qgis,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsMapLayer,
    QgsMapLayerProxyModel,
    QgsMultiBandColorRenderer,
    QgsProject,
    QgsProviderRegistry,
    QgsProviderSublayerDetails,
    QgsRasterLayer,
    QgsReferencedRectangle,
    QgsVectorLayer,
)
from qgis.gui import QgsFieldComboBox, QgsMapCanvas, QgsMapLayerComboBox
from qgis.PyQt.QtCore import QMetaType, Qt
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QFileDialog,
    QFormLayout,
    QMenu,
    QMessageBox,
    QToolButton,
    QWidget,
)
from qgis.utils import OverrideCursor

from ...core.contract.errors import UserError
from ...core.contract.legend import Legend
from ...core.contract.options import Option
from ...core.contract.products.kinds import ABSENT, COLOURS, NIR, SWIR1, SWIR2
from ...core.contract.units import parse_bands
from ..layers.composites import band_numbers
from ..layers.files import is_drawing_or_folder
from ..layers.guesses import guess_field
from ..layers.inputs import JobInputs
from ..layers.legend import classes_of
from ..layers.products import delivery_of, open_delivery
from .fields import add_row, box_width, choice, fill_row, side_by_side

IMAGES = Qgis.LayerFilter.RasterLayer
POLYGONS = Qgis.LayerFilter.PolygonLayer
MAPS = IMAGES | POLYGONS

_AUTOMATIC, _ALL_BANDS = "Automatic", "All bands"
# What the field of bands holds if none is chosen.
NO_BANDS = ("", _AUTOMATIC, _ALL_BANDS)

EVERYWHERE = "Everywhere"
CANVAS = "What the map canvas shows"
LAYER = "Inside a layer's polygons"
SELECTION = "Inside selected polygons"


class LayerPicker(QWidget):
    """`what` names the layer in messages. `none` allows choosing nothing, and names that."""

    # The titles for choosing a file and a folder, if a folder can be chosen.
    _SOURCES: tuple[str, ...] = ()

    def __init__(self, what: str, kinds: Qgis.LayerFilters, none: str | None = None) -> None:
        super().__init__()
        self._what = what
        self.combo = QgsMapLayerComboBox()
        self.combo.setFilters(Qgis.LayerFilters(kinds))
        self.combo.setShowCrs(True)
        # Or one long layer name would stretch the whole dialog.
        self.combo.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.combo.setMinimumContentsLength(12)
        if none is not None:
            self.combo.setAllowEmptyLayer(True, none)
            # Given no layer, QGIS would show a blank instead of the entry that stands for none.
            self.combo.currentIndexChanged.connect(
                lambda at: self.combo.setCurrentIndex(max(at, 0))
            )
            self.combo.setLayer(None)
        self.valueChanged = self.combo.layerChanged
        browse = QToolButton()
        browse.setText("…")
        browse.setToolTip("Choose from disk")
        if self._SOURCES:
            browse.setMenu(QMenu(browse))
            browse.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
            for title, folder in zip(self._SOURCES, (False, True)):
                browse.menu().addAction(title, partial(self._browse, folder=folder))
        else:
            browse.clicked.connect(lambda: self._browse(folder=False))
        fill_row(self, self.combo, browse, grow=self.combo)
        self.setFocusProxy(self.combo)

    def layer(self) -> QgsMapLayer | None:
        return self.combo.currentLayer()

    def value(self) -> str:
        layer = self.layer()
        return "" if layer is None else str(layer.id())

    def setValue(self, value: str) -> None:  # noqa: N802 - as Qt's own fields have it
        self.combo.setLayer(QgsProject.instance().mapLayer(value))

    def required_layer(self) -> QgsMapLayer:
        layer = self.layer()
        if layer is None:
            self.combo.setFocus()
            raise UserError(
                f"No layer is chosen as the {self._what}.",
                "Pick a layer, or add a file with the … button.",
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

    def _browse(self, *, folder: bool) -> None:
        asked = self, f"Choose the {self._what}", QgsProject.instance().homePath()
        if folder:
            name = QFileDialog.getExistingDirectory(*asked)
        else:
            name, _ = QFileDialog.getOpenFileName(*asked)
        try:
            if not name or self.add_file(Path(name)):
                return
            complaint = f"{Path(name).name} holds no layer that can be the {self._what}."
        except UserError as error:
            complaint = str(error)
        box = QMessageBox(
            QMessageBox.Icon.Warning, f"Choose the {self._what}", complaint, parent=self
        )
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.exec()


class ImageryPicker(LayerPicker):
    """It also takes a satellite product or a folder of sheets, and adds one layer of it."""

    _SOURCES = "Image, or a Product's Archive…", "Folder of a Product, Bands or Sheets…"

    def add_file(self, path: Path) -> bool:
        with OverrideCursor(Qt.CursorShape.WaitCursor):
            layer = open_delivery(path)
        if layer is None:
            return not path.is_dir() and super().add_file(path)
        project = QgsProject.instance()
        alike = (own for own in project.mapLayers().values() if own.source() == layer.source())
        self.combo.setLayer(next(alike, None) or project.addMapLayer(layer))
        return True


class MapSourcePicker(LayerPicker):
    """It also takes a drawing or a folder of class layers, and then shows its `path`."""

    _SOURCES = "File…", "Folder with a File for Each Class…"

    def path(self) -> str:
        text = str(self.combo.currentText())
        return text if self.layer() is None and text in self.combo.additionalItems() else ""

    def value(self) -> str:
        return self.path() or super().value()

    def setValue(self, value: str) -> None:  # noqa: N802
        self.combo.setCurrentIndex(-1)
        paths = [value] if is_drawing_or_folder(value) else []
        self.combo.setAdditionalItems(paths)
        if paths:
            self.combo.setCurrentText(value)
        else:
            super().setValue(value)
        # QGIS tells only of layers.
        self.valueChanged.emit(self.layer())

    def add_file(self, path: Path) -> bool:
        if not is_drawing_or_folder(str(path)):
            return super().add_file(path)
        self.setValue(str(path))
        return True


class AttributePicker(QgsFieldComboBox):
    """The fields of the layer that `picker` shows."""

    def __init__(self, option: Option, picker: LayerPicker) -> None:
        super().__init__()
        self._option = option
        self.setAllowEmptyFieldName(bool(option.empty))
        picker.combo.layerChanged.connect(self._follow)
        self._follow(picker.layer())

    def required_name(self) -> str | None:
        """None for a raster."""
        if self.layer() is not None and not (self.currentField() or self.allowEmptyFieldName()):
            self.setFocus()
            option = self._option
            raise UserError(
                f"No {option.label.lower()} of “{self.layer().name()}” is chosen.",
                f"Choose {option.help[0].lower()}{option.help[1:]}",
            )
        return str(self.currentField()) or None

    def _follow(self, layer: QgsMapLayer | None) -> None:
        is_vector = isinstance(layer, QgsVectorLayer)
        self.setLayer(layer if is_vector else None)
        self.setEnabled(is_vector)
        if is_vector:
            self.setField(guess_field(layer, self._option.name) or "")


class MapPicker:
    """A map and, if it is a vector layer, its class field."""

    def __init__(self, form: QFormLayout, options: Mapping[str, Option]) -> None:
        option, field = options["map"], options["class_field"]
        self.picker = MapSourcePicker(option.label.lower(), MAPS)
        self.field = AttributePicker(field, self.picker)
        add_row(form, option.label, self.picker, option.tip)
        add_row(form, field.label, self.field, field.help)
        self.picker.valueChanged.connect(lambda _layer: self._follow_path())

    def options(self, inputs: JobInputs) -> dict[str, Any]:
        """The fields of a LearningJob that describe the map."""
        class_field = self.field.required_name()
        if path := self.picker.path():
            return {"map": path, "class_field": class_field}
        layer = self.picker.required_layer()
        source, legend = inputs.source(layer), inputs.legend(layer, class_field)
        return {"map": source, "class_field": class_field, "legend": legend}

    def _follow_path(self) -> None:
        """The engine finds the classes of such a map, and in doubt asks for the field `layer`."""
        self.field.setAllowEmptyFieldName(bool(self.picker.path()))
        if self.picker.path():
            offered = QgsFields()
            offered.append(QgsField("layer", QMetaType.Type.QString))
            self.field.setFields(offered)
            self.field.setCurrentIndex(0)
            self.field.setEnabled(True)

    def classes(self) -> Legend | None:
        """The classes that the map holds, as far as QGIS knows them."""
        layer = self.picker.layer()
        return None if layer is None else classes_of(layer, self.field.currentField())


class ImagePicker:
    """The list offers the usual choices of bands, and any other can be typed."""

    def __init__(self, form: QFormLayout, option: Option, bands: Option, none: str | None) -> None:
        label, self._tip = option.label, bands.tip
        self.picker = ImageryPicker(label.lower(), IMAGES, none)
        self.band_box = QComboBox()
        self.band_box.setEditable(True)
        self.band_box.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.band_box.setCompleter(None)
        self.band_box.setFixedWidth(box_width(self.band_box))
        self.band_box.setAccessibleName(f"{label}: bands")
        add_row(form, label, side_by_side(self.picker, self.band_box, stretch=0), option.tip)
        self.picker.combo.layerChanged.connect(self._follow)
        self._follow(self.picker.layer())

    def bands(self) -> tuple[int, ...] | None:
        text = self.band_box.currentText().strip()
        return parse_bands(text) if text not in NO_BANDS and self.band_box.isEnabled() else None

    def _follow(self, layer: QgsMapLayer | None) -> None:
        count = layer.bandCount() if isinstance(layer, QgsRasterLayer) and layer.isValid() else 0
        self.band_box.clear()
        self.band_box.setEnabled(count > 1)
        delivered = layer is not None and delivery_of(layer)
        self.band_box.addItem(_AUTOMATIC if delivered else _ALL_BANDS)
        names = []
        if layer is not None and count > 1:
            self.band_box.addItems(_usual_choices(layer))
            names = [html.escape(layer.bandName(n)) for n in range(1, min(count, 20) + 1)]
            names = [name for name in names if ABSENT not in name]
        self.band_box.setToolTip(f"<p>{self._tip}</p><p>{'<br>'.join(names)}</p>")


def _usual_choices(layer: QgsRasterLayer) -> list[str]:
    renderer, count = layer.renderer(), layer.bandCount()
    shown = renderer.usesBands() if isinstance(renderer, QgsMultiBandColorRenderer) else []
    choices = [shown, [1, 2, 3], [3, 2, 1], [1, 2, 3, 4], [3, 2, 1, 4]]
    if delivery_of(layer) and band_numbers(layer, COLOURS):
        sets = COLOURS, (*COLOURS, NIR), (*COLOURS, NIR, SWIR1, SWIR2)
        choices = [band_numbers(layer, kinds) or [] for kinds in sets]
    fitting = (bands for bands in choices if bands and max(bands) <= count)
    return list(dict.fromkeys(", ".join(map(str, bands)) for bands in fitting))


class AreaPicker(QWidget):
    def __init__(self, canvas: QgsMapCanvas) -> None:
        super().__init__()
        self._canvas = canvas
        self.kind = choice((EVERYWHERE, CANVAS, LAYER, SELECTION))
        self.picker = LayerPicker("area of interest", POLYGONS)
        self.picker.combo.setShowCrs(False)
        fill_row(self, self.kind, self.picker, grow=self.picker)
        self.picker.hide()
        self.kind.currentTextChanged.connect(self._follow)

    def source(self, inputs: JobInputs) -> str | None:
        kind = self.kind.currentText()
        if kind == CANVAS:
            settings = self._canvas.mapSettings()
            # Not the extent, which is larger than the view when the canvas is rotated.
            view = QgsGeometry.fromQPolygonF(settings.visiblePolygon()).convexHull()
            return inputs.area(view, settings.destinationCrs())
        if kind == LAYER:
            return inputs.source(self.picker.required_layer())
        if kind == SELECTION:
            return inputs.selection(self.picker.required_layer())
        return None

    def box(self) -> QgsReferencedRectangle | None:
        kind = self.kind.currentText()
        if kind == CANVAS:
            settings = self._canvas.mapSettings()
            return QgsReferencedRectangle(settings.visibleExtent(), settings.destinationCrs())
        if kind == EVERYWHERE:
            return None
        layer = self.picker.required_layer()
        extent = layer.boundingBoxOfSelected() if kind == SELECTION else layer.extent()
        return QgsReferencedRectangle(extent, layer.crs())

    def _follow(self, kind: str) -> None:
        self.picker.setVisible(kind in (LAYER, SELECTION))
        if kind == SELECTION:
            combo = self.picker.combo
            offered = [combo.layer(row) for row in range(combo.count())]
            layers = (self.picker.layer(), self._canvas.currentLayer(), *offered)
            fitting = (own for own in layers if own is not None and own in offered)
            chosen = next((own for own in fitting if own.selectedFeatureCount()), None)
            if chosen is not None:
                combo.setLayer(chosen)
