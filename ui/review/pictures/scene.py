"""Private copies of the layers that the panes show."""

from __future__ import annotations

from pathlib import Path

from qgis.core import (
    Qgis,
    QgsContrastEnhancement,
    QgsCoordinateReferenceSystem,
    QgsCubicRasterResampler,
    QgsFillSymbol,
    QgsGeometry,
    QgsMapLayer,
    QgsProject,
    QgsRasterLayer,
    QgsRasterMinMaxOrigin,
    QgsRenderContext,
    QgsSimpleLineSymbolLayer,
    QgsSingleBandGrayRenderer,
    QgsSingleSymbolRenderer,
    QgsVectorLayer,
)

from ....core.contract import results
from ....core.contract.errors import UserError
from ....core.contract.products.delivery import home_of
from ....core.contract.received import is_local
from ....core.contract.results import LAYER_OF
from ....core.contract.run_record import RunRecord
from ...layers.files import layer_file, open_stored
from ...layers.groups import is_result
from ...layers.products import delivery_of, open_delivery
from ..state.matching import moved
from ..state.session import ReviewSession
from ..state.wording import OUTLINE_COLOUR
from .colours import Colours

BEFORE, AFTER, OLD_MAP, FILLED_MAP = "before", "after", "old map", "filled map"


class SceneLayers:
    """`crs` is the working grid's, in true metres. A role without a layer is not in `layers`.

    Without a map, the change of height takes the place of the filled one.
    """

    def __init__(self, session: ReviewSession) -> None:
        self._session = session
        run, folder = session.run, session.folder
        self.resolution_m = run.grid.resolution_m
        self.crs = _grid_crs(folder) or session.crs
        self.layers: dict[str, QgsMapLayer] = {}
        self.sources = {BEFORE: run.inputs.before, AFTER: run.inputs.after}
        self.shifts_m: dict[str, tuple[float, float]] = {}
        for date, source in self.sources.items():
            if source and (image := _image(str(source), folder)):
                if run.assumed_crs and not image.crs().ellipsoidAcronym():
                    image.setCrs(QgsCoordinateReferenceSystem.fromWkt(run.assumed_crs))
                self.layers[date] = image
                self.shifts_m[date] = _shift_m(run, date)
        self.colours = self._colours()
        # Without a map, `old_map.tif` is the method's own finding, and would spoil a blind sample.
        own_polygons = (folder / results.MAP_COPY).exists() and not session.grading
        for role in (OLD_MAP, FILLED_MAP) if session.has_map else (OLD_MAP,) * own_polygons:
            if (old_map := _old_map(folder, filled=role == FILLED_MAP)) is not None:
                self.layers[role] = old_map
        if not session.has_map and (folder / results.HEIGHT_CHANGE).exists():
            self.layers[FILLED_MAP] = QgsRasterLayer(str(folder / results.HEIGHT_CHANGE), "Heights")

    @property
    def first_role(self) -> str:
        """Without an earlier image, the old map is all that is known of the earlier date."""
        has_image = self.sources[BEFORE] or BEFORE in self.layers
        return BEFORE if has_image or FILLED_MAP not in self.layers else FILLED_MAP

    def show_instead(self, date: str, layer: QgsRasterLayer) -> None:
        own, source = layer_file(layer), self.sources[date]
        same = own is not None and own.name == Path(source or "").name
        same = same or (source is not None and delivery_of(layer) == source)
        self.colours.use(None)
        self.layers[date] = _smooth(layer.clone())
        self.shifts_m[date] = _shift_m(self._session.run, date) if same else (0.0, 0.0)
        self.colours = self._colours()

    def _colours(self) -> Colours:
        score = self._session.folder / results.SCORE
        box = QgsRasterLayer(str(score)).extent() if score.exists() else None
        return Colours([self.layers[d] for d in self.sources if d in self.layers], box, self.crs)

    def backdrop(self, *, candidates: bool) -> list[QgsMapLayer]:
        """New layers to draw over, top first."""
        layers = [self.layers[role].clone() for role in (OLD_MAP, AFTER) if role in self.layers]
        level = self._session.main_level
        if candidates and self._session.file.items.get(level):
            source = f"{self._session.folder / results.CHANGES}|layername={LAYER_OF[level]}"
            found = open_stored(source, "Found already")
            look = {"style": "no", "outline_color": OUTLINE_COLOUR, "outline_width": "0.35"}
            found.setRenderer(QgsSingleSymbolRenderer(QgsFillSymbol.createSimple(look)))
            layers.insert(0, found)
        return layers

    def on_ground(self, geometry: QgsGeometry) -> QgsGeometry:
        return moved(geometry, self._session.crs, self.crs)

    def class_at(self, raster: str, geometry: QgsGeometry) -> str:
        """The value of the class that one of the result's rasters has inside a shape, or ''."""
        path, legend = self._session.folder / raster, self._session.legend
        layer = QgsRasterLayer(str(path)) if path.exists() else None
        if layer is None or not layer.isValid():
            return ""
        point = self.on_ground(geometry).poleOfInaccessibility(self.resolution_m / 2)[0].asPoint()
        code, known = layer.dataProvider().sample(point, 1)
        values = dict(zip(legend.codes(), (each.value for each in legend.classes)))
        return values.get(int(code), "") if known else ""


def project_images() -> list[QgsRasterLayer]:
    """What a pane can show. A result's rasters are left out: they would spoil a blind sample."""
    layers = QgsProject.instance().mapLayers().values()
    return [x for x in layers if isinstance(x, QgsRasterLayer) and x.isValid() and not is_result(x)]


def _grid_crs(folder: Path) -> QgsCoordinateReferenceSystem | None:
    if not (folder / results.SCORE).exists():
        return None
    crs = QgsRasterLayer(str(folder / results.SCORE)).crs()
    return crs if crs.isValid() else None


def _shift_m(run: RunRecord, date: str) -> tuple[float, float]:
    shift = run.shifts.get(date)
    return (shift.east_m, shift.north_m) if shift else (0.0, 0.0)


def _image(source: str, folder: Path) -> QgsRasterLayer | None:
    """As the user has styled it, if the project has it. It may have moved with the result."""
    name = source.replace("\\", "/").rpartition("/")[2]
    places = (source, str(folder.parent / name), str(folder / name))
    path = next(
        (Path(p) for p in places if is_local(home_of(p), folder) and Path(p).exists()), None
    )
    try:
        if path and (delivered := open_delivery(path)) is not None:
            return _smooth(delivered)
    except UserError:
        path = None
    if path and (path.is_dir() or home_of(str(path)) != str(path)):
        path = None
    for layer in project_images():
        own = layer_file(layer)
        if own is not None and (own.resolve() == path.resolve() if path else own.name == name):
            copy = layer.clone()
            copy.setOpacity(1.0)
            copy.setName(name)
            return _smooth(copy)
    layer = QgsRasterLayer(str(path), name) if path else None
    return _smooth(layer) if layer is not None and layer.isValid() else None


def _smooth(layer: QgsRasterLayer) -> QgsRasterLayer:
    """Candidates are small, so their pixels are shown enlarged."""
    layer.setScaleBasedVisibility(False)
    if layer.resampleFilter() is not None:
        layer.resampleFilter().setZoomedInResampler(QgsCubicRasterResampler())
    _brighten(layer)
    return layer


def _brighten(layer: QgsRasterLayer) -> None:
    """QGIS stretches one band from its least value to its greatest, so one glint darkens all."""
    renderer = layer.renderer()
    if (
        isinstance(renderer, QgsSingleBandGrayRenderer)
        and renderer.minMaxOrigin().limits() == QgsRasterMinMaxOrigin.Limits.MinMax
        and layer.dataProvider().dataType(1) != Qgis.DataType.Byte
    ):
        layer.setContrastEnhancement(
            QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum,
            QgsRasterMinMaxOrigin.Limits.CumulativeCut,
        )


def _old_map(folder: Path, *, filled: bool) -> QgsMapLayer | None:
    if (folder / results.MAP_COPY).exists():
        source = f"{folder / results.MAP_COPY}|layername={results.MAP_LAYER}"
        layer = open_stored(source, "Old map")
        if layer.isValid() and not filled:
            _hollow(layer)
    elif (folder / results.MAP_RASTER).exists():
        layer = QgsRasterLayer(str(folder / results.MAP_RASTER), "Old map")
        layer.setOpacity(0.25)
    else:
        return None
    if filled:
        layer.setOpacity(1.0)
    return layer if layer.isValid() else None


def _hollow(layer: QgsVectorLayer) -> None:
    """A line inside each polygon leaves the ground in view, and shows both classes of an edge."""
    for symbol in layer.renderer().symbols(QgsRenderContext()):
        colour = symbol.color()
        colour.setAlpha(255)
        line = QgsSimpleLineSymbolLayer(colour, 0.45)
        line.setDrawInsidePolygon(True)
        symbol.setOpacity(1.0)
        while symbol.symbolLayerCount():
            symbol.deleteSymbolLayer(0)
        symbol.appendSymbolLayer(line)
    layer.setOpacity(1.0)
