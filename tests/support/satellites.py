"""Imitations of the providers' deliveries: their names, numbering, scaling and cloud masks.

All show the same ground, whose reflectance is `ground()`.
"""

import shutil

import numpy as np
from affine import Affine
from builders import METRES, UTM, write_raster
from cartodiff.core.tiling.grid import Grid
from PIL import Image
from scipy.io import netcdf_file

SIDE = 96
TEN_M = Grid(UTM, METRES @ Affine.scale(10), SIDE, SIDE)
CLOUD = np.zeros((SIDE, SIDE), bool)
CLOUD[12:36, 48:84] = True
NOWHERE = np.zeros_like(CLOUD)

MSI = {
    **{"B01": ("aerosol", 60), "B02": ("blue", 10), "B03": ("green", 10), "B04": ("red", 10)},
    **{"B05": ("rededge1", 20), "B06": ("rededge2", 20), "B07": ("rededge3", 20)},
    **{"B08": ("nir", 10), "B8A": ("nir2", 20), "B09": ("vapour", 60)},
    **{"B11": ("swir1", 20), "B12": ("swir2", 20)},
}
OLI = dict(enumerate(("coastal", "blue", "green", "red", "nir", "swir1", "swir2"), 1))
TM = {1: "blue", 2: "green", 3: "red", 4: "nir", 5: "swir1", 7: "swir2"}
DOVE = ("blue", "green", "red", "nir")
SUPERDOVE = ("coastal", "blue", "green1", "green", "yellow", "red", "rededge1", "nir")


def ground(*kinds):
    """Squares of 60 m, so that bands of every resolution show them exactly."""
    squares = [
        np.random.default_rng(list(kind.encode())).uniform(0.02, 0.4, (16, 16)) for kind in kinds
    ]
    return np.round(squares, 4).repeat(6, axis=1).repeat(6, axis=2)


def write(path, values, metres=10, grid=TEN_M, **profile):
    path.parent.mkdir(parents=True, exist_ok=True)
    step = metres // 10
    if path.suffix == ".jp2":
        profile |= {"driver": "JP2OpenJPEG", "quality": 100, "reversible": True}
    place = {"transform": grid.transform @ Affine.scale(step), "crs": grid.crs}
    return write_raster(path, values[..., ::step, ::step], **place, **profile)


def stored(kinds, cloud, scale=1e-4, offset=0.0):
    return np.rint((np.where(cloud, 0.9, ground(*kinds)) - offset) / scale).astype("uint16")


def sentinel(folder, day="20240601", *, cloud=CLOUD, added=1000, level="2A"):
    safe = folder / f"S2A_MSIL{level}_{day}T103021_N0{510 if added else 214}_R108_T32TNR.SAFE"
    granule, start = safe / f"GRANULE/L{level}_T32TNR_A046700", f"T32TNR_{day}T103021"

    def file(label, metres):
        name = f"R{metres}m/{start}_{label}_{metres}m" if level == "2A" else f"{start}_{label}"
        return granule / f"IMG_DATA/{name}.jp2"

    for label, (kind, metres) in MSI.items():
        write(file(label, metres), stored([kind], cloud) + added, metres)
    write(file("TCI", 10), np.full((3, SIDE, SIDE), 99, "uint8"))
    for label in ("B02", "B03"):
        write(granule / f"QI_DATA/MSK_DETFOO_{label}.jp2", np.ones((SIDE, SIDE), "uint8"))
    if level == "2A":
        write(file("B04", 20), np.full((SIDE, SIDE), 7, "uint16"), 20)
        write(file("SCL", 20), scl(cloud), 20)
        write(file("SCL", 60), scl(NOWHERE), 60)
    # Opaque cloud in the upper part, and cirrus in the lower.
    upper = np.arange(SIDE)[:, None] < 24
    classes = np.array([cloud & upper, cloud & ~upper, ~cloud], "uint8") * (level == "1C")
    write(granule / "QI_DATA/MSK_CLASSI_B00.jp2", classes, 60)
    tag = "BOA_ADD_OFFSET" if level == "2A" else "RADIO_ADD_OFFSET"
    offsets = "".join(f'<{tag} band_id="{n}">{-added}</{tag}>' for n in range(13) if added)
    cited = "<PRODUCT_DOI>https://example.org/product</PRODUCT_DOI>"
    (safe / f"MTD_MSIL{level}.xml").write_text(f"<Product>{cited}{offsets}</Product>")
    (safe / "HTML").mkdir()
    Image.new("RGB", (9, 9)).save(safe / "HTML/banner_1.png")
    return safe


def scl(cloud):
    columns = np.arange(SIDE) // 6
    hidden, shown = np.array([0, 1, 3, 8, 9, 10]), np.array([2, 4, 5, 6, 7, 11])
    return np.where(cloud, hidden[columns % 6], shown[columns % 6]).astype("uint8")


def qa_pixel(cloud):
    """Fill, dilated cloud, cloud, shadow and cirrus; clear land, water and snow."""
    columns = np.arange(SIDE) // 6
    hidden, shown = np.array([1, 21762, 22280, 23888, 54596]), np.array([21824, 21952, 30048])
    return np.where(cloud, hidden[columns % 5], shown[columns % 3]).astype("uint16")


def udm2(cloud):
    bands, snow = np.zeros((8, SIDE, SIDE), "uint8"), np.arange(SIDE) < 10
    bands[0], bands[1], bands[5], bands[6] = ~cloud & ~snow, ~cloud & snow, cloud, 90
    return bands


def landsat(folder, day="20240601", *, craft="LC08", cloud=CLOUD, grid=TEN_M):
    """Its pixels are of 10 m too."""
    name = f"{craft}_L2SP_195028_{day}_20240610_02_T1"
    start = f"{folder}/{name}/{name}"
    files = {
        **{
            f"SR_B{n}": stored([kind], cloud, 2.75e-5, -0.2)
            for n, kind in (OLI if craft[1] == "C" else TM).items()
        },
        **dict.fromkeys(("ST_B10", "QA_RADSAT", "SR_QA_AEROSOL"), np.ones(CLOUD.shape, "uint16")),
    }
    for ending, values in files.items():
        write(folder / f"{start}_{ending}.TIF", values, grid=grid, nodata=0)
    write(folder / f"{start}_QA_PIXEL.TIF", qa_pixel(cloud), grid=grid, nodata=1)
    (folder / f"{start}_MTL.txt").write_text("GROUP = LANDSAT_METADATA_FILE")
    return folder / name


def planet(folder, day="20240601", *, kinds=DOVE, cloud=CLOUD):
    start, eight = f"PSScene/{day}_101010_42_2479_3B", "_8b" * (len(kinds) == 8)
    write(folder / f"{start}_udm2_clip.tif", udm2(cloud), nodata=0)
    write(folder / f"{start}_Visual_clip.tif", np.full((3, SIDE, SIDE), 99, "uint8"))
    path = folder / f"{start}_AnalyticMS_SR{eight}_harmonized_clip.tif"
    write(path, stored(kinds, cloud), nodata=0)
    (folder / "manifest.json").write_text("{}")
    return path


def netcdf(path, variables, *, dates=1):
    """As data cubes are saved: with a time axis, and with rows from south to north."""
    centres = np.arange(SIDE) * 10 + 5.0
    axes = {
        "time": np.arange(dates, dtype=float),
        "y": METRES.f - centres[::-1],
        "x": METRES.c + centres,
    }
    with netcdf_file(path, "w") as file:
        for name, values in axes.items():
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "d", (name,))
            axis[:], axis.standard_name = values, f"projection_{name}_coordinate"
        file.createVariable("crs", "i", ()).crs_wkt = UTM.to_wkt()
        for name, values in variables.items():
            variable = file.createVariable(name, values.dtype, tuple(axes))
            variable[:], variable.grid_mapping = values[::-1], "crs"
            if values.dtype == np.int16:
                variable.scale_factor = np.float64(1e-4)
    return path


def packed(folder, kind, *, inside=True):
    """As an archive, in place of the folder."""
    where = (folder.parent, folder.name) if inside else (folder,)
    archive = shutil.make_archive(str(folder), kind, *where)
    shutil.rmtree(folder)
    return folder.with_name(archive.rpartition("/")[2])
