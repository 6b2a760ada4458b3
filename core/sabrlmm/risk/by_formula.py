"""Greeks of analytic prices.

A price sees the parameters through the mapped SABR of one rate, or of three for a spread. It is
differenced by those few numbers, and the mapping's exact Jacobian does the rest.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.calibration.parameter_vector import Layout
from sabrlmm.errors import Notice
from sabrlmm.formulas.caps import caplet_pricers
from sabrlmm.formulas.pricing import price_from, source_of
from sabrlmm.market import Market
from sabrlmm.model import Model
from sabrlmm.model.dynamics import Dynamics
from sabrlmm.model.loadings import Loadings
from sabrlmm.model.mapping import Mapped, Mapper
from sabrlmm.products.contract import Contract
from sabrlmm.products.shapes import CapShape, CmsShape, Shape
from sabrlmm.risk.buckets import Buckets
from sabrlmm.risk.from_market import MarketRows
from sabrlmm.risk.pillars import CURVE_STEP

# Steps in the mapped level, slope and nu: each moves a vol by about a hundredth of a basis point.
_STEPS = np.array([1e-6, 1e-2, 1e-4])
_SMILE_FORMULA = Notice(
    code="greeks_with_smile",
    detail='the Greeks of a spread option are those of formula "smile", not of the paper\'s',
)


def formula_ladders(
    source: Model | Market, rows: MarketRows | Buckets, trades: Sequence[Contract]
) -> tuple[FloatArray, tuple[Notice, ...]]:
    """The Greeks by formula, as `[bucket, trade]`, and any warnings."""
    if isinstance(rows, MarketRows):
        return rows.table(trades), rows.warnings
    assert isinstance(source, Model)
    smiles = list(map(_with_smile, trades))
    table = _table(source, rows, smiles) if rows.names else np.zeros((0, len(trades)))
    if smiles != list(trades):
        return table, (*rows.warnings, _SMILE_FORMULA)
    return table, rows.warnings


def _table(model: Model, buckets: Buckets, trades: Sequence[Contract]) -> FloatArray:
    """The Greeks on a model, as `[bucket, trade]`."""
    base, bumped = _values(model, trades), buckets.bumped
    by_pillar = np.array([_values(each, trades) - base for each in bumped])
    by_parameter = np.zeros((Layout(model.dynamics.knots).size, len(trades)))
    for column, trade in enumerate(trades if model.calibration else ()):
        by_parameter[:, column] = _by_parameter(model, trade)
    return buckets.values(by_parameter, by_pillar.reshape(len(bumped), len(base)) / CURVE_STEP)


def _values(model: Model, trades: Sequence[Contract]) -> FloatArray:
    return np.array([each.pv for each in price_from(source_of(model), trades)], dtype=np.float64)


def _with_smile(trade: Contract) -> Contract:
    return (
        trade.changed(formula="smile") if isinstance(trade, CmsShape) and trade.by_paper else trade
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class _Probe(Mapper):
    """A mapper that notes each rate that it maps, with derivatives, and adds any `nudges` to the
    result.
    """

    seen: dict[Hashable, Mapped] = field(default_factory=dict)
    nudges: dict[Hashable, FloatArray] = field(default_factory=dict)

    def map(self, rate: Loadings, dynamics: Dynamics, first_interval: int | None = None) -> Mapped:
        key = rate.expiry, rate.slopes.tobytes()
        if key not in self.seen:
            self.seen[key] = super().map(rate, dynamics, 0)
        return self.seen[key]._replace(values=self.seen[key].values + self.nudges.get(key, 0.0))


def _pieces(market: Market, trade: Contract) -> list[Callable[[Model], float]]:
    """Parts that add up to all of the trade that depends on vol. Each reads only a few rates."""
    if isinstance(trade, CapShape):
        return caplet_pricers(market, trade)
    parts = [trade]
    if not isinstance(trade, Shape):
        alone = replace(trade, option=None, payments=())
        parts = [
            replace(alone, flows=(f,)) for f in trade.flows if f.line is None and f.cash_flow_row
        ]
        linear = tuple(flow for flow in trade.flows if flow.line is not None)
        parts += [replace(trade, flows=linear)] if trade.option else []
    return [lambda on, part=part: float(_values(on, [part])[0]) for part in parts]  # type: ignore[misc]


def _by_parameter(model: Model, trade: Contract) -> FloatArray:
    """The derivative of the trade's value by each number of the parameter vector."""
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
            cells[:, mapped.intervals, mapped.rates] += np.tensordot(slopes, mapped.by_parameter, 1)
            total[layout.kappa] += slopes @ mapped.by_kappa
    return np.asarray(total * layout.scales(model.dynamics))
