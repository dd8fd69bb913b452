"""A region of two by three sheets, whose changes lie on the lines in every way."""

import numpy as np
import shapely
from builders import box, read_layer, write_map, write_raster
from cartodiff.api import ProjectCreateJob, ProjectRunJob, ProjectStatusJob, run
from forms import NAMES
from toy_models import own_model

SIZE, SHEET = (400, 1200), (200, 400)
SHEETS = ("A1", "A2", "A3", "B1", "B2", "B3")
# Each becomes water: row, column, height and width.
INSIDE, ON_A_LINE, AT_A_CORNER = (130, 130, 30, 30), (130, 388, 30, 40), (188, 775, 40, 40)
WITH_A_TAIL, LONG = (250, 210, 30, 210), (40, 250, 24, 700)
CHANGES = (INSIDE, ON_A_LINE, AT_A_CORNER, WITH_A_TAIL, LONG)
# One field runs through the upper sheets. No other polygon ends at a sheet line.
POLYGONS = [
    (0, 0, 100, 1200, "field"),
    *(
        (row, col, 120, 120, NAMES[(row // 120 + col // 120) % 2])
        for row in (100, 220)
        for col in range(0, 1200, 120)
    ),
    (340, 0, 60, 1200, "water"),
]


def image(path, changes=()):
    classes = np.zeros(SIZE, int)
    for row, col, height, width, name in [*POLYGONS, *((*own, "water") for own in changes)]:
        classes[row : row + height, col : col + width] = NAMES.index(name)
    values = np.random.default_rng(0).integers(30, 60, (3, *SIZE), np.uint8)
    values += np.uint8(150) * (classes == np.arange(3)[:, None, None])
    return write_raster(path, values, tiled=True, blockxsize=128, blockysize=128, compress="lzw")


def region(folder, changes=CHANGES):
    """The options of a detection there."""
    folder.mkdir(exist_ok=True)
    shapes = np.array([box(*own[:4]) for own in POLYGONS])
    # Neighbours share their nodes.
    shapes = shapely.segmentize(shapes, 120)
    fields = {"key": [f"K-{n:03}" for n in range(len(shapes))], "area": shapely.area(shapes)}
    classes = [own[4] for own in POLYGONS]
    return {
        "map": write_map(folder / "map.gpkg", list(zip(shapes, classes, strict=True)), **fields),
        "before": image(folder / "before.tif"),
        "after": image(folder / "after.tif", changes),
        "model": own_model(folder / "toy.onnx"),
        "align": "none",
        "tones": "none",
        "mmu": "100m2",
    }


def index(path, names=SHEETS):
    cells = [(row, col, *SHEET) for row in (0, 200) for col in (0, 400, 800)]
    return write_map(path, [(box(*cell), "") for cell in cells], Name=list(names))


def created(folder, changes=CHANGES, **options):
    options = {**region(folder, changes), "margin": "64", **options}
    run(ProjectCreateJob(out=folder / "project", sheets=index(folder / "index.gpkg"), **options))
    return folder / "project"


def detected(folder, changes=CHANGES, **options):
    run(ProjectRunJob(project := created(folder, changes, **options)))
    return project


def found(project, layer="objects"):
    """Each sheet's candidates."""
    files = sorted(project.glob("sheets/*/changes.gpkg"))
    return {path.parent.name: read_layer(path, layer) for path in files}


def states(project):
    rows = run(ProjectStatusJob(project)).figures["sheets"]
    return {row["name"]: row["state"] for row in rows}
