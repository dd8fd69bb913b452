"""A result names no secret, and one from someone else makes the engine read nothing unasked."""

import base64
import json
import shutil
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import pytest
from builders import write_raster
from cartodiff.api import DetectJob, RefineJob, ReportJob, ReviewJob, UserError, run
from cartodiff.core.contract.received import is_local
from cartodiff.core.contract.verdicts import pack, unpack
from cartodiff.core.inputs.imagery import open_image
from forms import GRID, painted, pixels_of, write_vector
from toy_models import own_model

PLACE = "<SRS>EPSG:32632</SRS><GeoTransform>500000,1,0,5000000,0,-1</GeoTransform>"


def vrt_of(source, *, raw=False):
    name = f"<SourceFilename>{source}</SourceFilename>"
    kind = 'subClass="VRTRaw&#82;asterBand"' if raw else ""
    body = name if raw else f"<SimpleSource>{name}</SimpleSource>"
    bands = "".join(f'<VRTRasterBand band="{n}" {kind}>{body}</VRTRasterBand>' for n in (1, 2, 3))
    return f'<VRTDataset rasterXSize="170" rasterYSize="150">{PLACE}{bands}</VRTDataset>'


SERVER = """
import http.server, io, re, sys
class Files(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        with open("requests", "a") as log:
            print(self.path, file=log)
        if not re.fullmatch(r"/\\w+/after.tif(\\?.*)?", self.path):
            return self.send_error(404)
        whole = open("after.tif", "rb").read()
        first, last = map(int, re.findall(r"\\d+", self.headers["Range"] or f"0-{len(whole)}"))
        part = whole[first : last + 1]
        self.send_response(206 if self.headers["Range"] else 200)
        self.send_header("Content-Range", f"bytes {first}-{first + len(part) - 1}/{len(whole)}")
        self.send_header("Content-Length", len(part))
        self.end_headers()
        self.wfile.write(part * (self.command == "GET"))
    do_HEAD, log_message = do_GET, lambda *_: None
server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Files)
print(server.server_port, flush=True)
server.serve_forever()
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """The inputs, with the later image on a server. That is a process, as GDAL blocks threads."""
    folder = tmp_path_factory.mktemp("Acme Ltd")
    values = pixels_of(painted(folder / "before.tif")).values.astype("u1")
    values[:, 20:60, 10:50] = values[:, 100:140, 100:140]
    write_raster(folder / "after.tif", values)
    command = [sys.executable, "-c", SERVER]
    with (
        subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as server,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setenv("no_proxy", "127.0.0.1")
        try:
            host, events = f"127.0.0.1:{server.stdout.readline().strip()}", []
            job = DetectJob(
                map=write_vector(folder / "map.gpkg"),
                before=folder / "before.tif",
                after="/vsicurl/http://" + f"bob:HIDDEN@{host}/own/after.tif?sig=HIDDEN",
                model=own_model(folder / "model.onnx"),
                out=folder / "result",
            )
            events.append(run(job, listener=events.append))
            yield folder, f"/vsicurl/http://{host}", events
        finally:
            server.kill()


@pytest.fixture
def received(home, tmp_path):
    (home[0] / "requests").write_text("")
    return Path(shutil.copytree(home[0] / "result", tmp_path / "received"))


def report_of(folder, after, **options):
    record, events = json.loads((folder / "run.json").read_bytes()), []
    record["inputs"] |= {"after": str(after), "map_origin": "postgres: host=Acme table=cover"}
    (folder / "run.json").write_text(json.dumps(record))
    run(ReportJob(folder=folder, **options), listener=events.append)
    return (folder / "report.html").read_text("utf-8"), repr(events)


def test_a_signed_address_is_read_but_not_kept(home):
    folder, address, events = home
    assert events[-1].figures["objects"] == 1 and "HIDDEN" not in repr(events)
    files = [file for file in (folder / "result").rglob("*") if file.is_file()]
    assert not [file for file in files if b"HIDDEN" in file.read_bytes()]
    stored = json.loads((folder / "result/run.json").read_bytes())
    assert stored["inputs"]["after"] == f"{address}/own/after.tif"
    assert "in place of the images" not in (folder / "result/report.html").read_text("utf-8")


@pytest.mark.parametrize("form", ["address", "text", "file", "folder", "archive", "overviews"])
def test_nothing_is_fetched_unasked(home, received, form):
    address, file = f"{home[1]}/{form}/after.tif", received / "inputs/a.tif"
    file.parent.mkdir()
    file.write_text(vrt_of(address))
    with zipfile.ZipFile(received / "a.zip", "w") as archive:
        archive.write(file, "a.tif")
    shutil.copy(file, received / "plain.tif.ovr")
    source = {
        "address": address,
        "text": vrt_of(address),
        "file": file,
        "folder": file.parent,
        "archive": f"/vsizip/{received}/a.zip/a.tif",
        "overviews": shutil.copy(home[0] / "after.tif", received / "plain.tif"),
    }[form]
    page, _ = report_of(received, source)
    run(RefineJob(folder=received, mmu="100m2"))
    assert "--fetch" in page and not (home[0] / "requests").read_text()


def test_it_is_fetched_when_asked(home, received):
    page, _ = report_of(received, f"{home[1]}/asked/after.tif", fetch=True)
    assert "in place of the images" not in page and (home[0] / "requests").read_text()


def test_the_results_own_files_refer_to_nothing(home, received):
    (received / "score.tif").write_text(vrt_of(f"{home[1]}/score/after.tif"))
    with pytest.raises(UserError, match=r"score\.tif refers to other files"):
        run(ReportJob(folder=received))
    assert not (home[0] / "requests").read_text()


def test_plain_files_and_their_mosaics_are_local(home, tmp_path):
    (tmp_path / "a.vrt").write_text(vrt_of(home[0] / "after.tif"))
    assert all(is_local(str(path), tmp_path) for path in (tmp_path / "a.vrt", home[0]))
    assert not is_local("\\\\localhost\\share\\a.tif", tmp_path)


def test_raw_bytes_are_refused_wherever_the_vrt_is(received, tmp_path):
    (tmp_path / "private").write_bytes(bytes(GRID.height * GRID.width))
    text = vrt_of(tmp_path / "private", raw=True)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.vrt", text)
    zipped = f"/vsizip/{tmp_path}/a.zip/a.vrt"
    for source in (text, zipped, vrt_of(zipped)):
        with pytest.raises(UserError, match="reads raw bytes"):
            open_image(source)
    assert "reads raw bytes" in report_of(received, text, fetch=True)[0]


def test_a_report_names_no_folder_and_no_secret(home, received):
    page, events = report_of(received, home[0] / "gone.tif")
    assert "image gone.tif does not exist" in page and "Acme" not in page and "Acme" in events
    page, events = report_of(received, f"{home[1]}/gone.tif?sig=HIDDEN", fetch=True)
    assert "gone.tif cannot be fetched" in page and "HIDDEN" not in page + events


def test_a_folder_with_an_odd_name_or_damaged_files(received):
    folder = received.rename(received.with_name("a|b"))
    assert run(RefineJob(folder=folder, mmu="100m2")).figures["objects"] == 1
    (folder / "changes.gpkg").write_bytes((folder / "changes.gpkg").read_bytes()[:5000])
    with pytest.raises(UserError, match=r"changes\.gpkg"):
        run(ReviewJob(folder=folder, accept_above=0))
    (folder / "run.json").write_text('{"result_format": 1}')
    with pytest.raises(UserError, match=r"run\.json is damaged"):
        run(ReviewJob(folder=folder))


def test_a_log_that_expands_is_damaged(received):
    run(ReviewJob(folder=received, accept_above=0))
    step = json.loads(next((received / "verdicts").glob("*.jsonl")).read_bytes())
    step["verdicts"][0]["shape"] = base64.b64encode(zlib.compress(bytes(10**6))).decode()
    (received / "theirs.jsonl").write_text(json.dumps(step | {"id": "0"}) + "\n")
    with pytest.raises(UserError, match=r"Line 1 .* is damaged"):
        run(ReviewJob(folder=received, merge=received / "theirs.jsonl"))
    assert unpack(pack(bytes(10**6))) == bytes(10**6)
