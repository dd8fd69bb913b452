import numpy as np
import pytest
from cartodiff.core.tiling.grid import Tile
from cartodiff.core.tiling.tile_store import TileStore

TILE = Tile(0, 0, 40, 50)
NOISE = np.random.default_rng(0).normal(size=TILE.shape)
ARRAYS = {
    "classes": (np.arange(2000).reshape(TILE.shape) // 70 - 1).astype("i2"),
    "mask": NOISE > 2.5,
    "transposed": NOISE.T,
    "scalar": np.array(2.7),
    "empty": np.empty((0, 4), "i8"),
}


def fill(folder, arrays):
    store = TileStore(folder)
    store.fill(lambda tile: arrays, [TILE], lambda done: None)
    return store


def test_arrays_come_back_as_they_were_and_can_be_written_to(tmp_path):
    store = fill(tmp_path, ARRAYS)
    back = store.read(TILE)
    assert list(back) == list(ARRAYS)
    for name, array in ARRAYS.items():
        np.testing.assert_array_equal(back[name], array, strict=True)
        assert back[name].flags.writeable
    assert list(store.read(TILE, "scalar", "absent")) == ["scalar"]


def test_a_map_takes_little_room(tmp_path):
    classes = np.tile(ARRAYS["classes"], (10, 10))
    fill(tmp_path, {"classes": classes})
    assert next(tmp_path.iterdir()).stat().st_size < classes.nbytes / 100


@pytest.mark.parametrize(
    "tear",
    [
        lambda content: b"",
        lambda content: content[:-1],
        lambda content: bytes(len(content)),
        lambda content: content[:100] + bytes(2000) + content[2100:],
    ],
)
def test_only_a_torn_tile_is_done_again(tmp_path, tear):
    fill(tmp_path, ARRAYS)
    assert "mask" in fill(tmp_path, {"again": NOISE}).read(TILE)
    (path,) = tmp_path.iterdir()
    path.write_bytes(tear(path.read_bytes()))
    assert list(fill(tmp_path, {"again": NOISE}).read(TILE)) == ["again"]
