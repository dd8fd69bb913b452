"""The layout of a flow chart: old classes on the left, new ones on the right, ribbons between."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from ..contract.legend import LandClass

WIDTH, LEFT, RIGHT, NODE = 860, 235, 625, 12
_TOP, _RIBBONS, _GAP, _LABEL = 30, 210, 7, 15


@dataclass(frozen=True)
class Node:
    land_class: LandClass
    area_m2: float
    top: float
    height: float


@dataclass(frozen=True)
class Ribbon:
    earlier: LandClass
    later: LandClass
    area_m2: float
    path: str


@dataclass(frozen=True)
class Flows:
    sources: list[Node]
    targets: list[Node]
    ribbons: list[Ribbon]
    height: float


def lay_out(
    areas_m2: Mapping[tuple[LandClass, LandClass], float], full_m2: float, flows: int
) -> Flows:
    """Charts that are given the same largest total and number of flows share their scale."""
    scale = min(_RIBBONS, 40 + 35 * flows) / full_m2
    (sources, left_end), (targets, right_end) = (_column(areas_m2, side, scale) for side in (0, 1))
    leaves = {own: node.top for own, node in sources.items()}
    arrives = {own: node.top for own, node in targets.items()}
    ribbons, middle = [], (LEFT + RIGHT) / 2
    # In this order, ribbons that share a node do not cross.
    for earlier, later in sorted(areas_m2, key=lambda p: (sources[p[0]].top, targets[p[1]].top)):
        thickness = areas_m2[earlier, later] * scale
        start, end, drawn = leaves[earlier], arrives[later], max(thickness, 0.6)
        path = (
            f"M{LEFT} {start:.1f}C{middle} {start:.1f} {middle} {end:.1f} {RIGHT} {end:.1f}"
            f"v{drawn:.1f}C{middle} {end + drawn:.1f} {middle} {start + drawn:.1f} "
            f"{LEFT} {start + drawn:.1f}Z"
        )
        ribbons.append(Ribbon(earlier, later, areas_m2[earlier, later], path))
        leaves[earlier] += thickness
        arrives[later] += thickness
    return Flows([*sources.values()], [*targets.values()], ribbons, max(left_end, right_end))


def _column(
    areas_m2: Mapping[tuple[LandClass, LandClass], float], side: int, scale: float
) -> tuple[dict[LandClass, Node], float]:
    """The nodes, largest first, each with room for its label; and where the column ends."""
    totals: Counter[LandClass] = Counter()
    for pair, area_m2 in areas_m2.items():
        totals.update({pair[side]: area_m2})
    nodes, top = {}, float(_TOP)
    # What stands for no one class, such as all the small ones together, comes last.
    for land_class, area_m2 in sorted(totals.most_common(), key=lambda item: not item[0].value):
        height = max(area_m2 * scale, 1)
        room = max(height, _LABEL)
        nodes[land_class] = Node(land_class, area_m2, top + (room - height) / 2, height)
        top += room + _GAP
    return nodes, round(top)
