import numpy as np
import pytest
from builders import box, scored_result, write_map
from cartodiff.core.contract.units import Mmu


@pytest.fixture
def result(tmp_path):
    """A field of forest and one of grass. Changes of 400, 100 and 36 m², and a map error."""
    fields = [(box(0, 0, 50, 50), "forest"), (box(0, 50, 50, 50), "grass")]
    changes = [
        (np.s_[5:25, 5:25], "grass", 0.9),
        (np.s_[30:40, 60:70], "forest", 0.7),
        (np.s_[5:11, 80:86], "forest", 0.6),
    ]
    errors = [(np.s_[35:45, 10:20], "grass", 0.8)]
    old = write_map(tmp_path / "map.gpkg", fields)
    return scored_result(
        tmp_path / "result", old, (50, 100), changes, map_errors=errors, mmu=Mmu(20, "m2")
    )
