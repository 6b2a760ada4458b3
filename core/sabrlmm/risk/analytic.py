"""Greeks of analytic prices.

A price sees the parameters through the mapped SABR of one rate, or of three for a spread. It is
differenced by those few numbers, and the mapping's exact Jacobian does the rest.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm._kinds import if_given, listed
from sabrlmm.analytic.caps import caplet_pricers
from sabrlmm.analytic.cms import CmsPricer
from sabrlmm.analytic.pricing import model_or_market, price_from, source_of
from sabrlmm.analytic.reach import require_all_reach
from sabrlmm.analytic.settled import Settled, settle, with_strike
from sabrlmm.calibration.entries import Layout
from sabrlmm.errors import InputError, Notice
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.model.dynamics import Dynamics
from sabrlmm.model.loadings import Loadings
from sabrlmm.model.mapping import Mapped, Mapper
from sabrlmm.products import CapFloor, CmsSpreadOption, Trade
from sabrlmm.products.contract import Contract
from sabrlmm.risk.buckets import Buckets, require_quotes
from sabrlmm.risk.days.explain import Explanation, explained
from sabrlmm.risk.days.overnight import OvernightTheta
from sabrlmm.risk.from_market import MarketRows
from sabrlmm.risk.hedges import Hedger, hedged_greeks
from sabrlmm.risk.pillars import CURVE_STEP
from sabrlmm.risk.results import GreekName, Risk, RiskResult
from sabrlmm.risk.rows import Rows
from sabrlmm.simulation.chunked import sums_of

# Steps in the mapped level, slope and nu: each moves a vol by about a hundredth of a basis point.
_STEPS = np.array([1e-6, 1e-2, 1e-4])
_SMILE_FORMULA = Notice(
    code="greeks_with_smile",
    detail='the Greeks of a spread option are those of formula "smile", not of the paper\'s',
)
_NOT_EXPLAINED = Notice(
    code="not_explained",
    detail="a trade had no analytic price on the earlier day, so neither it nor the book has an "
    "`explain`; ask a job for them",
)


def analytic_risk(
    model: Model | Market,
    trades: Sequence[Trade],
    greeks: Sequence[GreekName] = (),
    *,
    hedges: bool = False,
    explain_from: Model | None = None,
) -> RiskResult:
    """Greeks for each trade that has an analytic price, and for those trades together.

    Given a market, they are those of the prices from its quotes, and may include gamma.
    `hedges` adds the trades that offset delta and vega. `explain_from` is an earlier model, and
    adds the parts of the change in value since.
    """
    model, explain_from = model_or_market(model), if_given(explain_from, Model, "explain_from")
    trades, greeks = listed(trades, "trades"), listed(greeks, "greeks")
    return priced_with_risk(model, trades, greeks, hedges=hedges, explain_from=explain_from)[1]


def priced_with_risk(
    model: Model | Market,
    trades: Sequence[Trade],
    greeks: Sequence[GreekName],
    *,
    hedges: bool,
    explain_from: Model | None,
) -> tuple[Sequence[Trade | Contract], RiskResult]:
    """With the trades to price today, of which any that has ended since is worth nothing."""
    if hedges and isinstance(model, Model):
        require_quotes(model, "hedges")
    greeks = hedged_greeks(greeks, hedges)
    if "gamma" in greeks and isinstance(model, Model):
        detail = "gamma needs the model refitted twice; ask a job, or `simulate_risk`, for it"
        raise InputError(detail, "greeks", list(greeks).index("gamma"))
    if not greeks and explain_from is None:
        raise InputError("name at least one, such as delta", "greeks")
    explanation = None
    if explain_from is not None:
        if isinstance(model, Market):
            raise InputError(
                "a change is explained between two models; calibrate one", "explain_from"
            )
        explanation = Explanation(explain_from, model, trades, None)
    today = explanation.trades if explanation else trades
    source = source_of(model)
    settled, cms = settle(today, source.market), CmsPricer(source)
    pvs = {k: each.pv for k, each in enumerate(price_from(source, settled)) if each.pv is not None}
    require_all_reach(model, settled)
    risks, warnings = [Risk()] * (len(pvs) + 1), tuple[Notice, ...]()
    if greeks:
        priced = [with_strike(settled[place], cms) for place in pvs]
        risks, warnings = _greeks(model, priced, greeks, hedges)
    if explanation:
        samples = explanation.samples(sums_of(explanation.parts))
        assert samples is not None
        rows = [*samples[list(pvs)], samples[list(pvs)].sum(axis=0)]
        for k, (row, pv) in enumerate(zip(rows, [*pvs.values(), sum(pvs.values())], strict=True)):
            risks[k] = replace(risks[k], explain=explained(row, pv, None).explain)
        warnings += explanation.warnings
        warnings += (_NOT_EXPLAINED,) * (risks[-1].explain is None)
    by_place = dict(zip(pvs, risks, strict=False))
    own = tuple(by_place.get(place, Risk()) for place in range(len(trades)))
    return today, RiskResult(prices=None, trades=own, book=risks[-1], warnings=warnings)


def _greeks(
    model: Model | Market, trades: Sequence[Settled], greeks: Sequence[GreekName], hedges: bool
) -> tuple[list[Risk], tuple[Notice, ...]]:
    """Each trade's, and then the book's."""
    wholes, hedger = {}, None
    if isinstance(model, Market):
        rows: Rows
        rows = market_rows = MarketRows(model, greeks)
        table, warnings = market_rows.table(trades), market_rows.warnings
        hedger = Hedger(model, rows) if hedges else None
        if "gamma" in greeks:
            wholes["gamma"] = market_rows.gammas(trades)
    else:
        rows = buckets = Buckets(model, greeks, simulated=False)
        smiles = [_with_smile(trade) for trade in trades]
        table = _table(model, buckets, smiles) if rows.names else np.zeros((0, len(trades)))
        warnings = buckets.warnings + (_SMILE_FORMULA,) * (smiles != list(trades))
        hedger = buckets.hedger if hedges else None
    if "theta" in greeks:
        theta = OvernightTheta(model, trades, None)
        changes = theta.changes(sums_of([theta]))
        assert changes is not None
        wholes["theta"] = changes[:, 0]

    def risk(columns: slice) -> Risk:
        samples = table[:, columns].sum(axis=1)[:, None, None]
        own = {name: each[columns].sum(keepdims=True) for name, each in wholes.items()}
        return Risk(
            greeks=rows.report(samples, **own), hedges=hedger.hedges(samples) if hedger else None
        )

    return [*(risk(slice(k, k + 1)) for k in range(len(trades))), risk(slice(None))], warnings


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

    def map(self, rate: Loadings, dynamics: Dynamics, first_interval: int | None = None) -> Mapped:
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
