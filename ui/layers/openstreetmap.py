"""Building footprints from OpenStreetMap, out of an extract or from an Overpass server."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import urlencode, urlsplit

from osgeo import gdal
from qgis.core import QgsRectangle

from ...core.contract.downloads import Get
from ...core.contract.errors import UserError
from ...core.contract.files import move, scratch_folder

CREDIT = "© OpenStreetMap contributors"
_TIMEOUT_S = 180
# An area that is a relation has an `osm_id`, and one that is a way has an `osm_way_id`.
_QUERY = (
    "SELECT coalesce('way/' || osm_way_id, 'relation/' || osm_id) AS osm_id, building, name, "
    "amenity, geometry FROM multipolygons WHERE building IS NOT NULL AND building != 'no'"
)


def extract_buildings(source: Path, box: QgsRectangle, out: Path) -> int:
    """Write those that touch a box in degrees, and say how many they are."""
    if not source.is_file():
        raise UserError(f"{source} does not exist.", "Choose an .osm or .osm.pbf file.")
    sides = [box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()]
    out.parent.mkdir(parents=True, exist_ok=True)
    with scratch_folder(out.parent) as scratch:
        areas, draft = (str(Path(scratch, name)) for name in ("areas.gpkg", "buildings.gpkg"))
        with _reading():
            options = {"spatFilter": sides, "layerCreationOptions": ["GEOMETRY_NAME=geometry"]}
            gdal.VectorTranslate(areas, _open(source), layers=["multipolygons"], **options)
            gdal.VectorTranslate(draft, areas, SQLStatement=_QUERY, layerName="buildings")
        with closing(sqlite3.connect(draft)) as written:
            count: int = written.execute("SELECT count(*) FROM buildings").fetchone()[0]
        if not count:
            cause = "OpenStreetMap has no building on these images."
            raise UserError(cause, "Go on without footprints, and click some buildings instead.")
        move(Path(draft), out)
    return count


def _open(source: Path) -> gdal.Dataset:
    # GDAL's own index needs ids in rising order, which an editor's file may not have.
    return gdal.OpenEx(str(source), gdal.OF_VECTOR, ["OSM"], ["USE_CUSTOM_INDEXING=NO"])


@contextmanager
def _reading() -> Iterator[None]:
    """GDAL only logs that a file ends too soon, and hands over the buildings up to there."""
    failures: list[str] = []
    gdal.PushErrorHandler(lambda kind, _, text: failures.extend([text] * (kind >= gdal.CE_Failure)))
    try:
        yield
    except (RuntimeError, ValueError, TypeError) as error:
        failures.append(str(error))
    finally:
        gdal.PopErrorHandler()
    if failures:
        cause = "That is not OpenStreetMap data, or it is cut short."
        raise UserError(cause, "Try again, or take another source.", "\n".join(failures[:5]))


def download(
    server: str, box: QgsRectangle, out: Path, go_on: Callable[[], None], get: Get
) -> None:
    """The server learns the box, and nothing else. `go_on` cancels by raising."""
    if not re.match(r"https?://\w", server):
        raise UserError(f"'{server}' is no web address.", "It has to start with https://.")
    area = f"({box.yMinimum():.6f},{box.xMinimum():.6f},{box.yMaximum():.6f},{box.xMaximum():.6f})"
    query = f"[timeout:{_TIMEOUT_S}];(way[building]{area};rel[building]{area};);(._;>;);out;"
    address = f"{server}{'&' if '?' in server else '?'}{urlencode({'data': query})}"
    failure, tail = "", b""
    with out.open("wb") as file, closing(get(address, {})) as pieces:
        try:
            for status, piece in pieces:
                go_on()
                if status not in (0, 200):
                    failure = f"it answered HTTP {status}"
                    break
                file.write(piece)
                tail = (tail + piece)[-2000:]
        except ConnectionError:
            failure = "the connection failed"
    # A server that runs out of time or memory still answers 200, with a part of the buildings.
    if not failure and (b"<remark>" in tail or b"</osm>" not in tail):
        failure = "its answer is incomplete"
    if failure:
        raise UserError(
            f"{urlsplit(server).hostname} gave no footprints: {failure}.",
            "Try again in a minute, choose a smaller area, or take an extract.",
        )
