"""A village at two dates. Its western houses have burnt, and its south-eastern ones are new."""

from dataclasses import dataclass

import numpy as np
from builders import box, write_map, write_raster
from scipy import ndimage

# It reaches into a second cell, and one column of houses stands on the border.
SHAPE = (288, 576)
STANDING, BURNT, BUILT = 1, 2, 3
_PLOT_PX, _HOUSE_PX = 48, 28


@dataclass(frozen=True)
class Village:
    """`fates` is 0 between the houses. `houses` pairs each footprint with its fate."""

    before: str
    after: str
    before_buildings: str
    after_buildings: str
    fates: np.ndarray
    houses: list

    @property
    def dates(self):
        return {"before": self.before, "after": self.after}

    @property
    def footprints(self):
        return {"before_buildings": self.before_buildings, "after_buildings": self.after_buildings}


def texture(rng, shape=SHAPE):
    values = ndimage.gaussian_filter(rng.standard_normal(shape), 3)
    return values / values.std()


def write_village(folder):
    rng = np.random.default_rng(0)
    before = np.array([110, 100, 80])[:, None, None] + 12 * texture(rng)
    after, fates, houses = before.copy(), np.zeros(SHAPE, np.uint8), []
    after[:, :, :144] = 50 + 14 * texture(rng)[:, :144]
    for row in range(8, SHAPE[0], _PLOT_PX):
        for col in range(18, SHAPE[1], _PLOT_PX):
            fate = BURNT if col < 144 else BUILT if row > 192 and col > 384 else STANDING
            at = np.s_[..., row : row + _HOUSE_PX, col : col + _HOUSE_PX]
            roof = np.array([210, 150, 150])[:, None, None] + rng.normal(0, 12)
            for image, absent in ((before, BUILT), (after, BURNT)):
                if fate != absent:
                    image[at] = roof
            fates[at] = fate
            houses.append((box(row, col, _HOUSE_PX, _HOUSE_PX), fate))
    paths = []
    for name, image, gain in (("before", before, 1), ("after", after, 0.9)):
        values = np.clip(gain * image + rng.normal(0, 2, image.shape), 10, 250).astype(np.uint8)
        paths.append(write_raster(folder / f"{name}.tif", values))
    for name, absent in (("before", BUILT), ("after", BURNT)):
        paths.append(write_map(folder / f"{name}.gpkg", [h for h in houses if h[1] != absent]))
    return Village(*paths, fates, houses)
