"""Five parcels with keys and owners, and a result on them that needs no network.

MIXED holds three changes, CLEARED has changed nearly all over, and so has SMALL, which is under
the MMU. QUIET is as it was, and MISCODED has always had the wrong class.
"""

import numpy as np
from builders import box, edit_run, scored_result, write_map, write_raster
from cartodiff.api import RefineJob, run
from cartodiff.core.contract.units import Mmu
from numpy import s_

MIXED, CLEARED, SMALL, QUIET, MISCODED = SHAPES = [
    box(0, 0, 60, 60),
    box(0, 60, 54, 40),
    box(54, 60, 6, 6),
    box(54, 66, 6, 34),
    box(60, 0, 20, 100),
]
CLASSES = ["crop", "forest", "crop", "water", "town"]
POND, WOOD, HOUSES = (5, 5, 20, 20), (35, 5, 10, 20), (35, 40, 10, 10)
CHANGES = [
    (s_[5:25, 5:25], "water", 0.9),
    (s_[35:45, 5:25], "forest", 0.9),
    (s_[35:45, 40:50], "town", 0.9),
    (s_[0:54, 60:92], "crop", 0.9),
    (s_[54:60, 60:66], "town", 0.8),
]


def estate(folder, *, two_images=True, changes=CHANGES, **options):
    """The result, and how `refine` with these options ended. The later image is blue all over."""
    folder.mkdir(exist_ok=True)
    fields = {"parcel": [f"P-{n}" for n in (7, 10, 9, 4, 5)], "owner": ["b", "<i>a", "c", "a", "b"]}
    path = write_map(folder / "map.gpkg", list(zip(SHAPES, CLASSES, strict=True)), **fields)
    errors = [(s_[60:80, 0:90], "crop", 0.9), (s_[54:60, 70:80], "crop", 0.9)]
    result = scored_result(
        folder / "result", path, (80, 100), changes, map_errors=errors, mmu=Mmu(50, "m2")
    )
    images = {
        date: write_raster(folder / f"{date}.tif", np.tile(np.uint8(rgb)[:, None, None], (80, 100)))
        for date, rgb in (("before", (20, 200, 20)), ("after", (20, 20, 200)))[not two_images :]
    }
    result = edit_run(result, lambda stored: stored["inputs"].update(images))
    return result, run(RefineJob(result.folder, **options))
