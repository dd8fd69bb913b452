"""A small result to report on, and ways to read what was written.

The map is 200 m square: forest on the west half, and meadow on the east, with a pond in it.
"""

import csv
import html
import re

import numpy as np
import shapely
from builders import box, scored_result, write_map
from cartodiff.api import run
from cartodiff.core.contract import sample as samples
from cartodiff.core.contract.jobs.report import ReportJob

SHAPE = (200, 200)
# Rows, columns, height and width: 0.2 ha, 0.06 ha, and one that is under the MMU.
CLEARING, FLOOD, SPECK = (10, 10, 40, 50), (100, 120, 20, 30), (180, 10, 10, 10)


def pixels_of(row, col, height, width):
    return np.s_[row : row + height, col : col + width]


def valley(folder, *, names=("forest", "meadow", "water"), changes=None, **thresholds):
    forest, meadow, water = names
    pond = box(150, 150, 20, 20)
    east = shapely.difference(box(0, 100, 200, 100), pond)
    polygons = [(box(0, 0, 200, 100), forest), (east, meadow), (pond, water)]
    folder.mkdir(exist_ok=True)
    if changes is None:
        changes = [(CLEARING, meadow, 0.9), (FLOOD, water, 0.6), (SPECK, meadow, 0.8)]
    spots = [(pixels_of(*place), name, score) for place, name, score in changes]
    map_path = write_map(folder / "map.gpkg", polygons)
    return scored_result(folder / "result", map_path, SHAPE, spots, **thresholds)


def write(result, **options):
    """Write the report, and return the words of its page."""
    run(ReportJob(str(result.folder), **options))
    return words_of(result.folder)


def words_of(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    page = re.sub(r"<style>.*?</style>|</?(b|bdi)>", "", page, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).split())


def table(folder, name):
    with (folder / f"report-{name}.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def pixel_of(result, point):
    col, row = ~result.grid.transform @ (point.x, point.y)
    return int(row), int(col)


def label_by(result, truth, *, count=None):
    """Label the newest sample. `truth` holds each pixel's new class, or "" if it is unchanged."""
    sample = samples.newest_sample(result.folder)
    for point in sample.points[:count]:
        new_class = str(truth[pixel_of(result, point)]) or None
        answer = next(a for a in samples.answers(sample, point) if a.new_class == new_class)
        samples.store_label(sample, point, answer, reviewer="reviewer-a")


def true_changes():
    """The clearing is real, the flood is not, and 0.15 ha of new forest was missed."""
    truth = np.full(SHAPE, "", object)
    truth[pixels_of(*CLEARING)] = "meadow"
    truth[pixels_of(20, 130, 30, 50)] = "forest"
    return truth
