"""Greeks, and the trades that hedge them.

Ladders by quote come from the adjoint, or by formula from the mapping's Jacobian. Gamma and theta
are changes in value on moved models. Tomorrow has today's zero rates and vols at each time from
then.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.engine import Cost, Draft, Measure, State, Valuation
from sabrlmm.engine.cost import REPLICATES_BYTES, TradeCost
from sabrlmm.engine.request import Report
from sabrlmm.errors import InputError, inside
from sabrlmm.formulas.strikes import in_full
from sabrlmm.model import Model
from sabrlmm.products.contract import Contract
from sabrlmm.products.terms import Term
from sabrlmm.risk import noise
from sabrlmm.risk.adjoint import KEPT_READY, Adjoint, Samples, summed
from sabrlmm.risk.buckets import Buckets, require_quotes
from sabrlmm.risk.by_formula import formula_ladders
from sabrlmm.risk.days.ageing import aged
from sabrlmm.risk.days.cash import DAY, paid_by
from sabrlmm.risk.days.theta import Theta
from sabrlmm.risk.from_market import MarketRows
from sabrlmm.risk.groups import MOST_TRADES, RULES
from sabrlmm.risk.hedges import Hedger
from sabrlmm.risk.pillars import bucket_count
from sabrlmm.risk.results import GreekName, Greeks, HedgeTrade
from sabrlmm.risk.rows import BASIS_POINT, GAMMA_SHIFT, Rows
from sabrlmm.risk.shocks import Scenario, Shock

# Reads one figure for each trade, as `[trade, replicate]`, once its work is done.
Whole = Callable[[Draft], FloatArray | None]

_MOST_TRADES = 200
_BUCKET_JSON, _HEDGE_JSON = 125, 290
# What a pass back along the paths takes, unless it has a great many steps.
_ADJOINT_BYTES = 220 * 2**20
# How a fit answers to one move of a curve, and how a hedge does, for each quoted node.
_NODE_SECONDS = 3e-4


@dataclass(frozen=True, kw_only=True)
class Sensitivities(Measure):
    greeks: Annotated[
        Sequence[GreekName],
        Term(
            "For each trade and for the book. On a model, only a simulation gives gamma.", most=12
        ),
    ] = ()
    hedges: Annotated[
        bool, Term("Add the options at the money and the par swaps that offset delta and vega.")
    ] = False
    book_only: Annotated[
        bool, Term("Give Greeks and hedges for the book alone, which is quicker to simulate.")
    ] = False

    by_formula: ClassVar = True
    of_trades: ClassVar = {"greeks": Greeks, "hedges": tuple[HedgeTrade, ...]}
    of_book: ClassVar = of_trades

    @property
    def _names(self) -> list[GreekName]:
        """Hedges need delta and vega, whether or not those were named."""
        return [
            *self.greeks,
            *(x for x in ("delta", "vega") if self.hedges and x not in self.greeks),
        ]

    def plan(self, valuation: Valuation) -> Report:
        if self.hedges and isinstance(valuation.source, Model):
            require_quotes(valuation.source, "hedges")
        if not self._names:
            return lambda draft: None
        return self._simulated(valuation) if valuation.simulation else self._by_formula(valuation)

    def _simulated(self, valuation: Valuation) -> Report:
        value, wholes = valuation.value, dict[str, Whole]()
        buckets = Buckets(valuation.model, self._names, simulated=True)
        trades = valuation.struck(range(len(valuation.trades)))
        valuation.targets |= set(buckets.names)
        if "gamma" in self.greeks:
            wholes["gamma"] = _gamma(valuation)
        if "theta" in self.greeks:
            wholes["theta"] = _theta(valuation, trades)
        adjoint = (
            valuation.add(Adjoint(value, trades, buckets, self.book_only))
            if buckets.names
            else None
        )

        def report(draft: Draft) -> None:
            columns: dict[int, Samples] | None = {}
            if adjoint is not None:
                sums = draft.sums(adjoint)
                columns = None if sums is None else adjoint.all_samples(sums)
            moves = {
                name: each for name, read in wholes.items() if (each := read(draft)) is not None
            }
            if columns is None or len(moves) < len(wholes):
                return
            hedger = buckets.hedger if self.hedges else None
            for k in () if self.book_only else range(len(trades)):
                draft.trades[k] |= _fields(
                    buckets, hedger, columns.get(k), {n: x[k] for n, x in moves.items()}
                )
            samples = summed(list(columns.values())) if columns else None
            draft.book |= _fields(
                buckets, hedger, samples, {n: x.sum(axis=0) for n, x in moves.items()}
            )

            watched = [
                each["greeks"] for each in ([draft.book] if self.book_only else draft.trades)
            ]
            draft.warnings += buckets.warnings
            if adjoint is not None and draft.is_complete(adjoint):
                draft.warnings += noise.missed_targets(
                    watched, value.pricer.simulation.greek_targets
                )
            if (
                not self.book_only
            ):  # a linear trade's vega is nothing but noise, and nobody hedges it
                watched = [
                    x for x, trade in zip(watched, trades, strict=True) if not trade.is_linear
                ]
            draft.warnings += noise.noisy_ladders(watched)

        return report

    def _by_formula(self, valuation: Valuation) -> Report:
        if "gamma" in self.greeks and isinstance(valuation.source, Model):
            detail = "gamma needs the model refitted twice; ask a job, or `simulate`, for it"
            raise InputError(detail, "greeks", list(self.greeks).index("gamma"))
        places = [k for k, price in enumerate(valuation.by_formula) if price.pv is not None]
        trades = valuation.struck(places)
        theta = _theta(valuation, trades) if "theta" in self.greeks else None

        def report(draft: Draft) -> None:
            rows, table, warnings = formula_ladders(valuation.source, trades, self._names)
            wholes, hedger = dict[str, Any](), None
            if self.hedges:
                hedger = (
                    rows.hedger if isinstance(rows, Buckets) else Hedger(valuation.market, rows)
                )
            if isinstance(rows, MarketRows) and "gamma" in self.greeks:
                wholes["gamma"] = rows.gammas(trades)
            if theta and (changes := theta(draft)) is not None:
                wholes["theta"] = changes[:, 0]
            owners = [(draft.trades[place], slice(k, k + 1)) for k, place in enumerate(places)]
            for fields, own in [*([] if self.book_only else owners), (draft.book, slice(None))]:
                sums = {name: each[own].sum(keepdims=True) for name, each in wholes.items()}
                fields |= _fields(
                    rows, hedger, (table[:, own].sum(axis=1)[:, None, None], None), sums
                )
            draft.warnings += warnings

        return report

    def add_cost(self, cost: Cost) -> Callable[[TradeCost], None]:
        market, names = cost.request.market, set(self._names)
        pillars = bucket_count(market) if "delta" in names else 0
        caps = {(each.maturity, each.period) for each in market.cap_quotes}
        nodes = (len(market.swaption_quotes) + len(market.swaption_sabr) + len(caps)) * bool(names)
        rows = pillars + nodes * len(names & {"vega", "skew", "smile"}) + len(names)
        rows += len(market.cms_spread_quotes) * ("correlation" in names)
        json = rows * _BUCKET_JSON + (min(pillars, 66) + nodes) * self.hedges * _HEDGE_JSON
        cost.reply_bytes += json
        cost.trade_json += json * (not self.book_only)
        cost.moves += 2 * len(names & {"gamma", "theta"})
        cost.copies += "theta" in names
        cost.needs_flows |= "theta" in names
        cost.most_trades, cost.refits = _MOST_TRADES if names else cost.most_trades, bool(names)
        on_model = isinstance(cost.request.source, Model)

        def by_formula(own: TradeCost) -> None:
            # A delta prices it again for each pillar. Other Greeks move a few vols of each option,
            # one at a time: from a market, that prices the whole trade for each node that it reads.
            options = 1 + own.size["caplets"] + own.size["rates"]
            by_vols = (12 if on_model else min(rows, 24 * options)) * (nodes > 0)
            cost.seconds += pillars * (own.seconds + own.law_seconds * own.is_first)
            cost.seconds += by_vols * (own.seconds + own.law_seconds)

        def simulated(own: TradeCost) -> None:
            column = REPLICATES_BYTES * (rows + 8)
            cost.seconds += own.seconds
            # The trades are built again, a few groups at a time.
            cost.held_bytes += own.held_bytes * (cost.trades <= KEPT_READY * MOST_TRADES)
            cost.chunk_bytes = column * min(cost.trades, MOST_TRADES)
            cost.merged_bytes += 2 * RULES * column

        if cost.request.simulation is None:
            cost.kept_seconds = nodes * _NODE_SECONDS * (pillars + 10) * (on_model + self.hedges)
            return by_formula
        if not names - {"theta"}:
            return lambda own: None
        cost.rules, cost.working_bytes = cost.rules + RULES, _ADJOINT_BYTES
        return simulated


def _fields(
    rows: Rows,
    hedger: Hedger | None,
    samples: tuple[FloatArray, int | None] | None,
    wholes: dict[str, FloatArray],
) -> dict[str, Any]:
    values, paths = samples or (np.zeros(0), None)
    greeks = replace(rows.report(values, **wholes), paths=paths)
    return {"greeks": greeks, "hedges": hedger.hedges(values) if hedger else None}


def _gamma(valuation: Valuation) -> Whole:
    with inside("greeks"):
        shocks = [
            Shock(valuation.model, Scenario(curve_shift=x)) for x in (GAMMA_SHIFT, -GAMMA_SHIFT)
        ]
    up_and_down = valuation.changes([State(each.moved, each.refitted) for each in shocks])
    return lambda draft: (
        None
        if (x := up_and_down(draft)) is None
        else x.sum(axis=1) * (BASIS_POINT / GAMMA_SHIFT) ** 2
    )


def _theta(valuation: Valuation, trades: Sequence[Contract]) -> Whole:
    """Tomorrow's value and cash, less today's value."""
    source, market = valuation.source, valuation.market
    before = list(in_full(trades, valuation.cms, "greeks"))
    after = [aged(each, DAY, market) for each in before]
    cash = np.array([paid_by(each, DAY, market) for each in before])
    work = valuation.add(Theta((source, source), (before, after), DAY, valuation.simulation))
    return lambda draft: None if (x := draft.sums(work)) is None else x + cash[:, None]
