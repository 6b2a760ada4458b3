"""Greeks of analytic prices.

A price sees the parameters through the mapped SABR of one rate, or of three for a spread. It is
differenced by those few numbers, and the mapping's exact Jacobian does the rest.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.analytic.caps import caplet_pricers
from sabrlmm.analytic.cms import CmsPricer
from sabrlmm.analytic.pricing import price_from, source_of
from sabrlmm.analytic.settled import Settled, settle, with_strike
from sabrlmm.calibration.entries import Layout
from sabrlmm.errors import InputError, Notice
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.model.dynamics import Dynamics
from sabrlmm.model.exposure import Exposure
from sabrlmm.model.mapping import Mapped, Mapper
from sabrlmm.products import CapFloor, CmsSpreadOption, Trade
from sabrlmm.products.contract import Contract
from sabrlmm.risk.buckets import Buckets, require_quotes
from sabrlmm.risk.from_market import MarketRows
from sabrlmm.risk.hedges import Hedger, hedged_greeks
from sabrlmm.risk.pillars import CURVE_STEP
from sabrlmm.risk.results import GreekName, Risk, RiskResult

# Steps in the mapped level, slope and nu: each moves a vol by about a hundredth of a basis point.
_STEPS = np.array([1e-6, 1e-2, 1e-4])
_SMILE_FORMULA = Notice(
    code="greeks_with_smile",
    detail='the Greeks of a spread option are those of formula "smile", not of the paper\'s',
)


def analytic_risk(
    model: Model | Market,
    trades: Sequence[Trade],
    greeks: Sequence[GreekName] = (),
    *,
    hedges: bool = False,
) -> RiskResult:
    """Greeks for each trade that has an analytic price, and for those trades together.

    Given a market, they are those of the prices from its quotes, and may include gamma.
    `hedges` adds the trades that offset delta and vega.
    """
    if hedges and isinstance(model, Model):
        require_quotes(model, "hedges")
    greeks = hedged_greeks(greeks, hedges)
    if "gamma" in greeks and isinstance(model, Model):
        detail = "gamma needs the model refitted twice; ask a job, or `simulate_risk`, for it"
        raise InputError(detail, "greeks", list(greeks).index("gamma"))
    if not greeks:
        raise InputError("name at least one, such as delta", "greeks")
    rows = (
        MarketRows(model, greeks)
        if isinstance(model, Market)
        else Buckets(model, greeks, simulated=False)
    )
    source = source_of(model)
    settled, cms = settle(trades, source.market), CmsPricer(source)
    prices = price_from(source, settled)
    places = [place for place, each in enumerate(prices) if each.pv is not None]
    priced, gammas = [with_strike(settled[place], cms) for place in places], None
    if isinstance(rows, MarketRows):
        table, warnings = rows.table(priced), rows.warnings
        gammas = rows.gammas(priced) if "gamma" in greeks else None
    else:
        assert isinstance(model, Model)
        table = _table(model, rows, [_with_smile(trade) for trade in priced])
        changed = any(_with_smile(trade) is not trade for trade in settled)
        warnings = rows.warnings + (_SMILE_FORMULA,) * changed

    hedger = None
    if hedges:
        hedger = rows.hedger if isinstance(rows, Buckets) else Hedger(source.market, rows)

    def risk(columns: slice) -> Risk:
        gamma = None if gammas is None else gammas[columns].sum(keepdims=True)
        samples = table[:, columns].sum(axis=1)[:, None, None]
        return Risk(
            greeks=rows.report(samples, gamma), hedges=hedger.hedges(samples) if hedger else None
        )

    risks = {place: risk(slice(k, k + 1)) for k, place in enumerate(places)}
    return RiskResult(
        prices=None,
        trades=tuple(risks.get(place, Risk()) for place in range(len(trades))),
        book=risk(slice(None)),
        warnings=warnings,
    )


def _table(model: Model, buckets: Buckets, trades: Sequence[Settled]) -> FloatArray:
    """`[bucket, trade]`."""
    base, bumped = _values(model, trades), buckets.bumped
    by_pillar = np.array([_values(each, trades) - base for each in bumped])
    by_entry = np.zeros((Layout(model.dynamics.knots).size, len(trades)))
    for column, trade in enumerate(trades if model.calibration else ()):
        by_entry[:, column] = _by_entry(model, trade)
    return buckets.values(by_entry, by_pillar.reshape(len(bumped), len(base)) / CURVE_STEP)


def _values(model: Model, trades: Sequence[Settled]) -> FloatArray:
    return np.array([each.pv for each in price_from(source_of(model), trades)], dtype=np.float64)


def _with_smile(trade: Settled) -> Settled:
    if isinstance(trade, CmsSpreadOption) and trade.formula == "paper":
        return replace(trade, formula="smile")
    return trade


@dataclass(frozen=True, kw_only=True, eq=False)
class _Probe(Mapper):
    """Notes each rate that it maps, with derivatives, and adds any `nudges` to the result."""

    seen: dict[Hashable, Mapped] = field(default_factory=dict)
    nudges: dict[Hashable, FloatArray] = field(default_factory=dict)

    def map(self, rate: Exposure, dynamics: Dynamics, first_interval: int | None = None) -> Mapped:
        key = rate.expiry, rate.slopes.tobytes()
        if key not in self.seen:
            self.seen[key] = super().map(rate, dynamics, 0)
        return self.seen[key]._replace(values=self.seen[key].values + self.nudges.get(key, 0.0))


def _pieces(market: Market, trade: Settled) -> list[Callable[[Model], float]]:
    """Parts that add up to all of the trade that depends on vol. Each reads only a few rates."""
    if isinstance(trade, CapFloor):
        return caplet_pricers(market, trade)
    parts = [trade]
    if isinstance(trade, Contract):
        alone = replace(trade, option=None, payments=())
        parts = [replace(alone, flows=(f,)) for f in trade.flows if f.line is None and f.listing]
        linear = tuple(flow for flow in trade.flows if flow.line is not None)
        parts += [replace(trade, flows=linear)] if trade.option else []
    return [lambda on, part=part: float(_values(on, [part])[0]) for part in parts]  # type: ignore[misc]


def _by_entry(model: Model, trade: Settled) -> FloatArray:
    layout, mapper = Layout(model.dynamics.knots), model.mapper
    total = np.zeros(layout.size)
    cells = total[:-1].reshape(layout.shape)
    for piece in _pieces(model.market, trade):
        probe = _Probe(**{each.name: getattr(mapper, each.name) for each in fields(mapper)})
        base = piece(model.mapped_by(probe))
        for key, mapped in list(probe.seen.items()):
            slopes = np.empty(3)
            for output, nudge in enumerate(np.diag(_STEPS)):
                probe.nudges[key] = nudge
                slopes[output] = (piece(model.mapped_by(probe)) - base) / _STEPS[output]
            del probe.nudges[key]
            cells[:, mapped.intervals, mapped.rates] += np.tensordot(slopes, mapped.by_entry, 1)
            total[layout.kappa] += slopes @ mapped.by_kappa
    return np.asarray(total * layout.scales(model.dynamics))
