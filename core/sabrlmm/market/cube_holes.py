"""Fills *holes*: the nodes that a cube lacks, where its other quotes surround them.

A hole's ATM vol is the one that makes the table of ATM vols smoothest, as `vol_table` measures it.
Its smile comes from the nearest smiles of the same tenor, before and after it. With T the hole's
expiry, T_j theirs, and weights w_j that are linear in sqrt(T):

    vol(offset) = ATM vol + sum w_j (vol_j(offset * sqrt(T_j / T)) - vol_j(0))

The scaling compares strikes that are about as many standard deviations from the money.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from sabrlmm._arrays import FloatArray
from sabrlmm.dates.times import Time
from sabrlmm.market.cube import Cube, CubeNode
from sabrlmm.market.cube_slips import cube_table
from sabrlmm.sabr.quotes import NormalQuotes

# A node with less than this share in a hole's ATM vol has none.
_LEAST_SHARE = 1e-6


@dataclass(frozen=True, kw_only=True, eq=False)
class Hole(NormalQuotes):
    """The interpolated quotes of one missing node.

    `level` has the weight of each quoted node in its ATM vol, and `shape` that in the rest of its
    smile. `forward` is 0: the strikes are offsets alone.
    """

    tenor: float
    expiry_label: Time
    tenor_label: Time
    level: dict[CubeNode, float]
    shape: dict[CubeNode, float]


def find_holes(cube: Cube) -> list[Hole]:
    """A hole at each of the cube's expiries that a tenor lacks, if that tenor has a later one."""
    nodes = [node for node in cube.nodes if node.weights.any()]
    table, holes = cube_table(nodes), []
    if not table.gaps:
        return []
    rows = sorted({round(node.expiry, 9): node for node in nodes}.items())
    tenors = sorted({round(node.tenor, 9) for node in nodes})
    for (row, place), shares in zip(table.gaps, table.shares, strict=True):
        column = [node for node in nodes if round(node.tenor, 9) == tenors[place]]
        if column[-1].expiry > rows[row][1].expiry:
            used = np.flatnonzero(np.abs(shares) > _LEAST_SHARE).tolist()
            level = {nodes[index]: float(shares[index]) for index in used}
            following = rows[row + 1][1].expiry
            holes.append(_hole(rows[row][1], following, level, column))
    return [hole for hole in holes if hole.normal_vols.min() > 0.0]


def _hole(
    beside: CubeNode, following: float, level: dict[CubeNode, float], column: list[CubeNode]
) -> Hole:
    """The hole at the expiry of `beside`, in the tenor whose quoted nodes are `column`.

    It has a smile if it lies between two smiles, or if the first smile is no later than
    `following`, the cube's next expiry. Otherwise it has an ATM vol alone.
    """
    expiry, smiles = beside.expiry, [node for node in column if (node.weights > 0.0).sum() > 2]
    earlier = [node for node in smiles if node.expiry < expiry]
    later = [node for node in smiles if node.expiry > expiry]
    ends = earlier[-1:] + later[:1]
    shape: dict[CubeNode, float] = {}
    offsets, over_atm = np.zeros(1), np.zeros(1)
    if len(ends) == 2 or (ends and expiry < ends[0].expiry <= following):
        roots = np.sqrt([node.expiry for node in ends])
        shares = (float(np.interp(math.sqrt(expiry), roots, unit)) for unit in np.eye(len(ends)))
        shape, offsets = dict(zip(ends, shares, strict=True)), np.union1d(ends[0].offsets, [0.0])
        over_atm = np.sum([x * _over_atm(node, expiry, offsets) for node, x in shape.items()], 0)
    atm_vol = sum(share * node.atm_vol for node, share in level.items())
    known = np.isfinite(over_atm) | (offsets == 0.0)
    return Hole(
        forward=0.0,
        expiry=expiry,
        offsets=offsets[known],
        normal_vols=atm_vol + np.nan_to_num(over_atm[known]),
        weights=np.ones(known.sum()),
        atm_vol=atm_vol,
        tenor=column[0].tenor,
        expiry_label=beside.expiry_label,
        tenor_label=column[0].tenor_label,
        level=level,
        shape=shape,
    )


def _over_atm(node: CubeNode, expiry: float, offsets: FloatArray) -> FloatArray:
    """The node's vols less its ATM one, as many deviations out as `offsets` are at `expiry`."""
    used = node.weights > 0.0
    smile = CubicSpline(node.offsets[used], node.normal_vols[used], extrapolate=False)
    return np.asarray(smile(offsets * math.sqrt(node.expiry / expiry)) - smile(0.0))
