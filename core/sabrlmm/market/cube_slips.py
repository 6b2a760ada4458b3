"""Finds the quotes of a cube that were typed wrongly (*slips*), and takes away their weight.

`vol_table` has the test: a slip is one entry whose correction leaves its neighbours far smoother.
It is applied three ways, in this order:

a) Along each smile, to find one wrong strike.
b) Across the table of ATM vols, to find a node whose whole level is wrong.
c) Across the table of vol less ATM vol at each strike offset. That finds a wrong strike that its
   own smile could not show, as at either end.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from sabrlmm.errors import Notice
from sabrlmm.market.cube_node import CubeNode
from sabrlmm.market.vol_table import Slip, VolTable, smile_agrees, smile_slips
from sabrlmm.sabr.quotes import in_band

# Each strike is compared across the cube only up to this many smiles: the work grows as the square.
_MOST_SMILES = 400
# Outside the band, only a quote that is out by this share of itself is taken for a slip.
_GROSS = 0.25


def cube_table(nodes: Iterable[CubeNode]) -> VolTable:
    """The nodes as a table in log(expiry + 0.5) and log tenor, which space them about evenly."""
    return VolTable([(math.log(node.expiry + 0.5), math.log(node.tenor)) for node in nodes])


def mark_slips(nodes: list[CubeNode]) -> list[Notice]:
    """Replace each node that has a slip, in place, and return a warning for each slip."""
    notices = []

    def drop_strike(position: int, strike: int, slip: Slip) -> None:
        node = nodes[position]
        offset, weights = node.offsets[strike], node.weights.copy()
        weights[strike] = 0.0
        nodes[position] = replace(
            node,
            weights=weights,
            atm_vol=node.atm_vol - slip.excess * (offset == 0.0),
            excess=node.excess + slip.excess * (node.offsets == offset),
        )
        name = f"{node.name}, at {1e4 * offset:+.4g} bp"
        notices.append(slip.notice(name, node.normal_vols[strike]))

    # a) Each smile by itself.
    positions = [position for position, node in enumerate(nodes) if not node.wild]
    for position in positions:
        for slip in smile_slips(nodes[position].offsets, nodes[position].normal_vols):
            drop_strike(position, slip.index, slip)

    # b) The ATM vols.
    for slip in cube_table(nodes[p] for p in positions).slips(
        [nodes[p].atm_vol for p in positions]
    ):
        node = nodes[positions[slip.index]]
        notices.append(slip.notice(node.name, node.atm_vol))
        nodes[positions[slip.index]] = replace(
            node,
            weights=np.zeros(len(node.offsets)),
            atm_vol=node.atm_vol - slip.excess,
            excess=node.excess + slip.excess,
        )

    # c) Each offset across the cube. A layer lists its quotes, as (node, strike) indices.
    layers: dict[float, list[tuple[int, int]]] = {}
    for position in positions:
        for strike in np.flatnonzero(nodes[position].weights * nodes[position].offsets).tolist():
            layers.setdefault(round(nodes[position].offsets[strike], 9), []).append(
                (position, strike)
            )
    tables: dict[tuple[int, ...], VolTable] = {}
    for layer in (each for each in layers.values() if len(each) <= _MOST_SMILES):
        owners = tuple(position for position, _ in layer)
        if owners not in tables:
            tables[owners] = cube_table(nodes[position] for position in owners)
        spreads = [nodes[p].normal_vols[i] - nodes[p].atm_vol for p, i in layer]
        for slip in tables[owners].slips(spreads):
            position, strike = layer[slip.index]
            node = nodes[position]
            # Short-dated smiles differ so much from one another that the layer alone would give
            # false alarms. So the quote's own smile must agree.
            is_clear = in_band(node)[strike] or abs(slip.excess) > _GROSS * node.normal_vols[strike]
            if is_clear and smile_agrees(node.offsets, node.normal_vols, strike, slip.excess):
                drop_strike(position, strike, slip)
    return notices
