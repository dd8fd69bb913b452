"""Copies of what the engine cannot open by itself, such as features as QGIS shows them.

A copy is named after its content, and is never rewritten. So a job that is started again finds the
very same files and can resume, and a job that fails leaves the inputs of an earlier result alone.
"""

from __future__ import annotations

import hashlib
import re
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from qgis.core import (
    Qgis,
    QgsAbstractDatabaseProviderConnection,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransformContext,
    QgsFeature,
    QgsFeatureRequest,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsJsonUtils,
    QgsMapLayerUtils,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
)
from qgis.PyQt.QtCore import QMetaType

from ...core.contract.errors import Cancelled, UserError
from ...core.contract.events import Listener, Notice, Progress
from ...core.contract.files import move

_DIGITS = 12
_DRAFT = ".draft-"

_FEATURES_A_REPORT = 500


@dataclass(frozen=True)
class CopyStore:
    folder: Path
    listener: Listener
    is_cancelled: Callable[[], bool]

    def advance(self, stage: str, fraction: float, seconds_left: float | None = None) -> None:
        """Raises Cancelled."""
        if self.is_cancelled():
            raise Cancelled
        self.listener(Progress(stage, fraction, fraction, seconds_left))

    @contextmanager
    def draft(self, suffix: str) -> Iterator[Path]:
        """A path in the folder whose file is gone afterwards, unless it was moved."""
        self.folder.mkdir(parents=True, exist_ok=True)
        path = self.folder / f"{_DRAFT}{uuid.uuid4().hex}{suffix}"
        try:
            yield path
        finally:
            for file in self.folder.glob(f"{path.stem}*"):
                file.unlink()

    def path(self, name: str, digest: str, suffix: str = "") -> Path:
        return self.folder / f"{file_stem(name)}-{digest[:_DIGITS]}{suffix}"

    def keep(self, draft: Path, name: str, digest: str | None = None) -> Path:
        """Without `digest`, the draft is small, and its bytes are its content."""
        path = self.path(name, digest or digest_of(draft.read_bytes()), draft.suffix)
        return path if path.exists() else move(draft, path)


def file_stem(name: str) -> str:
    """The engine's messages name files, so a copy is named after its layer."""
    return re.sub(r"\W+", "_", name)[:30]


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def remove_unused(folder: Path, used: Collection[Path]) -> None:
    """Imagery stays, as it may not be possible to download it again."""
    for path in folder.glob("*"):
        copy = re.fullmatch(rf"\w*-[0-9a-f]{{{_DIGITS}}}\.(gpkg|json)", path.name)
        if path.name.startswith(_DRAFT) or (copy and path not in used):
            with suppress(OSError):
                path.unlink()


@dataclass(frozen=True)
class Snapshot:
    """Features that are fixed on the main thread, and can then be read on any other.

    The copy keeps QGIS's feature ids, so the ids in messages and in an updated map are the user's.
    `key` names the field that already holds them, if one does.
    """

    name: str
    fields: QgsFields
    geometry_type: Qgis.WkbType
    crs: QgsCoordinateReferenceSystem
    features: Callable[[], Iterable[QgsFeature]]
    count: int = 1
    key: str | None = None
    # From it, the copy gets the fields' coded domains.
    database: QgsAbstractDatabaseProviderConnection | None = None

    @classmethod
    def of_layer(cls, layer: QgsVectorLayer, *, selected_only: bool = False) -> Snapshot:
        """With the layer's filter, unsaved edits, joins, virtual fields and chosen CRS."""
        source, request = QgsVectorLayerFeatureSource(layer), QgsFeatureRequest()
        if selected_only:
            request.setFilterFids(layer.selectedFeatureIds())
        fields, keys = layer.fields(), layer.primaryKeyAttributes()
        keyed = layer.providerType() in ("ogr", "spatialite") and len(keys) == 1
        return cls(
            layer.name(),
            fields,
            layer.wkbType(),
            layer.crs(),
            lambda: source.getFeatures(request),
            layer.selectedFeatureCount() if selected_only else layer.featureCount(),
            fields.at(keys[0]).name() if keyed and fields.at(keys[0]).isNumeric() else None,
            QgsMapLayerUtils.databaseConnection(layer) if layer.providerType() == "ogr" else None,
        )

    @classmethod
    def of_polygon(
        cls, name: str, polygon: QgsGeometry, crs: QgsCoordinateReferenceSystem
    ) -> Snapshot:
        feature = QgsFeature(1)
        feature.setGeometry(polygon)
        return cls(name, QgsFields(), polygon.wkbType(), crs, lambda: [feature])

    def write(self, store: CopyStore) -> Path:
        fields, key = QgsFields(), self.key or _unused_name(self.fields)
        # The key comes first, as QGIS's writer mixes up the columns otherwise.
        for field in (QgsField(key, QMetaType.Type.LongLong), *self.fields):
            fields.append(field)
        layout = [self.crs.toWkt(), *(f"{field.name()} {field.typeName()}" for field in fields)]
        # Of the features, not of the file, which also holds the time at which it was written.
        digest = hashlib.sha256("\n".join(layout).encode())
        with store.draft(".gpkg") as draft:
            writer, done = self._create(draft, fields, key), 0
            try:
                for feature in self._numbered(fields):
                    if done % _FEATURES_A_REPORT == 0:
                        store.advance(f"Copying {self.name}", done / max(self.count, done + 1))
                    digest.update(QgsJsonUtils.exportAttributes(feature).encode())
                    digest.update(bytes(feature.geometry().asWkb()))
                    if not writer.addFeature(feature):
                        raise self._fault(writer.errorMessage())
                    done += 1
            finally:
                # Deleting the writer is the only way to close its file.
                del writer
            if done < self.count:
                # A connection that breaks merely ends the features. Some databases only estimate.
                text = f"“{self.name}” gave {done:,} features, though QGIS counts {self.count:,}."
                store.listener(Notice(f"{text} Check that none is missing.", warning=True))
            return store.keep(draft, self.name, digest.hexdigest())

    def _create(self, path: Path, fields: QgsFields, key: str) -> QgsVectorFileWriter:
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName = "GPKG"
        options.layerName = "features"
        options.sourceDatabaseProviderConnection = self.database
        options.layerOptions = [f"FID={key}", "SPATIAL_INDEX=NO"]
        writer = QgsVectorFileWriter.create(
            str(path),
            fields,
            self.geometry_type,
            self.crs,
            QgsCoordinateTransformContext(),
            options,
        )
        if writer.hasError() != QgsVectorFileWriter.WriterError.NoError:
            raise self._fault(writer.errorMessage())
        return writer

    def _numbered(self, fields: QgsFields) -> Iterator[QgsFeature]:
        """Unsaved features have negative ids. They come last, and take the next free ones."""
        names = fields.names()[1:]

        def numbered(feature: QgsFeature, number: int) -> QgsFeature:
            values = [number, *(feature[name] for name in names)]
            if feature.id() < 0:
                values = list(map(_without_placeholder, fields, values))
            feature.setFields(fields, False)
            feature.setAttributes(values)
            return feature

        unsaved, highest = [], 0
        for feature in self.features():
            if feature.id() < 0:
                unsaved.append(feature)
            else:
                highest = max(highest, feature.id())
                yield numbered(feature, feature.id())
        for number, feature in enumerate(sorted(unsaved, key=lambda f: -f.id()), highest + 1):
            yield numbered(feature, number)

    def _fault(self, details: str) -> UserError:
        return UserError(
            f"The layer “{self.name}” could not be copied for the engine.",
            "Check the free disk space, or save it with Export ▸ Save Features As and use that.",
            details,
        )


def _unused_name(fields: QgsFields) -> str:
    """A field that is called fid may repeat its values, as it does in merged layers."""
    name = "fid"
    while fields.lookupField(name) >= 0:
        name = f"layer_{name}"
    return name


def _without_placeholder(field: QgsField, value: object) -> object:
    """An unsaved feature holds words such as nextval('ids') where a database will put a number."""
    if not field.isNumeric() or isinstance(value, (int, float)):
        return value
    try:
        return float(str(value))
    except ValueError:
        return None
