"""Finds the quotes of a cube that were typed wrongly, and takes away their weight."""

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
    """On axes along which quotes are about evenly spaced."""
    return VolTable([(math.log(node.expiry + 0.5), math.log(node.tenor)) for node in nodes])


def mark_slips(nodes: list[CubeNode]) -> list[Notice]:
    """Replaces nodes in the list. A strike is judged by its own smile, then a node's level by the
    cube's, and then each strike by the same strike of the other smiles."""
    notices = []

    def drop_strike(place: int, strike: int, slip: Slip) -> None:
        node = nodes[place]
        offset, weights = node.offsets[strike], node.weights.copy()
        weights[strike] = 0.0
        nodes[place] = replace(
            node,
            weights=weights,
            atm_vol=node.atm_vol - slip.excess * (offset == 0.0),
            excess=node.excess + slip.excess * (node.offsets == offset),
        )
        name = f"{node.name}, at {1e4 * offset:+.4g} bp"
        notices.append(slip.notice(name, node.normal_vols[strike]))

    places = [place for place, node in enumerate(nodes) if not node.wild]
    for place in places:
        for slip in smile_slips(nodes[place].offsets, nodes[place].normal_vols):
            drop_strike(place, slip.index, slip)

    for slip in cube_table(nodes[p] for p in places).slips([nodes[p].atm_vol for p in places]):
        node = nodes[places[slip.index]]
        notices.append(slip.notice(node.name, node.atm_vol))
        nodes[places[slip.index]] = replace(
            node,
            weights=np.zeros(len(node.offsets)),
            atm_vol=node.atm_vol - slip.excess,
            excess=node.excess + slip.excess,
        )

    layers: dict[float, list[tuple[int, int]]] = {}
    for place in places:
        for strike in np.flatnonzero(nodes[place].weights * nodes[place].offsets).tolist():
            layers.setdefault(round(nodes[place].offsets[strike], 9), []).append((place, strike))
    tables: dict[tuple[int, ...], VolTable] = {}
    for layer in (each for each in layers.values() if len(each) <= _MOST_SMILES):
        owners = tuple(place for place, _ in layer)
        table = tables.setdefault(owners, cube_table(nodes[place] for place in owners))
        for slip in table.slips([nodes[p].normal_vols[i] - nodes[p].atm_vol for p, i in layer]):
            place, strike = layer[slip.index]
            node = nodes[place]
            # Short smiles differ so much from one another that the layer alone would cry wolf.
            is_clear = in_band(node)[strike] or abs(slip.excess) > _GROSS * node.normal_vols[strike]
            if is_clear and smile_agrees(node.offsets, node.normal_vols, strike, slip.excess):
                drop_strike(place, strike, slip)
    return notices
