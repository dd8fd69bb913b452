"""A tile server on loopback that can be made to fail, for XYZ, WMTS and WMS layers."""

import re
import threading
import uuid
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, quote, urlsplit

from qgis.core import QgsRasterLayer
from qgis.PyQt.QtCore import QBuffer, QIODevice

HALF_WORLD_M = 20037508.342789244
ZOOM = 17
PIXEL_M = 2 * HALF_WORLD_M / 256 / 2**ZOOM

_WMS = """<WMS_Capabilities version="1.3.0" xmlns="http://www.opengis.net/wms"
  xmlns:xlink="http://www.w3.org/1999/xlink"><Service><Name>WMS</Name><Title>T</Title></Service>
<Capability><Request><GetMap><Format>image/png</Format><DCPType><HTTP><Get>
<OnlineResource xlink:href="{url}/wms?"/></Get></HTTP></DCPType></GetMap></Request>
<Layer><Name>photo</Name><Title>Photo</Title><CRS>EPSG:3857</CRS>
<BoundingBox CRS="EPSG:3857" minx="0" miny="0" maxx="9e6" maxy="9e6"/></Layer>
</Capability></WMS_Capabilities>"""
_WMTS = """<Capabilities version="1.0.0" xmlns="http://www.opengis.net/wmts/1.0"
  xmlns:ows="http://www.opengis.net/ows/1.1"><Contents>
<Layer><ows:Identifier>photo</ows:Identifier><Format>image/png</Format>
<ows:WGS84BoundingBox><ows:LowerCorner>1.234 40.567</ows:LowerCorner>
<ows:UpperCorner>20.89 60.123</ows:UpperCorner></ows:WGS84BoundingBox>
<Style isDefault="true"><ows:Identifier>default</ows:Identifier></Style>
<TileMatrixSetLink><TileMatrixSet>web</TileMatrixSet></TileMatrixSetLink>
<ResourceURL format="image/png" resourceType="tile"
  template="{url}/{{TileMatrix}}/{{TileCol}}/{{TileRow}}.png"/></Layer>
<TileMatrixSet><ows:Identifier>web</ows:Identifier><ows:SupportedCRS>EPSG:3857</ows:SupportedCRS>
<TileMatrix><ows:Identifier>{zoom}</ows:Identifier><ScaleDenominator>{scale}</ScaleDenominator>
<TopLeftCorner>-{half} {half}</TopLeftCorner><TileWidth>256</TileWidth><TileHeight>256</TileHeight>
<MatrixWidth>{tiles}</MatrixWidth><MatrixHeight>{tiles}</MatrixHeight></TileMatrix>
</TileMatrixSet></Contents></Capabilities>"""
_SOURCES = {
    "xyz": "type=xyz&zmax={zoom}&url={url}/%7Bz%7D/%7Bx%7D/%7By%7D.png",
    "wms": "crs=EPSG:3857&format=image/png&layers=photo&styles=&url={url}/wms",
    "wmts": "crs=EPSG:3857&format=image/png&layers=photo&styles=default&tileMatrixSet=web"
    "&url={url}/WMTSCapabilities.xml",
}


class TileServer(ThreadingHTTPServer):
    """`draw(bounds, width, height)` gives a QImage. `status(path, attempt)` can refuse it."""

    def __init__(self, draw, port=0):
        super().__init__(("127.0.0.1", port), _Handler)
        # QGIS caches tiles by their URL, and the system may give a port out again.
        self.root = f"/{uuid.uuid4().hex}"
        self.url = f"http://127.0.0.1:{self.server_port}{self.root}"
        self.draw = draw
        self.status = lambda path, attempt: 200
        self.requests = Counter()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def layer(self, kind, name="photo"):
        layer = QgsRasterLayer(
            _SOURCES[kind].format(url=quote(self.url, ":/"), zoom=ZOOM), name, "wms"
        )
        assert layer.isValid(), layer.error().summary()
        return layer

    def close(self):
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        """QGIS hangs up when it is cancelled."""


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.path = self.path.removeprefix(self.server.root)
        server, query = self.server, dict(parse_qsl(urlsplit(self.path).query))
        if tile := re.match(r"/(\d+)/(\d+)/(\d+)\.png", self.path):
            zoom, x, y = map(int, tile.groups())
            side = 2 * HALF_WORLD_M / 2**zoom
            left, top = x * side - HALF_WORLD_M, HALF_WORLD_M - y * side
            self._picture((left, top - side, left + side, top), 256, 256)
        elif "BBOX" in query:
            bounds = tuple(map(float, query["BBOX"].split(",")))
            self._picture(bounds, int(query["WIDTH"]), int(query["HEIGHT"]))
        else:
            sizes = {
                "zoom": ZOOM,
                "scale": PIXEL_M / 0.00028,
                "half": HALF_WORLD_M,
                "tiles": 2**ZOOM,
            }
            text = (_WMTS if "WMTS" in self.path else _WMS).format(url=server.url, **sizes)
            self._send(200, "text/xml", text.encode())

    def _picture(self, bounds, width, height):
        self.server.requests[self.path] += 1
        status = self.server.status(self.path, self.server.requests[self.path])
        if status != 200:
            self._send(status, "text/plain", b"no")
            return
        png = QBuffer()
        png.open(QIODevice.OpenModeFlag.WriteOnly)
        self.server.draw(bounds, width, height).save(png, "PNG")
        self._send(200, "image/png", bytes(png.data()))

    def _send(self, status, kind, body):
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass
