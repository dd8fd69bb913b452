"""The page in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest
from builders import box, edit_run
from cartodiff.api import run
from cartodiff.core.contract.jobs.report import SampleJob
from reports import CLEARING, label_by, table, true_changes, valley, write
from verdicts import decide

SCRIPT = "<script>document.title='ran'</script>"
FORMULA = "=1+1"
LONG = '"><img src=x onerror=alert(1)> {{ 7 * 7 }} ' + "Donaudampfschifffahrts" * 3

_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)
# The report allows no script, so a page around it does the measuring, in frames of two widths.
_MEASURE = """
onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(({ contentDocument: page }) => ({
    title: page.title,
    text: page.body.innerText,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    tags: [...new Set([...page.querySelectorAll("*")].map(node => node.localName))],
    links: [...page.querySelectorAll("[href], [src]")]
      .map(node => node.getAttribute("href") ?? node.getAttribute("src"))
      .filter(link => !link.startsWith("data:image/") && !page.getElementById(link.slice(1))),
    sizes: [...page.querySelectorAll(".map, .map .area, .flows > path, .pair svg > :not(g)")]
      .map(node => node.getBoundingClientRect()).map(box => Math.min(box.width, box.height)),
  }));
  document.body.textContent = JSON.stringify(found);
};
"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("Chromium is not on PATH, so the report was not tested in a browser")
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0

    def open_page(path, *options):
        profile = f"--user-data-dir={tmp_path_factory.mktemp('profile')}"
        command = [program, *_FLAGS, *["--no-sandbox"] * as_root, profile, *options, path.as_uri()]
        return subprocess.run(command, capture_output=True, check=True, timeout=180).stdout.decode()

    return open_page


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A report with every section, in which all that a user can name has an awkward name."""
    result = valley(tmp_path_factory.mktemp("names"), names=(SCRIPT, FORMULA, LONG))
    agreement = {SCRIPT: 0.9, LONG: 0.3}
    edit_run(result, lambda run: run["model"]["training"].update(class_agreement=agreement))
    edit_run(result, lambda run: run.update(warnings=[SCRIPT]))
    names = {"from_class": SCRIPT, "to_class": FORMULA, "note": LONG, "reviewer": SCRIPT}
    decide(result, box(*CLEARING), **names)
    run(SampleJob(str(result.folder), points=60))
    truth = true_changes()
    truth[truth == "meadow"], truth[truth == "forest"] = FORMULA, SCRIPT
    label_by(result, truth)
    write(result, title=f"</title>{SCRIPT}")
    return result.folder


@pytest.fixture(scope="module")
def frames(browser, folder):
    page = html.escape((folder / "report.html").read_text(encoding="utf-8"))
    inner = "".join(f'<iframe width="{width}" srcdoc="{page}"></iframe>' for width in (1200, 360))
    outer = folder.parent / "frames.html"
    outer.write_text(f"<meta charset=utf-8><script>{_MEASURE}</script>{inner}", encoding="utf-8")
    shown = re.search(r"<body>(.*)</body>", browser(outer, "--dump-dom"), re.DOTALL)
    return json.loads(html.unescape(shown.group(1)))


def test_names_stay_text(frames, folder):
    assert frames[0]["title"] == f"</title>{SCRIPT}"
    assert f"{SCRIPT} → {FORMULA}" in frames[0]["text"]
    assert LONG in frames[0]["text"]
    assert not {"script", "img", "link", "iframe"} & set(frames[0]["tags"])
    assert table(folder, "transitions")[0]["to"] == f"'{FORMULA}"


def test_the_page_needs_nothing_from_outside_and_its_links_lead_somewhere(frames):
    assert frames[0]["links"] == []


def test_the_map_the_charts_and_the_pictures_are_drawn(frames):
    for frame in frames:
        assert len(frame["sizes"]) == 1 + 2 + 3 + 4 + 8
        assert min(frame["sizes"]) > 5


def test_the_page_fits_a_desk_and_a_phone(frames):
    assert [frame["overflow"] for frame in frames] == [0, 0]


def test_it_prints_on_a_few_pages(browser, folder):
    browser(folder / "report.html", f"--print-to-pdf={folder / 'report.pdf'}")
    assert 2 <= len(re.findall(rb"/Type /Page\b", (folder / "report.pdf").read_bytes())) <= 8
