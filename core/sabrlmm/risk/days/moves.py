"""From one model to a later one, a kind of move at a time.

Each step is a model on the later day. It has the moves of the steps before it, so the changes in
value from step to step add up.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.quote_moves import SHAPE_OFFSET, Node
from sabrlmm.calibration.targets import RateTarget
from sabrlmm.dates.times import Label, Time, parse_time
from sabrlmm.errors import InputError, Notice
from sabrlmm.formulas.cap_quotes import CapNode
from sabrlmm.formulas.cms import CmsPricer
from sabrlmm.formulas.market_source import MarketSource
from sabrlmm.formulas.market_vols import MarketVols
from sabrlmm.formulas.quoted_caps import flat_vol
from sabrlmm.formulas.smiles import normal_vols
from sabrlmm.market import Curve, Market, ParCurve
from sabrlmm.market.cube import CubeNode, in_band
from sabrlmm.model import Model
from sabrlmm.model.grid import OVERHANG
from sabrlmm.model.parameters import parameters_of
from sabrlmm.risk.buckets import ModelRisk

VolPart = Literal["vega", "skew", "smile", "correlation"]
# The parameter that stands for each part, where there are no quotes.
_PARAMETERS: dict[VolPart, str] = {
    "vega": "vol",
    "skew": "skew",
    "smile": "vol_of_vol",
    "correlation": "correlation_decay",
}
# A move in a vol of less than this is rounding.
_NO_MOVE = 1e-10
# Years by which a label's date may roll from one day to the next.
_ROLLED = 0.02
_UNLIKE = Notice(
    code="models_unlike",
    detail="one model is from `parameters`, and the two differ in their grid, shift or local vol, "
    "so the change in their vols is all in `unexplained`",
)


class Moves:
    """The market's move between two models, in parts.

    `rolled` is the earlier model on the later day, with the earlier curves. `curves` has it on the
    later curves, and on the opposite move; it is empty if the curves are the same. `parts` are the
    kinds of vol that have moved.
    """

    def __init__(self, earlier: Model, later: Model) -> None:
        self._earlier, self._later, today = earlier, later, later.market
        rolled = _rolled(earlier.market, today)
        pairs = list(zip(_curves(rolled, today), _curves(today, today), strict=True))
        markets = [rolled]
        if any(old is not new for old, new in pairs):
            discount, forward, *others = (_opposite(old, new) for old, new in pairs)
            opposite = dict(zip(today.index_curves, others, strict=True))
            markets += today, today.on_curves(discount, rolled.forward_curve and forward, opposite)
        try:
            self.rolled, *self.curves = (replace(earlier, market=each) for each in markets)
        except InputError as error:
            raise InputError(f"this model cannot take the move in the curves ({error})") from None
        self._is_quoted = earlier.calibration is not None and later.calibration is not None
        alike = (earlier.shift, earlier.local_vol) == (later.shift, later.local_vol)
        old, new = (each.dynamics.knots.starts for each in (earlier, later))
        alike &= np.array_equal(old, new) and abs(earlier.grid.maturity - later.grid.maturity) < 0.1
        self.warnings = () if self._is_quoted or alike else (_UNLIKE,)

        def has_moved(part: VolPart) -> bool:
            if self._is_quoted:
                return bool(np.abs(self._by_quote[part]).max(initial=0.0) > _NO_MOVE)
            values = (getattr(each.dynamics, _PARAMETERS[part]) for each in (earlier, later))
            return bool(alike) and not np.array_equal(*values)

        self.parts = list(filter(has_moved, _PARAMETERS))

    def refitted(self, model: Model, parts: int, simulated: bool) -> Model:
        """`model`, refitted to its own curves and to the moves of the first so many `parts`."""
        if self._is_quoted:
            moves = sum((self._by_quote[each] for each in self.parts[:parts]), 0.0)
            by_quote = moves + np.zeros_like(self._by_quote["vega"])
            return ModelRisk.of(self._earlier).response.refit(
                model.market, by_quote, simulated=simulated
            )
        names = [_PARAMETERS[part] for part in self.parts[:parts]]
        moved = replace(model.dynamics, **{n: getattr(self._later.dynamics, n) for n in names})
        return replace(model, parameters=parameters_of(moved))

    @cached_property
    def _by_quote(self) -> dict[VolPart, FloatArray]:
        """The move in each target of the earlier fit. The later day is read at that fit's own
        nodes and strikes, wherever its own are."""
        moves = ModelRisk.of(self._earlier).response.moves
        markets = self._earlier.market, self._later.market
        found = {node: _shape(node, self._earlier, self._later) for node in moves.nodes}
        shapes = np.array([shape for shape, _ in found.values()]).reshape(-1, 3)
        smiled = (each for each in moves.spreads if each.offsets.any())
        wings = {each: _wings_move(each, *markets) for each in smiled}
        rest = moves.own({node: rest for node, (_, rest) in found.items()}, wings)
        smiles = shapes[[len(node.offsets) > 1 for node in moves.nodes]]
        vega = moves.level @ shapes[:, 0]
        old, new = (
            np.array([source.spread_atm_vol(each.swaps) for each in moves.spreads])
            for source in (MarketSource(markets[0], quotes_of) for quotes_of in markets)
        )
        return {
            "vega": vega,
            "skew": moves.shape(1) @ smiles[:, 1],
            "smile": moves.shape(2) @ smiles[:, 2] + rest,
            "correlation": moves.correlation @ moves.correlations_for(new - old, shapes[:, 0]),
        }


def _shape(node: Node, earlier: Model, later: Model) -> tuple[FloatArray, FloatArray]:
    """A node's move at the money, with the slope and the bend that best fit the rest of it; and
    what those leave at each of its strikes."""
    offsets, fitted = np.append(0.0, node.offsets), np.full(1 + len(node.offsets), True)
    if isinstance(node, CapNode):
        move = _cap_move(node, earlier.market, later.market, node.forward + offsets)
    else:
        move, fitted[1:] = _swaption_move(node, earlier, later, offsets), in_band(node)
    powers, level = (offsets[:, None] / SHAPE_OFFSET) ** [1, 2], move[0]
    shape = np.linalg.lstsq(powers[fitted], move[fitted] - level)[0]
    return np.append(level, shape), np.nan_to_num(move - level - powers @ shape)[1:]


def _wings_move(spread: RateTarget, earlier: Market, later: Market) -> FloatArray:
    """The move in a spread's vol at each of its strikes, beyond its move at the money."""
    old, new = (
        CmsPricer(MarketSource(earlier, each)).normal_vols(
            spread.swaps, spread.expiry, np.append(0.0, spread.offsets)
        )
        for each in (earlier, later)
    )
    return np.asarray((new - old)[1:] - (new - old)[0])


def _expiry(label: Time, years: float, market: Market) -> float:
    """A node's expiry on this market. A label means the same node on any day, though its date
    rolls.
    """
    return market.time(label) if isinstance(parse_time(label), Label) else years


def _swaption_move(node: CubeNode, earlier: Model, later: Model, offsets: FloatArray) -> FloatArray:
    """The move in a node's vols, at offsets from each day's forward. A node that is no longer
    quoted moves as the models do.
    """
    expiry = _expiry(node.expiry_label, node.expiry, later.market)
    is_quoted = any(
        abs(each.expiry - expiry) + abs(each.tenor - node.tenor) < _ROLLED
        and (len(each.offsets) > 1 or len(node.offsets) == 1)
        for each in MarketVols.of(later.market).cube.nodes
    )
    reach = min(earlier.grid.maturity, later.grid.maturity) + OVERHANG
    if is_quoted or node.swap.fixed.end[-1] > reach:
        old = MarketSource(earlier.market).cube_vols(node.expiry, node.tenor, offsets)
        return MarketSource(later.market).cube_vols(expiry, node.tenor, offsets) - old
    old, new = (normal_vols([m.smile(node.swap)] * len(offsets), offsets) for m in (earlier, later))
    return new - old


def _cap_move(node: CapNode, earlier: Market, later: Market, strikes: FloatArray) -> FloatArray:
    vols = []
    for market in (earlier, later):
        caps = [cap for cap in MarketVols.of(market).caps if cap.period == node.period]
        if not caps:
            return np.zeros(len(strikes))
        expiry, expiries = (
            _expiry(node.maturity_label, node.expiry, market),
            [c.expiry for c in caps],
        )
        rows = (
            [flat_vol(cap, cap.normal_vols - cap.excess, strike) for cap in caps]
            for strike in strikes
        )
        vols.append([np.interp(expiry, expiries, row) for row in rows])
    return np.asarray(np.subtract(vols[1], vols[0]))


def _curves(market: Market, like: Market) -> Iterator[Curve]:
    yield from (market.discount_curve, market.projection_curve)
    yield from (market.index_curves[name] for name in like.index_curves)


def _rolled(earlier: Market, later: Market) -> Market:
    """The later day and its fixings, on curves from the earlier day's inputs."""
    discount = _rolled_curve(earlier.discount_curve, later.discount_curve, None)
    forward = None
    if earlier.forward_curve or later.forward_curve:
        forward = _rolled_curve(earlier.projection_curve, later.projection_curve, discount)
    others = {
        name: _rolled_curve(earlier.index_curves.get(name, curve), curve, discount)
        for name, curve in later.index_curves.items()
    }
    return later.on_curves(discount, forward, others)


def _rolled_curve(old: Curve, new: Curve, discount: Curve | None) -> Curve:
    """The `old` curve on the later day: from the same par quotes, or else the same zero rates.

    If `new` is just that, it is returned itself, which shows that the curve has not moved.
    """
    if isinstance(old, ParCurve) and isinstance(new, ParCurve):
        discount = old.discount_curve and discount
        if old.quotes == new.quotes and discount is new.discount_curve:
            return new
        try:
            return ParCurve(
                old.quotes,
                as_of=new.as_of,
                conventions=old.conventions,
                fixed_period=old.fixed_period,
                discount_curve=discount,
                fixings=new.fixings,
            )
        except InputError:  # as when one of its futures has ended
            return old
    # Pillars that are labels move by a day or two, and keep their factors or their zero rates.
    if len(old.times) == len(new.times) and np.abs(old.times - new.times).max() < _ROLLED:
        logs = [np.log(curve.discount_factors[1:]) for curve in (old, new)]
        rates = logs[0] / old.times[1:], logs[1] / new.times[1:]
        if any(np.abs(first - second).max() < 1e-13 for first, second in (logs, rates)):
            return new
    return old


def _opposite(old: Curve, new: Curve) -> Curve:
    """The curve whose zero rates move from `old` as far as those of `new` do, the other way."""
    times = np.union1d(old.times.round(8), new.times.round(8))
    return Curve(times, old.discount(times) ** 2 / new.discount(times))
