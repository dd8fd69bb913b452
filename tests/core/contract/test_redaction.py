"""Credentials and folders leave a text, and all else stays."""

import pytest
from cartodiff.core.contract.errors import UserError
from cartodiff.core.contract.events import Failed, Notice, encode
from cartodiff.core.contract.redaction import without_folders, without_secrets

LOGIN = "bob:HIDDEN@"
WORD = "password"


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        (f"See http://{LOGIN}h:80/a.tif?sig=HIDDEN&b=c.", "See http://h:80/a.tif."),
        (f"'/vsicurl/https://{LOGIN}HIDDEN@h/a.tif' is odd", "'/vsicurl/https://h/a.tif' is odd"),
        ("ftp://bob:HID/DEN@h/a.tif, then", "ftp://h/a.tif, then"),
        ("https://HIDDEN@h/a@2x.png?HIDDEN", "https://h/a@2x.png"),
        ("https://h/m.gpkg?X-Amz-Signature=HID/DEN|layername=a", "https://h/m.gpkg|layername=a"),
        ("/vsicurl?header.Cookie=HIDDEN&url=http%3A%2F%2Fh%2Fa.tif", "/vsicurl/http://h/a.tif"),
        ("type=xyz&url=https://h/%7Bz%7D%3Fkey%3DHIDDEN", "type=xyz&url=https://h/%7Bz%7D"),
        ("a.tif?sig=HIDDEN, band 1: failed", "a.tif, band 1: failed"),
        (f"PG:dbname=gis {WORD}='HID \\' DEN' user=bob", "PG:dbname=gis user=bob"),
        ("MSSQL:server=s;PWD={HID;DEN};UID=bob", "MSSQL:server=s;UID=bob"),
        ("crs=EPSG:3857&access_token=HIDDEN&layers=a", "crs=EPSG:3857&layers=a"),
        ("OCI:bob/HIDDEN@db", "OCI:bob@db"),
    ],
)
def test_a_source_loses_its_credentials(text, shown):
    assert without_secrets(text) == shown == without_secrets(shown)
    assert "DEN" not in encode(Notice(text)) + encode(Failed(text, text))
    assert "DEN" not in repr(UserError(text, text, text))


@pytest.mark.parametrize(
    "text",
    [
        "C:\\a@b\\50%.gpkg|layername=x",
        "Is it 'forest?' or 'a=b'? Ask bob@example.org.",
        "https://example.org:8080/a@2x.png",
    ],
)
def test_other_text_stays(text):
    assert without_secrets(text) == text


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("The sheets /a/My Maps/b.tif and /c/d.tif differ.", "The sheets b.tif and d.tif differ."),
        ("The map C:\\Users\\Ann Lee\\m.shp (3 m/px) is", "The map m.shp (3 m/px) is"),
        ("The log \\\\server\\share\\v\\a.jsonl is empty.", "The log a.jsonl is empty."),
        ("The image /vsizip//a/b.zip/c.tif, then", "The image c.tif, then"),
        ("The image /vsicurl/https://h/client/c.tif?s=1 is", "The image c.tif is"),
        ("The map clients/acme/m.gpkg is", "The map m.gpkg is"),
        ("The image /home/Acme Inc. v2/2024/a.tif is", "The image a.tif is"),
        ("Wood / scrub and grass/heath are 1/2.", "Wood / scrub and grass/heath are 1/2."),
    ],
)
def test_a_message_loses_its_folders(text, shown):
    assert without_folders(text, ["/home/Acme Inc. v2/m.gpkg"]) == shown
