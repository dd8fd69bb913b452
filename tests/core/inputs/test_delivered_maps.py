"""Maps as offices hand them over: each reads as the clean one, and is left as it was found."""

import gzip
import sqlite3
import struct
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely
from builders import UTM, box, read_layer, write_raster
from cartodiff.api import DetectJob, ReviewJob, UpdateJob, UserError, run
from cartodiff.core.inputs.maps import open_map
from forms import (
    GRID,
    NAMES,
    SHAPES,
    classes_of,
    painted,
    pixels_of,
    texts_of,
    true_classes,
    write_vector,
)
from toy_models import own_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")

CODES = (10, 20, 30)


def zipped(folder, name="map.zip"):
    files = sorted(folder.rglob("*"))
    with zipfile.ZipFile(folder / name, "w") as archive:
        for file in files:
            archive.write(file, f"data/{file.relative_to(folder)}")
    return str(folder / name)


def by_class(folder, ending):
    for number, (shape, name) in enumerate(zip(SHAPES, NAMES, strict=True)):
        columns = {"id": [number], "owner": [["Ann", 7, 1.5][number]]}
        write_vector(folder / f"{name}.{ending}", [shape], columns, layer="features")
    return str(folder)


def by_layer(path, **options):
    for shape, name in zip(SHAPES, NAMES, strict=True):
        write_vector(path, [shape], {"n": [1]}, layer=name, **options)
    return str(path)


def kmz(folder):
    folders = []
    for shape, name in zip(SHAPES, NAMES, strict=True):
        text = Path(
            write_vector(folder / "a.kml", [shape], {}, driver="KML", layer=name)
        ).read_text()
        folders.append(text[text.index("<Folder>") : text.index("</Document>")])
        (folder / "a.kml").unlink()
    with zipfile.ZipFile(folder / "map.kmz", "w") as archive:
        start = '<kml xmlns="http://www.opengis.net/kml/2.2"><Document>'
        archive.writestr("doc.kml", f"{start}{''.join(folders)}</Document></kml>")
    return str(folder / "map.kmz")


def drawing(folder, *, prj=True):
    lines = [*(shapely.LineString(s.exterior) for s in SHAPES)]
    lines.append(shapely.LineString(SHAPES[0].exterior.coords[:3]))
    columns = {"Layer": (*NAMES, NAMES[0])}
    path = write_vector(
        folder / "map.dxf", lines, columns, driver="DXF", geometry_type="LineString"
    )
    if prj:
        (folder / "map.prj").write_text(UTM.to_wkt())
    return path


def multipatch(folder):
    def solid(shape):
        a, b, c, d = ((*corner, 9) for corner in shape.exterior.coords[:4])
        faces = [(a, b, c, a), (a, c, d, a), (a, b, (*b[:2], 0), a)]
        parts = (struct.pack("<BIII12d", 1, 1017, 1, 4, *np.ravel(face)) for face in faces)
        return struct.pack("<BII", 1, 1016, len(faces)) + b"".join(parts)

    options = {"geometry_type": "Unknown", "layer_options": {"SHPT": "MULTIPATCH"}}
    return write_vector(folder / "map.shp", list(map(solid, SHAPES)), **options)


def with_heights(folder):
    shapes, crs = shapely.force_3d(SHAPES, 40), "EPSG:32632+5773"
    return write_vector(folder / "map.shp", shapes, crs=crs, geometry_type="Polygon Z")


def gml(folder):
    path = write_vector(folder / "map.gml")
    (folder / "map.xsd").unlink()
    return path


def neutral_tab(folder):
    columns = {"class": NAMES, "été": ("é", "ü", "ß")}
    options = {"driver": "MapInfo File", "layer_options": {"ENCODING": "CP1252"}}
    path = Path(write_vector(folder / "map.tab", columns=columns, **options))
    path.write_bytes(path.read_bytes().replace(b"WindowsLatin1", b"Neutral"))
    return str(path)


FORMS = {
    "shapefiles": lambda folder: by_class(folder, "shp"),
    "geojson files": lambda folder: by_class(folder, "geojson"),
    "zipped shapefiles": lambda folder: zipped(Path(by_class(folder, "shp"))),
    "layers": lambda folder: by_layer(folder / "map.gpkg"),
    "kmz": kmz,
    "dxf": drawing,
    "zipped dxf": lambda folder: zipped(Path(drawing(folder)).parent),
    "multipatch": multipatch,
    "heights": with_heights,
    "gml": gml,
    "zipped gml": lambda folder: zipped(Path(gml(folder)).parent),
    "tab": neutral_tab,
}


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """A square of the field has become water."""
    folder = tmp_path_factory.mktemp("scene")
    values = pixels_of(painted(folder / "before.tif")).values.astype("u1")
    values[:, 20:60, 10:50] = values[:, 100:140, 100:140]
    return {"after": write_raster(folder / "a.tif", values), "model": own_model(folder / "m.onnx")}


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("form", FORMS)
def test_it_reads_as_the_clean_map_and_nothing_is_left_beside_it(tmp_path, form):
    source = FORMS[form](tmp_path)
    before, land_map = contents(tmp_path), open_map(source, encoding="cp1252")
    assert (classes_of(land_map) == true_classes()).all()
    assert open_map(land_map.source, encoding="cp1252").legend == land_map.legend
    assert contents(tmp_path) == before


@pytest.mark.parametrize("form", ["shapefiles", "kmz", "dxf", "multipatch", "gml", "tab"])
def test_it_can_be_updated(tmp_path, scene, form):
    (own := tmp_path / "own").mkdir()
    source = FORMS[form](own)
    before = contents(own)
    run(DetectJob(map=source, encoding="cp1252", out=tmp_path / "run", **scene))
    run(ReviewJob(folder=tmp_path / "run", accept_above=0))
    assert (
        run(UpdateJob(folder=tmp_path / "run", out=tmp_path / "new.gpkg")).figures["changes"] == 1
    )
    field = {"shapefiles": "layer", "kmz": "layer", "dxf": "Layer"}.get(form, "class")
    updated = classes_of(open_map(f"{tmp_path}/new.gpkg|layername=updated", class_field=field))
    expected = true_classes()
    expected[20:60, 10:50] = "water"
    assert (updated != expected).sum() < 200 and contents(own) == before
    if form == "tab":
        assert read_layer(tmp_path / "new.gpkg", "updated")[1]["été"] == "ü"


def test_neutral_text_asks_for_its_encoding(tmp_path):
    with pytest.raises(UserError, match=r"not in UTF-8.*--encoding"):
        open_map(neutral_tab(tmp_path))


def test_a_drawing_without_a_crs_takes_the_images(tmp_path, scene):
    events = []
    job = DetectJob(map=drawing(tmp_path, prj=False), out=tmp_path / "run", **scene)
    assert run(job, listener=events.append).figures["objects"] == 1
    assert "The map has no CRS. Its coordinates fit the later image" in repr(events)


def test_editions_of_a_map_are_not_taken_for_classes(tmp_path):
    for year in ("2019", "2024"):
        write_vector(tmp_path / f"{year}.shp", columns={"id": (1, 2, 3)})
    with pytest.raises(UserError, match=r"several layers.*--class-field to layer"):
        open_map(str(tmp_path))
    assert len(open_map(str(tmp_path), class_field="layer").legend) == 2


def test_a_districts_outline_is_not_taken_for_a_class(tmp_path):
    path = by_layer(tmp_path / "map.gpkg")
    write_vector(path, [box(0, 0, 900, 900)], {"n": [1]}, layer="district")
    with pytest.raises(UserError, match="several layers"):
        open_map(path)


@pytest.mark.parametrize("name", ["map.gpkg", "map.gdb"])
def test_a_coded_domain_names_the_classes(tmp_path, name):
    path = write_vector(tmp_path / "a.gpkg", columns={"class": np.int32(CODES)}, layer="cover")
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript("""
            CREATE TABLE gpkg_data_columns AS
            SELECT 'cover' table_name, 'class' column_name, 'kinds' constraint_name;
            CREATE TABLE gpkg_data_column_constraints
            (constraint_name, constraint_type, value, description);
        """)
        insert = "INSERT INTO gpkg_data_column_constraints VALUES ('kinds', 'enum', ?, ?)"
        database.executemany(insert, zip(CODES, NAMES, strict=True))
    if name.endswith(".gdb"):
        path = geodatabase(tmp_path / name)
    legend = open_map(path).legend
    assert [(c.value, c.name) for c in legend.classes] == [
        *zip(map(str, CODES), NAMES, strict=True)
    ]
    assert legend.classes[2].colour == "#4a90d9"


def geodatabase(path):
    """GDAL writes no subtypes, so they take the place of an alias of their length."""
    subtypes = "<SubtypeFieldName>class</SubtypeFieldName>" + "".join(
        f"<Subtype><SubtypeName>{name}</SubtypeName><SubtypeCode>{code}</SubtypeCode></Subtype>"
        for code, name in zip(CODES, NAMES, strict=True)
    )
    alias = "x" * (len(subtypes) - len("<AliasName></AliasName>"))
    options = {"layer": "cover", "layer_options": {"LAYER_ALIAS": alias}}
    write_vector(path, columns={"class": np.int32(CODES)}, **options)
    items, old = path / "a00000004.gdbtable", f"<AliasName>{alias}</AliasName>"
    items.write_bytes(items.read_bytes().replace(old.encode(), subtypes.encode()))
    return str(path)


@pytest.mark.parametrize("kind", ["table", "palette", "style"])
def test_a_transparent_class_is_unmapped(tmp_path, kind):
    codes = true_classes(CODES).astype("u1")
    codes[:30] = 0
    path = write_raster(tmp_path / "a.img", codes, driver="HFA")
    if kind == "table":
        columns = [np.array([0, *CODES]), np.array([0.0, 1, 1, 1])]
        names = ["Value", "Opacity"]
        pyogrio.raw.write(f"{path}.vat.dbf", None, columns, names, driver="ESRI Shapefile")
    elif kind == "palette":
        with rasterio.open(path, "r+") as file:
            file.write_colormap(1, {value: (9, value, 9, 255 * (value > 0)) for value in range(31)})
    else:
        entries = '<paletteEntry value="0" alpha="0"/><paletteEntry value="10" alpha="0"/>'
        (tmp_path / "a.qml").write_text(f"<qgis>{entries}</qgis>")
    land_map = open_map(path)
    assert (classes_of(land_map) == np.where(codes, codes.astype(str), "")).all()
    assert len(land_map.legend) == 3 and "transparent" in texts_of(land_map.notices)


def test_a_file_with_several_rasters_names_them(tmp_path):
    path, codes = tmp_path / "maps.gpkg", true_classes(CODES).astype("f4")
    for year in ("Y2019", "Y2024"):
        write_raster(tmp_path / "a.tif", codes)
        options = {"RASTER_TABLE": year, "APPEND_SUBDATASET": "YES"}
        rasterio.shutil.copy(tmp_path / "a.tif", path, driver="GPKG", **options)
    with pytest.raises(UserError, match=r"Name one of its parts: GPKG:.*Y20.., GPKG:.*Y20.."):
        open_map(str(path))
    assert (classes_of(f"GPKG:{path}:Y2024") == true_classes(list(map(str, CODES)))).all()


def test_a_gzipped_image_gets_no_file_beside_it(tmp_path):
    plain = Path(write_raster(tmp_path / "a.tif", np.ones((3, 2000, 2000), "u1")))
    (tmp_path / "a.tif.gz").write_bytes(gzip.compress(plain.read_bytes(), 0))
    assert pixels_of(f"/vsigzip/{plain}.gz").valid.shape == GRID.shape
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.tif", "a.tif.gz"]


def test_too_many_vertices_are_refused_from_a_sample(tmp_path):
    circle = shapely.segmentize(box(0, 0, 250, 250), 0.001)
    write_vector(tmp_path / "map.fgb", [circle], {"class": ["pond"]}, layer="a")
    part = '<OGRVRTLayer name="a"><SrcDataSource relativeToVRT="1">map.fgb</SrcDataSource>'
    union = f'<OGRVRTUnionLayer name="all">{f"{part}</OGRVRTLayer>" * 250}</OGRVRTUnionLayer>'
    (tmp_path / "map.vrt").write_text(f"<OGRVRTDataSource>{union}</OGRVRTDataSource>")
    with pytest.raises(UserError, match="by a sample, has 250,000,000 vertices, more than"):
        open_map(str(tmp_path / "map.vrt"))
