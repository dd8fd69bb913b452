"""Fetch the pixels of a raster that only QGIS can read: a web service, a database, an ECW file.

They arrive in pieces, each a GeoTIFF that is there whole or not at all, so an interrupted download
goes on where it stopped. A mosaic joins them.
"""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from qgis.core import (
    Qgis,
    QgsRasterBlock,
    QgsRasterBlockFeedback,
    QgsRasterDataProvider,
    QgsRasterFileWriter,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QThread
from qgis.PyQt.QtGui import QImage

from ...core.contract.errors import Cancelled, UserError
from ...core.contract.events import Notice
from ...core.contract.files import move
from .copies import CopyStore, digest_of
from .files import layer_file
from .vrt import Band, PixelGrid, Window, bands_of, write_mosaic

PIECE_PX = 1024
# The waits before the second and the third round over the pieces that failed.
PAUSES_S = (1.0, 4.0)

_DEAD_AFTER = 8
_POLL_S = 0.05
_PICTURES = (Qgis.DataType.ARGB32, Qgis.DataType.ARGB32_Premultiplied)
_RGBA = tuple(Band(Qgis.DataType.Byte, colour) for colour in ("Red", "Green", "Blue", "Alpha"))
_GEOTIFF = ["TILED=YES", "COMPRESS=DEFLATE", "ZLEVEL=1", "PHOTOMETRIC=MINISBLACK"]


@dataclass(frozen=True)
class Download:
    """Made on the main thread, and written on any other."""

    name: str
    provider: QgsRasterDataProvider
    grid: PixelGrid
    bands: tuple[Band, ...]
    digest: str

    @classmethod
    def of_layer(cls, layer: QgsRasterLayer, grid: PixelGrid) -> Download:
        provider, file = layer.dataProvider().clone(), layer_file(layer)
        # Without a thread, it can be adopted by the worker's.
        provider.moveToThread(None)
        bands = _RGBA if provider.dataType(1) in _PICTURES else bands_of(layer)
        version = file.stat().st_mtime_ns if file and file.exists() else None
        place = (grid.crs.toWkt(), grid.extent.toString(12), grid.width, grid.height)
        digest = digest_of(repr((layer.source(), version, place, bands, PIECE_PX)).encode())
        return cls(layer.name(), provider, grid, bands, digest)

    def write(self, store: CopyStore) -> Path:
        self.provider.moveToThread(QThread.currentThread())
        folder, windows = store.path(self.name, self.digest), list(_windows(self.grid))
        missing = [window for window in windows if not _piece(folder, window).exists()]
        if len(missing) < len(windows):
            day = date.fromtimestamp(min(p.stat().st_mtime for p in folder.glob("*.tif")))
            text = (
                f"“{self.name}” is used as it was fetched on {day}. To renew it, delete {folder}, "
                "clear the cache under Settings ▸ Options ▸ Network, and restart QGIS."
            )
            store.listener(Notice(text))
        faults = dict.fromkeys(missing, "")
        for pause_s in (0.0, *PAUSES_S):
            if faults:
                _pause(pause_s, store)
                faults = self._fetch_all(list(faults), folder, store)
        pieces = [path for window in windows if (path := _best_piece(folder, window))]
        self._report(faults, len(windows), bool(pieces), store)
        return write_mosaic(self.name, self.grid, self.bands, pieces, store)

    def _fetch_all(
        self, windows: list[Window], folder: Path, store: CopyStore
    ) -> dict[Window, str]:
        """One round. Returns what went wrong with each piece that is still not whole."""
        faults: dict[Window, str] = {}
        started = time.monotonic()
        for done, window in enumerate(windows):
            left_s = (time.monotonic() - started) * (len(windows) / done - 1) if done else None
            store.advance(f"Fetching {self.name}", done / len(windows), left_s)
            if len(faults) == _DEAD_AFTER and not folder.exists():
                # Spare the user, and the server, thousands of hopeless requests. A few pieces from
                # all over show that it is not merely a corner that the service does not cover.
                probes = windows[done :: max(1, len(windows) // _DEAD_AFTER)]
                for probe in probes:
                    self._fetch(probe, folder, store)
                if not folder.exists():
                    return {**dict.fromkeys(windows, ""), **faults}
            if fault := self._fetch(window, folder, store):
                faults[window] = fault
        return faults

    def _fetch(self, window: Window, folder: Path, store: CopyStore) -> str:
        """Save what arrives of a piece, and return the fault, if there is one."""
        with _cancellable(store) as feedback:
            planes = self._read(window, feedback)
        fault = "\n".join(dict.fromkeys(feedback.errors()))
        if planes is None:
            return fault or "The source gave no pixels."
        # QGIS does not say which tiles have failed. It only leaves them transparent.
        if self.provider.dataType(1) in _PICTURES and b"\0" in planes[3]:
            fault = fault or "Tiles are missing, or the service does not cover this place."
            if not planes[3].strip(b"\0"):
                return fault
        with store.draft(".tif") as draft:
            self._save(planes, window, draft)
            folder.mkdir(exist_ok=True)
            # No piece is ever replaced by another, as an earlier result may show it.
            mark = f"_gaps_{draft.stat().st_size}" if fault else ""
            move(draft, _piece(folder, window, mark))
        return fault

    def _read(self, window: Window, feedback: QgsRasterBlockFeedback) -> list[bytes] | None:
        place = (self.grid.bounds(window), window.width, window.height)
        numbers = [1] if self.provider.dataType(1) in _PICTURES else range(1, len(self.bands) + 1)
        blocks = [self.provider.block(number, *place, feedback) for number in numbers]
        if not all(block is not None and block.isValid() for block in blocks):
            return None
        if blocks[0].dataType() not in _PICTURES:
            for block, band in zip(blocks, self.bands):
                block.convert(band.data_type)
            return [bytes(block.data()) for block in blocks]
        picture = blocks[0].image().convertToFormat(QImage.Format.Format_ARGB32)
        pixels = picture.constBits().asstring(4 * window.width * window.height)
        order = (2, 1, 0, 3) if sys.byteorder == "little" else (1, 2, 3, 0)
        return [pixels[start::4] for start in order]

    def _save(self, planes: list[bytes], window: Window, path: Path) -> None:
        writer = QgsRasterFileWriter(str(path))
        # QGIS 3.44 renamed it.
        (getattr(writer, "setCreationOptions", None) or writer.setCreateOptions)(_GEOTIFF)
        kind, size = self.bands[0].data_type, (window.width, window.height)
        file = writer.createMultiBandRaster(
            kind, *size, self.grid.bounds(window), self.grid.crs, len(planes)
        )
        written = file is not None and file.isValid()
        for number, plane in enumerate(planes, start=1):
            block = QgsRasterBlock(kind, *size)
            block.setData(plane)
            written = written and file.writeBlock(block, number)
        # Deleting the provider is the only way to close its file.
        del file
        if not written:
            raise OSError(0, "the pixels could not be written")

    def _report(
        self, faults: dict[Window, str], count: int, any_piece: bool, store: CopyStore
    ) -> None:
        if not any_piece:
            raise UserError(
                f"No imagery came from “{self.name}” for this place.",
                "Check that the layer shows on the map when you zoom in there. If it does only "
                "from further out, choose a coarser resolution.",
                "\n".join(filter(None, dict.fromkeys(faults.values()))),
            )
        if faults:
            text = (
                f"“{self.name}” has gaps in {len(faults)} of its {count} pieces, after "
                f"{1 + len(PAUSES_S)} tries. The gaps count as not observed. Running the job again "
                "fetches only those pieces."
            )
            store.listener(Notice(text, warning=True))


def _windows(grid: PixelGrid) -> Iterator[Window]:
    for row in range(0, grid.height, PIECE_PX):
        for column in range(0, grid.width, PIECE_PX):
            width, height = min(PIECE_PX, grid.width - column), min(PIECE_PX, grid.height - row)
            yield Window(column, row, width, height)


def _piece(folder: Path, window: Window, mark: str = "") -> Path:
    return folder / f"{window.row}_{window.column}{mark}.tif"


def _best_piece(folder: Path, window: Window) -> Path | None:
    if _piece(folder, window).exists():
        return _piece(folder, window)
    with_gaps = folder.glob(_piece(folder, window, "_gaps_*").name)
    return max(with_gaps, key=lambda path: path.stat().st_size, default=None)


def _pause(seconds: float, store: CopyStore) -> None:
    for _ in range(round(seconds / _POLL_S)):
        if store.is_cancelled():
            raise Cancelled
        time.sleep(_POLL_S)


@contextmanager
def _cancellable(store: CopyStore) -> Iterator[QgsRasterBlockFeedback]:
    """A read blocks for as long as a server stalls, so another thread watches for Cancel."""
    feedback, over = QgsRasterBlockFeedback(), threading.Event()

    def watch() -> None:
        while not over.wait(_POLL_S):
            if store.is_cancelled():
                feedback.cancel()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield feedback
    finally:
        over.set()
        watcher.join()
    if feedback.isCanceled():
        raise Cancelled
