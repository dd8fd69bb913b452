import numpy as np
import pytest
import shapely
import sheets
from builders import METRES, UTM, box, read_layer, write_map
from cartodiff.api import ProjectCreateJob, ProjectRunJob, UserError, run
from cartodiff.core.contract.project import folder_names, read_project
from cartodiff.core.contract.results import read_run
from cartodiff.core.inputs.projection import project_shapes
from cartodiff.core.projects.ownership import owners_of, pieces_on_lines
from cartodiff.core.results.thresholds import Thresholds, compile_rules
from cartodiff.core.styles.palette import default_legend
from cartodiff.core.tiling.grid import Grid, Tile
from rasterio.crs import CRS
from scipy import ndimage
from toy_models import own_model


@pytest.fixture(scope="module")
def region(tmp_path_factory):
    return sheets.region(tmp_path_factory.mktemp("region")) | {"before": None, "compare": "plain"}


def test_any_name_gives_a_folder_that_windows_takes_and_tells_from_the_others():
    wanted = {
        "32/5": "32_5_2",
        "32_5": "32_5",
        "Århus Ø": "Århus Ø",
        "a\u030arhus ø": "århus ø_2",
        "con": "_con",
        "NUL.1": "_NUL.1",
        "..": "__",
        "St. Peter.": "St. Peter_",
        'a:b*"c"!': "a_b__c__",
        "x" * 99: "x" * 60,
    }
    assert dict(zip(wanted, folder_names(wanted), strict=True)) == wanted


def test_an_index_is_taken_as_people_have_it(region, tmp_path):
    cells = {
        "12/3": box(0, 0, 400, 420),
        " Süd ": box(0, 400, 200, 400),
        "Süd": box(200, 400, 200, 400),
        None: box(0, 800, 400, 300),
        "far": box(5000, 0, 100, 100),
    }
    degrees, heard = CRS.from_epsg(4326), []
    shapes = project_shapes(np.array([*cells.values()]), UTM, degrees)
    index = write_map(tmp_path / "i.gpkg", [(s, "") for s in shapes], crs=degrees, Blatt=[*cells])
    job = ProjectCreateJob(out=tmp_path / "p", sheets=index, sheet_field="BLATT", **region)
    run(job, listener=heard.append)
    made = read_layer(tmp_path / "p/index.gpkg", "sheets")
    assert [(own["name"], own["folder"], round(own["shape"].area, -2)) for own in made] == [
        ("12/3", "12_3", 160_000),
        ("Süd", "Süd", 160_000),
        ("4", "4", 120_000),
    ]
    for text in ("left out: far", "one sheet: Süd", "overlap", "cover 92%", "'12/3' is 12_3"):
        assert text in str(heard)


def test_a_grid_has_rows_by_letter_and_columns_by_number(region, tmp_path):
    run(ProjectCreateJob(out=tmp_path / "p", sheet_size="0,3 km", **region))
    names = [sheet.name for sheet in read_project(tmp_path / "p").sheets]
    assert names == [f"{row}{col}" for row in "AB" for col in "1234"]
    stored = tmp_path / "p/project.json"
    stored.write_text(stored.read_text().replace('"folder": "A1"', '"folder": "../A1"'))
    with pytest.raises(UserError, match="damaged"):
        read_project(tmp_path / "p")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sheet_size": "5"}, "only 5 pixels wide.*such as 5km"),
        ({"sheet_size": "5 miles"}, "not in metres"),
        ({"margin": "1"}, "from 8 to 4,096 m"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(region, tmp_path, options, message):
    with pytest.raises(UserError, match=message):
        run(ProjectCreateJob(out=tmp_path / "p", **region, **options))
    assert not (tmp_path / "p").exists()


@pytest.mark.parametrize("seed", range(6))
def test_sheets_that_never_hear_of_each_other_lose_no_change_and_cut_no_small_one(seed):
    rng, grid, margin = np.random.default_rng(seed), Grid(UTM, METRES, 120, 120), 14
    noise = ndimage.gaussian_filter(rng.normal(size=grid.shape), 1.5 + seed / 2)
    codes, cells = 2 * (noise > 0.6 * noise.std()), grid.whole.split(40)
    sheet_of = np.add.outer(np.arange(120) // 40 * 3, np.arange(120) // 40)
    rules = compile_rules(Thresholds(), default_legend(("a", "b")), grid)
    windows, claims = [cell.grown(margin) for cell in cells], []
    for own, window in enumerate(own.overlap(grid.whole) for own in windows):

        def source(tile, window=window):
            part = Tile(window.row + tile.row, window.col + tile.col, *tile.shape).inside(
                grid.whole
            )
            return codes[part], 0 * codes[part], sheet_of[part]

        pieces = pieces_on_lines(source, grid.at(window), window, rules, own, None)
        mine, (rows, cols) = sheet_of == own, np.indices(grid.shape) + 0.5
        for shape, owner in zip(pieces.shapes, owners_of(pieces, windows), strict=True):
            mine[shapely.contains_xy(shape, cols, rows)] = owner == own
        claims.append(mine)
    counts, (labels, _) = np.sum(claims, axis=0), ndimage.label(codes)
    assert counts.min() == 1 and (counts > 1).mean() < 0.01
    for number, (rows, cols) in enumerate(ndimage.find_objects(labels), 1):
        if max(rows.stop - rows.start, cols.stop - cols.start) <= margin:
            assert sum(mine[labels == number].any() for mine in claims) == 1


def test_whether_the_model_has_learnt_the_map_is_told_from_the_whole_area(region, tmp_path):
    blind = own_model(tmp_path / "blind.onnx", gain=-8)
    finished = run(ProjectCreateJob(out=tmp_path / "p", **region | {"model": blind}))
    assert finished.summary.startswith("The model has not learnt the map")
    # Here, nearly all of two classes has become the third.
    flood = region | {"after": sheets.image(tmp_path / "a.tif", [(0, 0, 340, 400)])}
    run(ProjectCreateJob(out=tmp_path / "q", sheet_size="200", margin="8", **flood))
    run(ProjectRunJob(tmp_path / "q", sheet=["A1"]))
    assert read_run(tmp_path / "q/sheets/A1").figures["learnt"]


def test_sheets_may_be_named_by_numbers(region, tmp_path):
    index = sheets.index(tmp_path / "i.gpkg", range(101, 107))
    run(ProjectCreateJob(out=tmp_path / "p", sheets=index, **region))
    for names in (101, [102], range(103, 104)):
        assert run(ProjectRunJob(tmp_path / "p", sheet=names)).figures["detected"] == 1


def test_a_sheet_on_the_far_side_of_the_earth_is_not_smeared_over_the_scene():
    degrees, mercator = CRS.from_epsg(4326), CRS.from_epsg(3857)
    cells = np.array([shapely.box(-54, -4, -48, 1), shapely.box(126, -4, 132, 1)])
    near, far = project_shapes(cells, degrees, CRS.from_epsg(32722))
    assert near.area < 1e12 and far is None
    assert project_shapes(np.array([shapely.box(-180, -85, 180, 85)]), degrees, mercator)[0]
