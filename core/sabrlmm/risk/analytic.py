"""Greeks of analytic prices.

A price sees the parameters through the mapped SABR of one rate, or of three for a spread. It is
differenced by those few numbers, and the mapping's exact Jacobian does the rest.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.analytic import price
from sabrlmm.analytic.caps import caplet_pricers
from sabrlmm.calibration.entries import Layout
from sabrlmm.errors import InputError, Notice
from sabrlmm.model import Model, Parameters
from sabrlmm.model.exposure import Exposure
from sabrlmm.model.mapping import Mapped, Mapper
from sabrlmm.products import CapFloor, CmsSpreadOption, Trade
from sabrlmm.risk.buckets import CURVE_STEP, Buckets
from sabrlmm.risk.results import GreekName, Risk, RiskResult
from sabrlmm.risk.strikes import with_strike

# Steps in the mapped level, slope and nu: each moves a vol by about a hundredth of a basis point.
_STEPS = np.array([1e-6, 1e-2, 1e-4])
_SMILE_FORMULA = Notice(
    code="greeks_with_smile",
    detail='the Greeks of a spread option are those of formula "smile", not of the paper\'s',
)


def analytic_risk(model: Model, trades: Sequence[Trade], greeks: Sequence[GreekName]) -> RiskResult:
    """Greeks for each trade that has an analytic price, and for those trades together."""
    if "gamma" in greeks:
        detail = "gamma needs the model refitted twice; ask a job, or `simulate_risk`, for it"
        raise InputError(detail, "greeks", list(greeks).index("gamma"))
    if not greeks:
        raise InputError("name at least one, such as delta", "greeks")
    buckets = Buckets(model, greeks)
    places = [place for place, each in enumerate(price(model, trades)) if each.pv is not None]
    priced = [with_strike(model, _with_smile(trades[place])) for place in places]

    def values(on: Model) -> FloatArray:
        return np.array([each.pv for each in price(on, priced)], dtype=np.float64)

    base, bumped = values(model), buckets.bumped
    by_pillar = np.array([values(each) - base for each in bumped]).reshape(len(bumped), len(base))
    by_entry = np.zeros((Layout(model.grid.size).size, len(priced)))
    for column, trade in enumerate(priced if model.calibration else ()):
        by_entry[:, column] = _by_entry(model, trade)
    table = buckets.values(by_entry, by_pillar / CURVE_STEP)

    risks = {p: Risk(greeks=buckets.report(table[:, [k]])) for k, p in enumerate(places)}
    changed = any(_with_smile(trade) is not trade for trade in trades)
    return RiskResult(
        prices=None,
        trades=tuple(risks.get(place, Risk()) for place in range(len(trades))),
        book=Risk(greeks=buckets.report(table.sum(axis=1, keepdims=True))),
        warnings=buckets.warnings + (_SMILE_FORMULA,) * changed,
    )


def _with_smile(trade: Trade) -> Trade:
    if isinstance(trade, CmsSpreadOption) and trade.formula == "paper":
        return replace(trade, formula="smile")
    return trade


@dataclass(frozen=True, kw_only=True, eq=False)
class _Probe(Mapper):
    """Notes each rate that it maps, with derivatives, and adds any `nudges` to the result."""

    seen: dict[Hashable, Mapped] = field(default_factory=dict)
    nudges: dict[Hashable, FloatArray] = field(default_factory=dict)

    def map(
        self, rate: Exposure, parameters: Parameters, first_period: int | None = None
    ) -> Mapped:
        key = rate.expiry, rate.slopes.tobytes()
        if key not in self.seen:
            self.seen[key] = super().map(rate, parameters, 0)
        return self.seen[key]._replace(values=self.seen[key].values + self.nudges.get(key, 0.0))


def _by_entry(model: Model, trade: Trade) -> FloatArray:
    pieces: list[Callable[[Model], float]] = [lambda on: price(on, [trade])[0].pv or 0.0]
    if isinstance(trade, CapFloor):
        pieces = caplet_pricers(model.market, trade)
    layout, mapper = Layout(model.grid.size), model.mapper
    total = np.zeros(layout.size)
    cells = total[: 3 * layout.rates**2].reshape(3, layout.rates, layout.rates)
    for piece in pieces:
        probe = _Probe(**{each.name: getattr(mapper, each.name) for each in fields(mapper)})
        base = piece(model.mapped_by(probe))
        for key, mapped in list(probe.seen.items()):
            slopes = np.empty(3)
            for output, nudge in enumerate(np.diag(_STEPS)):
                probe.nudges[key] = nudge
                slopes[output] = (piece(model.mapped_by(probe)) - base) / _STEPS[output]
            del probe.nudges[key]
            cells[:, mapped.periods, mapped.rates] += np.tensordot(slopes, mapped.by_entry, 1)
            total[layout.decay[mapped.periods]] += slopes @ mapped.by_decay
            total[layout.kappa] += slopes @ mapped.by_kappa
    return np.asarray(total * layout.scales(model.parameters))
