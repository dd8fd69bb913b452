"""Footprints from OpenStreetMap, out of a file and from a server on loopback."""

import pytest
from cartodiff.ui.dialogs.openstreetmap import FootprintsDialog
from qgis_desk import wait_until
from servers import serving

# The village's upper left corner.
EAST, NORTH = 9.0, 45.15347


def way(number, tags):
    """A square, which lies on the village if its number is small."""
    corners = [(0, 0), (1, 0), (1, 1), (0, 1)]
    nodes = "".join(
        f'<node id="{10 * number + n}" lon="{EAST + (4 * number + x) / 1e4:.5f}" '
        f'lat="{NORTH - (5 + y) / 1e4:.5f}"/>'
        for n, (x, y) in enumerate(corners)
    )
    ring = "".join(f'<nd ref="{10 * number + n}"/>' for n in (0, 1, 2, 3, 0))
    words = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
    return nodes, f'<way id="{number}">{ring}{words}</way>'


def extract(*ways, end=""):
    nodes, lines = ("".join(own[part] for own in ways) for part in (0, 1))
    head = '<?xml version="1.0" encoding="UTF-8"?>\n<osm version="0.6">\n'
    return f"{head}{nodes}{lines}{end}</osm>".encode()


SCHOOL, FIELD = way(1, {"building": "school", "name": "École"}), way(2, {"landuse": "farmland"})
COURT = '<relation id="7"><member type="way" ref="3" role="outer"/><tag k="type" v="multipolygon"/>'
COURT += '<tag k="building" v="yes"/></relation>'
WHOLE = extract(SCHOOL, FIELD, way(3, {}), way(90, {"building": "yes"}), end=COURT)


@pytest.fixture
def dialogs(plugin, village):
    detect = plugin.open("detect")
    detect.chooser.buttons["damage"].click()
    detect.form.osm_button.click()
    return detect, detect.findChild(FootprintsDialog)


def load(dialog):
    """What the dialog says if it fails."""
    added = []
    dialog.added.connect(added.append)
    dialog.load_button.click()
    wait_until(lambda: added or dialog.load_button.isEnabled())
    return "" if added else dialog.status.message.text()


def assert_chosen(detect):
    rows = {(f["osm_id"], f["building"]) for f in detect.form.layer("buildings").getFeatures()}
    assert rows == {("way/1", "school"), ("relation/7", "yes")}
    assert detect.run_button.text() == "Set Out Buildings"


def test_an_extract_gives_the_buildings_on_the_images(dialogs, tmp_path):
    detect, dialog = dialogs
    dialog.file.setFilePath(str(path := tmp_path / "town.osm"))
    for content, message in [
        (b"Not found", "not OpenStreetMap data"),
        (WHOLE[:-200], "cut short"),
        (extract(FIELD), "no building on these images"),
    ]:
        path.write_bytes(content)
        assert message in load(dialog)
    path.write_bytes(WHOLE)
    assert not load(dialog)
    assert_chosen(detect)


def test_a_server_must_give_its_whole_answer(dialogs):
    detect, dialog = dialogs
    gave_up = extract(SCHOOL, end="<remark>runtime error: Query timed out</remark>")
    with serving(files={"interpreter": gave_up}, faults=[429]) as server:
        dialog.server.setText(f"{server.url}/interpreter")
        assert "HTTP 429" in load(dialog)
        assert "incomplete" in load(dialog)
        server.files["interpreter"] = WHOLE
        assert not load(dialog)
    assert_chosen(detect)
