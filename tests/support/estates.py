"""A small estate at two dates, with images, surface models and footprints, in pixels of 0.5 m."""

from dataclasses import dataclass, field

import numpy as np
from affine import Affine
from builders import box, write_map, write_raster
from scipy import ndimage

HALF_METRES = Affine(0.5, 0, 500_000, 0, -0.5, 5_000_000)
DATES = ("before", "after")


@dataclass
class Estate:
    """It lies on a slope, and has twelve houses that stay, in two rows from the top."""

    shape: tuple = (256, 256)
    noise_m: float = 0.2
    footprints: dict = field(default_factory=lambda: {date: [] for date in DATES})

    def __post_init__(self):
        self.rng = np.random.default_rng(0)
        slope = 300 + 0.03 * np.indices(self.shape)[1]
        self.heights = {date: slope.copy() for date in DATES}
        self.colours = {date: np.full((*self.shape, 3), (130.0, 120, 105)) for date in DATES}
        for index in range(12):
            row, col = np.multiply(divmod(index, 6), 40) + self.rng.integers(4, 16, 2)
            self.house(row, col, *self.rng.integers(14, 24, 2), self.rng.uniform(4, 12), *DATES)

    def house(self, row, col, height, width, tall_m, *dates):
        """Gives its footprint."""
        shape = box(row, col, height, width, HALF_METRES)
        for date in dates:
            self.heights[date][row : row + height, col : col + width] += tall_m
            self.colours[date][row : row + height, col : col + width] = (200, 150, 140)
            self.footprints[date].append((shape, "building"))
        return shape

    def tree(self, row, col, radius, tall_m, date):
        rows, cols = np.indices(self.shape)
        dome = np.maximum(1 - (np.hypot(rows - row, cols - col) / radius) ** 2, 0) ** 0.3
        leaves = 3 * ndimage.gaussian_filter(self.rng.normal(size=self.shape), 1) * (dome > 0)
        self.heights[date] += tall_m * dome + leaves
        self.colours[date][dome > 0] = (60, 100, 50) + 12 * leaves[dome > 0, None]

    def write(self, folder, *, grey=False):
        """Gives the fields of a job that name the images and the surface models."""
        files, place = {}, {"transform": HALF_METRES}
        for date in DATES:
            image = self.colours[date].transpose(2, 0, 1) + self.rng.normal(0, 3, (3, *self.shape))
            image = (image.mean(axis=0) if grey else image).clip(1, 254).astype("uint8")
            heights = self.heights[date] + self.rng.normal(0, self.noise_m / 2**0.5, self.shape)
            files[date] = write_raster(folder / f"{date}.tif", image, **place)
            files[f"{date}_dsm"] = write_raster(
                folder / f"{date}_dsm.tif", heights.astype("float32"), **place
            )
        return files

    def write_footprints(self, folder):
        return {
            f"{date}_buildings": write_map(folder / f"{date}.gpkg", self.footprints[date])
            for date in DATES
        }
