"""Builds the swaption cube: a market's quotes, cleaned, in normal vol, each with its forward.

A *node* is one expiry and tenor, with all its strikes. `build_cube` takes these steps, whose rules
and thresholds are our own:

a) Refuse the market if most of its vols are in the wrong units.
b) Turn each node into normal vols by strike offset. Quotes are cleaned by `sabr.quotes`, and Hagan
   parameters are sampled at `SABR_OFFSETS`.
c) Mark a node *wild* if its ATM vol is absurd, or over twice or under a quarter of nearly all its
   neighbours'. It is left out of every fit.
d) Mark *slips*, the smaller errors that a typing mistake makes. See `cube_slips`.

`choose_shift` picks the model's shift from the result; see "The shift" in docs/model.md.
"""

import statistics
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from sabrlmm._arrays import BoolArray
from sabrlmm.dates.times import nominal_years
from sabrlmm.errors import InputError, Notice, inside
from sabrlmm.market.cube_node import CubeNode, node_name
from sabrlmm.market.cube_slips import mark_slips
from sabrlmm.market.market import Market
from sabrlmm.market.quotes import SwaptionQuote, SwaptionSabr
from sabrlmm.options.vanilla import VolType
from sabrlmm.sabr.convert import DISTANCE_IN_DEVIATIONS, automatic_shift, whole_per_cent
from sabrlmm.sabr.hagan import HaganSabr
from sabrlmm.sabr.quotes import check_units, clean_quotes, in_band, sample_hagan

__all__ = ["Cube", "CubeNode", "build_cube", "choose_shift", "in_band"]

SABR_OFFSETS = np.array([-200, -150, -100, -50, -25, 0, 25, 50, 100, 150, 200]) / 1e4
# An ATM vol is wild above these, or this many times above or below nearly all of its neighbours'.
_WILD_VOL = {"normal": 0.15, "lognormal": 10.0}
_WILD_ABOVE = 2.0
_WILD_BELOW = 4.0
_NEIGHBOURS = 6
# To keep the typical beta under _STEEPEST_BETA, an automatic shift may bring the barrier nearer, to
# _LEAST_DISTANCE below the lowest forward.
_LEAST_DISTANCE, _STEEPEST_BETA = 0.02, 1.2


@dataclass(frozen=True, kw_only=True, eq=False)
class Cube:
    """Nodes by expiry, then tenor."""

    nodes: tuple[CubeNode, ...]
    warnings: tuple[Notice, ...]


def build_cube(market: Market) -> Cube:
    """Raises InputError for a mistake of units. Any other bad quote gets a warning."""
    _check_units(market)
    nodes, warnings = [], []
    for field in ("swaption_quotes", "swaption_sabr"):
        for index, quote in enumerate(getattr(market, field)):
            with inside(field, index):
                node, notices = _node(market, quote)
            if node:
                nodes.append(node)
            warnings += about(node_name(quote.expiry, quote.tenor), notices)
    nodes.sort(key=lambda node: (node.expiry, node.tenor))

    for position in np.flatnonzero(_wild(nodes)):
        node = nodes[position]
        nodes[position] = replace(node, wild=True, weights=np.zeros(len(node.offsets)))
        detail = (
            f"{node.name}: an ATM normal vol of {1e4 * node.atm_vol:.4g} bp is far out of line "
            "with the rest of the cube, so the node is left out of every fit"
        )
        warnings.append(Notice(code="wild_node", detail=detail))
    warnings += mark_slips(nodes)
    return Cube(nodes=tuple(nodes), warnings=tuple(warnings))


def choose_shift(cube: Cube, lowest_forward: float) -> float:
    """A whole per cent that keeps the barrier well below every forward, and suits the skew."""
    nodes = [node for node in cube.nodes if not node.wild]
    usual = automatic_shift(nodes, lowest_forward)
    smiles = [node for node in nodes if node.expiry > 0.9 and in_band(node).sum() > 2]
    if not smiles:
        return usual
    forwards, slopes, deviations = np.array(
        [(n.forward, _slope(n), n.atm_vol * np.sqrt(n.expiry)) for n in smiles]
    ).T
    # Where vol rises as rates fall, they reach the barrier sooner.
    distance = deviations * (DISTANCE_IN_DEVIATIONS + np.clip(-1.5 * slopes * deviations, 0.0, 1.0))
    least = max(*(distance - forwards), _LEAST_DISTANCE - lowest_forward, 0.0)
    # Beta is the slope times the shifted forward, so a steep skew wants the barrier nearer.
    most = np.median(_STEEPEST_BETA / np.maximum(slopes, 1e-9) - forwards)
    return max(whole_per_cent(least), min(usual, whole_per_cent(most)))


def _slope(node: CubeNode) -> float:
    """d log(vol^2) / d strike at the money, from a parabola through the quotes in the band.

    For a CEV rate this is about beta over the shifted forward.
    """
    near = in_band(node)
    return float(np.polyfit(node.offsets[near], 2.0 * np.log(node.normal_vols[near]), 2)[1])


def about(name: str, notices: list[Notice]) -> list[Notice]:
    """The notices, each with `name` put before its text."""
    return [replace(notice, detail=f"{name}: {notice.detail}") for notice in notices]


def _check_units(market: Market) -> None:
    """Refuse a mistake of units, judged by the median over nodes of each node's median vol.

    In a cube of three or more nodes, the only one of its vol type is left to the test for wild
    nodes.
    """
    count = len(market.swaption_quotes) + len(market.swaption_sabr)
    typical: dict[VolType, list[float]] = {"normal": [], "lognormal": []}
    for quote in market.swaption_quotes:
        if given := [vol for vol in quote.vols if vol is not None]:
            typical[quote.vol_type].append(statistics.median(given))
    for vol_type, vols in typical.items():
        if len(vols) > 1 or count <= 2:
            check_units(vols, vol_type, "swaption_quotes")
    levels = [each.alpha * max(0.03, each.shift) ** each.beta for each in market.swaption_sabr]
    if (len(levels) > 1 or 0 < len(levels) == count) and np.median(levels) > _WILD_VOL["normal"]:
        detail = "check the units of alpha: it is a decimal, with dF = alpha (F + shift)^beta dW"
        raise InputError(detail, "swaption_sabr")


def _node(
    market: Market, quote: SwaptionQuote | SwaptionSabr
) -> tuple[CubeNode | None, list[Notice]]:
    """One quote as a node, or None if none of it is usable; and the warnings of its cleaning."""
    swap = market.swap_schedule(quote.expiry, quote.tenor)
    forward, absurd = market.forward(swap), False
    if isinstance(quote, SwaptionQuote):
        quotes, notices = clean_quotes(
            forward, swap.expiry, quote.vol_type, quote.shift, quote.strike_offsets, quote.vols
        )
        # Black's price saturates, so a huge lognormal vol can pass for a modest normal one.
        absurd = all(vol is None or vol > _WILD_VOL[quote.vol_type] for vol in quote.vols)
    else:
        parameters = {
            name: getattr(quote, name) for name in ("alpha", "beta", "rho", "nu", "shift")
        }
        try:
            # With a beta of 0 a rate is normal, and has a floor only if a shift gives it one.
            is_free = quote.beta == 0 and (quote.shift == 0 or forward + quote.shift <= 0)
            expansion: VolType = "normal" if is_free else "lognormal"
            smile = HaganSabr(
                forward=forward, expiry=swap.expiry, expansion=expansion, **parameters
            )
            quotes, notices = sample_hagan(smile, SABR_OFFSETS), []
        except InputError as error:
            quotes, notices = None, [Notice(code="quote_dropped", detail=f"dropped. {error}")]
    if quotes is None:
        return None, notices
    node = CubeNode(
        **vars(quotes),
        tenor=nominal_years(quote.tenor),
        expiry_label=quote.expiry,
        tenor_label=quote.tenor,
        swap=swap,
        wild=absurd or not 0 < quotes.atm_vol <= _WILD_VOL["normal"],
    )
    return node, notices


def _wild(nodes: list[CubeNode]) -> BoolArray:
    """Which nodes are wild: those marked already, and those far from their neighbours' ATM vols."""
    wild = np.array([node.wild for node in nodes], dtype=bool)
    sane = np.flatnonzero(~wild)
    if len(sane) < 4:
        return wild
    vols = np.array([nodes[i].atm_vol for i in sane])
    places = np.log(0.5 + np.array([(nodes[i].expiry, nodes[i].tenor) for i in sane]))
    count = min(_NEIGHBOURS, len(sane) - 1)
    nearest = KDTree(places).query(places, k=range(2, count + 2))[1]
    around = np.sort(vols[nearest], axis=1)
    # The second highest and lowest, so that two wild nodes side by side do not hide each other.
    wild[sane] = (vols > _WILD_ABOVE * around[:, -2]) | (vols < around[:, 1] / _WILD_BELOW)
    return wild
