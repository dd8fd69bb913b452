"""Choose layers of the project or files: a map and its class field, an image, an area."""

from __future__ import annotations

import html
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qgis.core import (
    Qgis,
    QgsApplication,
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
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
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
from ..layers.guesses import guess_field
from ..layers.inputs import JobInputs
from ..layers.legend import classes_of
from ..layers.products import delivery_of, open_delivery
from .fields import add_row, box_width, choice, side_by_side

IMAGES = Qgis.LayerFilter.RasterLayer
POLYGONS = Qgis.LayerFilter.PolygonLayer
MAPS = IMAGES | POLYGONS

# In the order of the option's choices.
_UNMAPPED = ("Gaps: automatic", "Gaps are unknown", "Gaps are background")
EVERYWHERE = "Everywhere"
CANVAS = "What the map canvas shows"
LAYER = "Inside a layer's polygons"
SELECTION = "Inside selected polygons"


class LayerPicker(QWidget):
    """`what` names the layer in messages. `none` allows choosing nothing, and names that."""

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
        browse = self.browse = QToolButton()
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

    def _browse(self) -> None:
        title = f"Choose the {self._what}"
        name, _ = QFileDialog.getOpenFileName(self, title, QgsProject.instance().homePath())
        self._add_chosen(name, "file")

    def _add_chosen(self, name: str, sort: str) -> None:
        try:
            if not name or self.add_file(Path(name)):
                return
            complaint = f"That {sort} holds no layer that can be the {self._what}."
        except UserError as error:
            complaint = str(error)
        box = QMessageBox(
            QMessageBox.Icon.Warning, f"Choose the {self._what}", complaint, parent=self
        )
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.exec()


class ImageryPicker(LayerPicker):
    """It also takes a satellite product or a folder of sheets, and adds one layer of it."""

    def __init__(self, what: str, none: str | None) -> None:
        super().__init__(what, IMAGES, none)
        self.browse.setToolTip("Add an image, or a satellite product's archive, to the project")
        folder = QToolButton()
        folder.setIcon(QgsApplication.getThemeIcon("/mIconFolderOpen.svg"))
        folder.setToolTip("Add a folder to the project: a satellite product, band files or sheets")
        folder.setAccessibleName(f"Choose a folder as the {what}")
        folder.clicked.connect(self._browse_folders)
        self.layout().addWidget(folder)

    def add_file(self, path: Path) -> bool:
        with OverrideCursor(Qt.CursorShape.WaitCursor):
            layer = open_delivery(path)
        if layer is None:
            return not path.is_dir() and super().add_file(path)
        project = QgsProject.instance()
        alike = (own for own in project.mapLayers().values() if own.source() == layer.source())
        self.combo.setLayer(next(alike, None) or project.addMapLayer(layer))
        return True

    def _browse_folders(self) -> None:
        title, home = f"Choose the {self._what}", QgsProject.instance().homePath()
        self._add_chosen(QFileDialog.getExistingDirectory(self, title, home), "folder")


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
        option, field, gaps = options["map"], options["class_field"], options["unmapped"]
        self._gaps = gaps.choices
        self.picker = LayerPicker(option.label.lower(), MAPS)
        self.field = AttributePicker(field, self.picker)
        add_row(form, option.label, self.picker, option.tip)
        self.unmapped = choice(_UNMAPPED)
        self.unmapped.setToolTip(f"<p>{gaps.tip}</p>")
        self.unmapped.setAccessibleName(gaps.label)
        add_row(form, field.label, side_by_side(self.field, self.unmapped, stretch=0), field.help)
        self.picker.combo.layerChanged.connect(lambda _layer: self.unmapped.setCurrentIndex(0))

    def options(self, inputs: JobInputs) -> dict[str, Any]:
        """The fields of a LearningJob that describe the map."""
        layer, class_field = self.picker.required_layer(), self.field.required_name()
        return {
            "map": inputs.source(layer),
            "class_field": class_field,
            "legend": inputs.legend(layer, class_field),
            "unmapped": self._gaps[self.unmapped.currentIndex()],
        }

    def fields(self) -> dict[str, QWidget]:
        return {"map": self.picker, "class_field": self.field, "unmapped": self.unmapped}

    def classes(self) -> Legend | None:
        """The classes that the map holds, as far as QGIS knows them."""
        layer = self.picker.layer()
        return None if layer is None else classes_of(layer, self.field.currentField())


class ImagePicker:
    """The list offers the usual choices of bands, and any other can be typed."""

    def __init__(self, form: QFormLayout, option: Option, bands: Option, none: str | None) -> None:
        label, self._tip = option.label, bands.tip
        self.picker = ImageryPicker(label.lower(), none)
        self.band_box = QComboBox()
        self.band_box.setEditable(True)
        self.band_box.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.band_box.setCompleter(None)
        self.band_box.setFixedWidth(box_width(self.band_box))
        self.band_box.setAccessibleName(f"{label}: bands")
        add_row(form, label, side_by_side(self.picker, self.band_box, stretch=0), option.tip)
        self.picker.combo.layerChanged.connect(self._follow)
        self._follow(self.picker.layer())

    def layer(self) -> QgsRasterLayer | None:
        return self.picker.layer()

    def bands(self) -> tuple[int, ...] | None:
        text = self.band_box.currentText().strip()
        return parse_bands(text) if text and self.band_box.isEnabled() else None

    def _follow(self, layer: QgsMapLayer | None) -> None:
        count = layer.bandCount() if isinstance(layer, QgsRasterLayer) and layer.isValid() else 0
        self.band_box.clear()
        self.band_box.setEnabled(count > 1)
        delivered = layer is not None and delivery_of(layer)
        self.band_box.lineEdit().setPlaceholderText("Automatic" if delivered else "All bands")
        names = []
        if layer is not None and count > 1:
            self.band_box.addItems(["", *_usual_choices(layer)])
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
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.kind)
        layout.addWidget(self.picker, 1)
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
