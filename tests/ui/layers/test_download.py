"""Imagery from web services, served by a server of our own."""

import json
import shutil
import threading
from contextlib import closing

import pytest
from cartodiff.core.contract.errors import UserError
from cartodiff.core.contract.events import Notice
from cartodiff.ui.layers import download
from cartodiff.ui.layers.copies import CopyStore
from cartodiff.ui.layers.coverage import Coverage
from cartodiff.ui.layers.inputs import JobInputs
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsMapRendererParallelJob,
    QgsMapSettings,
    QgsPointXY,
    QgsRasterLayer,
    QgsRectangle,
    QgsReferencedRectangle,
)
from qgis.PyQt.QtCore import QRectF, QSize, Qt
from qgis.PyQt.QtGui import QColor, QImage, QPainter
from qgis_desk import press, run_to_the_end, wait_until
from qgis_tiles import HALF_WORLD_M, PIXEL_M, ZOOM, TileServer

MERCATOR = QgsCoordinateReferenceSystem("EPSG:3857")
TILE_M = 256 * PIXEL_M
# Three tiles by two, from the corner of this one.
X, Y = 68_812, 47_073
WEST, NORTH = X * TILE_M - HALF_WORLD_M, HALF_WORLD_M - Y * TILE_M
BOX = QgsReferencedRectangle(
    QgsRectangle(WEST, NORTH - 2 * TILE_M, WEST + 3 * TILE_M, NORTH), MERCATOR
)
SECOND_TILE = f"/{ZOOM}/{X + 1}/{Y}.png"


def stripes(bounds, width, height):
    """Red counts the pixels from the west, so a shift shows."""
    picture = QImage(width, height, QImage.Format.Format_RGB32)
    painter, step = QPainter(picture), (bounds[2] - bounds[0]) / width
    for column in range(width):
        red = int((bounds[0] + (column + 0.5) * step - WEST) / PIXEL_M) % 50 * 5
        painter.fillRect(column, 0, 1, height, QColor(red, 100, 200))
    painter.end()
    return picture


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(download, "PAUSES_S", (0, 0))
    monkeypatch.setattr(download, "PIECE_PX", 512)
    started = TileServer(stripes)
    yield started
    started.close()


def fetch(layer, folder, box=BOX):
    """The copy as a layer, and what the user was told."""
    events = []
    frame = Coverage((box,), resolution_m=0.8).grid_in(layer)
    path = download.Download.of_layer(layer, frame).write(
        CopyStore(folder, events.append, lambda: False)
    )
    return QgsRasterLayer(str(path)), [event for event in events if isinstance(event, Notice)]


def pixel(copy, column, row=10):
    point = QgsPointXY(WEST + (column + 0.5) * PIXEL_M, NORTH - (row + 0.5) * PIXEL_M)
    return [copy.dataProvider().sample(point, band)[0] for band in (1, 2, 3, 4)]


@pytest.mark.parametrize("kind", ["xyz", "wmts", "wms"])
def test_each_pixel_arrives_in_its_place(server, tmp_path, kind):
    copy, notices = fetch(server.layer(kind), tmp_path)
    assert copy.crs() == MERCATOR
    assert not notices
    for column in (1, 48, 52, 255, 256, 511, 512, 766):
        red, *others = pixel(copy, column)
        # QGIS rounds a tile's place outwards, to whole pixels.
        assert red / 5 == pytest.approx(column % 50, abs=1)
        assert others == [100, 200, 255]
    assert kind == "wms" or copy.rasterUnitsPerPixelX() == pytest.approx(PIXEL_M)


@pytest.mark.parametrize("kind", ["xyz", "wms"])
def test_a_failed_request_is_tried_again(server, tmp_path, kind):
    server.status = lambda path, attempt: 503 if attempt == 1 else 200
    copy, notices = fetch(server.layer(kind), tmp_path)
    assert not notices
    assert [pixel(copy, column)[3] for column in (10, 300, 700)] == [255, 255, 255]


@pytest.mark.parametrize("status", [404, 500])
def test_a_lost_tile_is_a_gap_and_only_it_is_fetched_next_time(server, tmp_path, status):
    server.status = lambda path, attempt: status if path == SECOND_TILE else 200
    layer = server.layer("xyz")
    gappy, (warning,) = fetch(layer, tmp_path)
    assert warning.warning
    assert "1 of its 2 pieces" in warning.text
    assert [pixel(gappy, column)[3] for column in (254, 258, 509, 513)] == [255, 0, 0, 255]

    server.status = lambda path, attempt: 200
    server.requests.clear()
    whole, (notice,) = fetch(layer, tmp_path)
    assert SECOND_TILE in server.requests
    assert f"/{ZOOM}/{X + 2}/{Y}.png" not in server.requests
    assert (pixel(whole, 300)[3], notice.warning) == (255, False)
    assert pixel(QgsRasterLayer(gappy.source()), 300)[3] == 0, "an earlier result's copy stays"

    server.requests.clear()
    assert fetch(layer, tmp_path)[0].source() == whole.source()
    assert not server.requests


def test_a_server_on_a_used_port_is_not_answered_for_by_the_cache(server, tmp_path):
    fetch(server.layer("xyz"), tmp_path / "first")
    server.close()
    with closing(TileServer(stripes, server.server_port)) as second:
        fetch(second.layer("xyz"), tmp_path / "second")
    assert SECOND_TILE in second.requests


def test_a_dead_service_is_given_up_early(server, tmp_path):
    server.status = lambda path, attempt: 404
    large = QgsReferencedRectangle(BOX.buffered(40 * TILE_M), MERCATOR)
    with pytest.raises(UserError, match="No imagery came from “photo”"):
        fetch(server.layer("wms"), tmp_path, large)
    assert sum(server.requests.values()) < 200


def test_what_cannot_be_fetched_is_refused_at_once(server):
    layer, country = server.layer("xyz"), QgsReferencedRectangle(BOX.buffered(3e5), MERCATOR)
    with pytest.raises(UserError, match="the limit is"):
        JobInputs().image(layer, Coverage((country,), resolution_m=0.5))
    with pytest.raises(UserError, match="nothing says which part"):
        JobInputs().image(layer, Coverage())
    with pytest.raises(UserError, match="draws pictures, not data"):
        JobInputs().source(layer)
    assert not server.requests


@pytest.fixture
def dialog(plugin, village, project, server):
    """The village with its later image on the server."""
    area = QgsCoordinateTransform(village.after.crs(), MERCATOR, project)
    area = area.transformBoundingBox(village.after.extent())
    settings = QgsMapSettings()
    settings.setLayers([village.after])
    settings.setDestinationCrs(MERCATOR)
    settings.setOutputSize(QSize(512, 512))
    settings.setExtent(area)
    job = QgsMapRendererParallelJob(settings)
    job.start()
    job.waitForFinished()
    photo, area = job.renderedImage(), settings.visibleExtent()

    def draw(bounds, width, height):
        picture, scale = (
            QImage(width, height, QImage.Format.Format_RGB32),
            width / (bounds[2] - bounds[0]),
        )
        picture.fill(Qt.GlobalColor.gray)
        corner = (area.xMinimum() - bounds[0]) * scale, (bounds[3] - area.yMaximum()) * scale
        painter = QPainter(picture)
        painter.drawImage(QRectF(*corner, area.width() * scale, area.height() * scale), photo)
        painter.end()
        return picture

    server.draw = draw
    project.removeMapLayer(village.after)
    project.addMapLayer(server.layer("xyz", "Aerial after"))
    opened = plugin.open("detect")
    opened.form.use_file.setChecked(True)
    opened.form.fields["model"].setFilePath(str(village.model))
    return opened


def test_changes_are_found_in_web_imagery_and_a_gap_is_not_one(dialog, server, village, project):
    # In another tile than the change.
    place = QgsPointXY(500_005, 4_999_750)
    corner = QgsCoordinateTransform(village.map.crs(), MERCATOR, project).transform(place)
    x, y = int((corner.x() + HALF_WORLD_M) / TILE_M), int((HALF_WORLD_M - corner.y()) / TILE_M)
    server.status = lambda path, attempt: 500 if path == f"/{ZOOM}/{x}/{y}.png" else 200
    run_to_the_end(dialog)
    assert "warning" in dialog.status.message.text()
    (change,) = project.mapLayersByName("Changed objects")[0].getFeatures()
    assert (change["from_class"], change["to_class"]) == ("forest", "water")
    mask = QgsRasterLayer(str(village.out / "change.tif"))
    assert not mask.dataProvider().sample(place, 1)[1]
    after = json.loads((village.out / "run.json").read_bytes())["inputs"]["after"]
    assert after.startswith(str(village.out / "inputs"))
    assert QgsRasterLayer(after).isValid()


def test_cancel_does_not_wait_for_a_stalled_server(dialog, server):
    over = threading.Event()
    server.status = lambda path, attempt: over.wait() and 200
    dialog.run_button.click()
    wait_until(lambda: server.requests)
    try:
        assert press(dialog.cancel_button, dialog) is None
    finally:
        over.set()


def test_a_download_can_be_moved_with_its_folder(server, tmp_path):
    copy, _ = fetch(server.layer("xyz"), tmp_path / "here")
    shutil.copytree(tmp_path / "here", tmp_path / "there")
    shutil.rmtree(tmp_path / "here")
    moved = QgsRasterLayer(copy.source().replace("here", "there"))
    assert pixel(moved, 600)[1:] == [100, 200, 255]
