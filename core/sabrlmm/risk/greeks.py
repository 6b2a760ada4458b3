"""Greeks, and the trades that hedge them.

Ladders by quote come from the adjoint, or by formula from the mapping's Jacobian. Gamma and theta
are changes in value on moved models. Tomorrow has today's zero rates and vols at each time from
then.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.engine import Cost, Draft, Measure, State, Valuation
from sabrlmm.engine.cost import REPLICATES_BYTES, TradeCost
from sabrlmm.engine.request import Report
from sabrlmm.engine.result import Total
from sabrlmm.errors import InputError, Notice, inside
from sabrlmm.formulas.strikes import in_full
from sabrlmm.model import Model
from sabrlmm.paths.settings import DEFAULT_PATHS
from sabrlmm.products.contract import Contract
from sabrlmm.products.terms import Term
from sabrlmm.risk import noise
from sabrlmm.risk.adjoint import KEPT_READY, Adjoint, Samples
from sabrlmm.risk.buckets import Buckets, require_quotes
from sabrlmm.risk.by_formula import formula_ladders
from sabrlmm.risk.days.ageing import aged
from sabrlmm.risk.days.cash import DAY, paid_by
from sabrlmm.risk.days.theta import Theta
from sabrlmm.risk.from_market import MarketRows
from sabrlmm.risk.groups import MOST_TRADES, RULES
from sabrlmm.risk.hedges import Hedger, Hedging
from sabrlmm.risk.pillars import bucket_count
from sabrlmm.risk.results import GreekName, Greeks, HedgeTrade
from sabrlmm.risk.rows import BASIS_POINT, GAMMA_SHIFT
from sabrlmm.risk.shocks import Scenario, Shock

# Reads one figure for each trade, as `[trade, replicate]`, once its work is done.
Whole = Callable[[Draft], FloatArray | None]

# A trade's ladders take about this long, and this many of its prices; less, for the book's alone.
_TRADE_SECONDS, _TRADE_PRICES, _BOOK_ONLY_SHARE = 0.3, 8, 0.15
_BUCKET_JSON, _HEDGE_JSON = 125, 290
# What a pass back along the paths takes, unless it has a great many steps.
_ADJOINT_BYTES = 220 * 2**20
# How a fit answers to one move of a curve, and how a hedge does, for each quoted node.
_NODE_SECONDS = 3e-4

# What gave a ladder: a simulation, a model's formulas, or the market's.
Kind = Literal["paths", "model", "market"]


class _Part(NamedTuple):
    """Greeks as they add up over trades: `ladders` by what gave them, and gamma and theta as
    `wholes`.
    """

    ladders: dict[Kind, Samples]
    wholes: dict[str, FloatArray]


@dataclass(frozen=True, kw_only=True)
class Sensitivities(Measure):
    greeks: Annotated[
        Sequence[GreekName],
        Term(
            "For each trade and for the book. On a model, only a simulation gives gamma.", most=12
        ),
    ] = ()
    hedges: Annotated[
        Hedging | bool,
        Term(
            "Add the options at the money and the par swaps that offset delta and vega. "
            "`true` gives an option on every node."
        ),
    ] = False
    book_only: Annotated[
        bool, Term("Give Greeks and hedges for the book alone, which is quicker to simulate.")
    ] = False

    by_formula: ClassVar = True
    of_trades: ClassVar = {
        "greeks": Greeks,
        "hedges": tuple[HedgeTrade, ...],
        "unhedged_share": float,
    }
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
        targets, wholes = valuation.value.pricer.simulation.greek_targets, dict[str, Whole]()
        buckets = self._rows(valuation, "paths")
        assert isinstance(buckets, Buckets)
        trades = valuation.struck(range(len(valuation.trades)))
        valuation.targets |= set(buckets.names)
        if "gamma" in self.greeks:
            wholes["gamma"] = _gamma(valuation)
        if "theta" in self.greeks:
            wholes["theta"] = _theta(valuation, trades)
        adjoint = None
        if buckets.names:
            adjoint = valuation.add(Adjoint(valuation, trades, buckets, self.book_only))

        def report(draft: Draft) -> None:
            columns: dict[int, Samples] | None = {}
            if adjoint is not None:
                sums = draft.sums(adjoint)
                columns = None if sums is None else adjoint.all_samples(sums)
            moves = {name: x for name, read in wholes.items() if (x := read(draft)) is not None}
            if columns is None or len(moves) < len(wholes):
                return
            for k in range(len(trades)):
                ladders: dict[Kind, Samples] = {"paths": columns[k]} if k in columns else {}
                self._write(
                    valuation, draft, k, _Part(ladders, {n: x[k] for n, x in moves.items()})
                )
            draft.warnings += buckets.warnings
            if not self.book_only:
                watched = [each["greeks"] for each in draft.trades]
                if adjoint is not None and draft.is_complete(adjoint):
                    draft.warnings += noise.missed_targets(watched, targets)
                # A linear trade's vega is nothing but noise, and nobody hedges it.
                watched = [x for x, own in zip(watched, trades, strict=True) if not own.is_linear]
                draft.warnings += noise.noisy_ladders(watched)

        return report

    def _by_formula(self, valuation: Valuation) -> Report:
        source = valuation.formula_source
        if "gamma" in self.greeks and isinstance(source, Model):
            detail = "gamma needs the model refitted twice; ask a job, or `simulate`, for it"
            raise InputError(detail, "greeks", list(self.greeks).index("gamma"))
        kind: Kind = "model" if isinstance(source, Model) else "market"
        rows = self._rows(valuation, kind)
        indices = [k for k, price in enumerate(valuation.by_formula) if price.pv is not None]
        trades = valuation.struck(indices)
        theta = _theta(valuation, trades) if "theta" in self.greeks else None

        def report(draft: Draft) -> None:
            (table, warnings), wholes = (
                formula_ladders(source, rows, trades),
                dict[str, FloatArray](),
            )
            if isinstance(rows, MarketRows) and "gamma" in self.greeks:
                wholes["gamma"] = rows.gammas(trades)
            if theta and (changes := theta(draft)) is not None:
                wholes["theta"] = changes[:, 0]
            for k, index in enumerate(indices):
                own = {name: each[k : k + 1] for name, each in wholes.items()}
                self._write(
                    valuation, draft, index, _Part({kind: Samples(table[:, k, None, None], 0)}, own)
                )
            draft.warnings += warnings

        return report

    def _rows(self, valuation: Valuation, kind: Kind) -> Buckets | MarketRows:
        def make() -> Buckets | MarketRows:
            if kind == "market":
                return MarketRows(valuation.market, self._names)
            return Buckets(valuation.model, self._names, simulated=kind == "paths")

        return valuation.once((self.name, kind), make)

    def _write(self, valuation: Valuation, draft: Draft, index: int, part: _Part) -> None:
        draft.parts[index][self.name] = part
        if not self.book_only:
            draft.trades[index] |= self._fields(valuation, part)

    def of_sum(
        self, valuation: Valuation, part: _Part, total: Total, warnings: list[Notice]
    ) -> dict[str, Any]:
        fields = self._fields(valuation, part)
        if self.book_only and valuation.simulation and "paths" in part.ladders:
            warnings += noise.missed_targets([fields["greeks"]], valuation.simulation.greek_targets)
            warnings += noise.noisy_ladders([fields["greeks"]])
        return fields

    def _fields(self, valuation: Valuation, part: _Part) -> dict[str, Any]:
        """The Greeks and hedges of one trade, or of a sum.

        The market's buckets hold all of the model's, so they serve a sum that has ladders of both.
        """
        kind: Kind = "market" if "market" in part.ladders else next(iter(part.ladders), "paths")
        rows = self._rows(valuation, kind)
        values, paths = part.ladders.get(kind, (np.zeros(0), 0))
        if kind == "market" and (simulated := part.ladders.get("paths")):
            values, paths = values + np.zeros(simulated.values.shape[1:]), simulated.paths
            values[rows.indices_of(self._rows(valuation, "paths"))] += simulated.values
        hedges, most = {}, getattr(self.hedges, "options", None)
        if self.hedges and isinstance(rows, Buckets):
            hedges = rows.hedger.fields(values, most)
        elif self.hedges:
            hedger = valuation.once(Hedger, lambda: Hedger(valuation.market, rows))
            hedges = hedger.fields(values, most)
        greeks = replace(rows.report(values, **part.wholes), paths=paths or None)
        return {"greeks": greeks, **hedges}

    def add_cost(self, cost: Cost) -> Callable[[TradeCost], None]:
        market, names = cost.request.market, set(self._names)
        pillars = bucket_count(market) if "delta" in names else 0
        caps = {(each.maturity, each.period) for each in market.cap_quotes}
        nodes = (len(market.swaption_quotes) + len(market.swaption_sabr) + len(caps)) * bool(names)
        rows = pillars + nodes * len(names & {"vega", "skew", "smile"}) + len(names)
        rows += len(market.cms_spread_quotes) * ("correlation" in names)
        json = rows * _BUCKET_JSON + (min(pillars, 66) + nodes) * bool(self.hedges) * _HEDGE_JSON
        cost.sum_json += json
        cost.part_bytes += 2 * RULES * REPLICATES_BYTES * rows
        cost.trade_json += json * (not self.book_only)
        cost.moves += 2 * len(names & {"gamma", "theta"})
        cost.copies += "theta" in names
        cost.needs_flows |= "theta" in names
        cost.refits = bool(names)
        on_model = isinstance(cost.request.source, Model)

        def by_formula(own: TradeCost) -> None:
            # A delta prices it again for each pillar. Other Greeks move a few vols of each option,
            # one at a time: from a market, that prices the whole trade for each node that it reads.
            options = 1 + own.size["caplets"] + own.size["rates"]
            by_vols = (12 if on_model else min(rows, 24 * options)) * (nodes > 0)
            cost.seconds += pillars * (own.seconds + own.distribution_seconds * own.is_first)
            cost.seconds += by_vols * (own.seconds + own.distribution_seconds)

        def simulated(own: TradeCost) -> None:
            column = REPLICATES_BYTES * (rows + 8)
            cost.seconds += own.seconds
            seconds = _TRADE_SECONDS + _TRADE_PRICES * DEFAULT_PATHS * own.path_seconds
            cost.run_seconds += seconds * (_BOOK_ONLY_SHARE if self.book_only else 1.0)
            # The trades are built again, a few groups at a time.
            cost.held_bytes += own.held_bytes * (cost.trades <= KEPT_READY * MOST_TRADES)
            cost.chunk_bytes = column * min(cost.trades, MOST_TRADES)
            cost.merged_bytes += 2 * RULES * column * (_BOOK_ONLY_SHARE if self.book_only else 1.0)

        if cost.request.simulation is None:
            cost.kept_seconds = (
                nodes * _NODE_SECONDS * (pillars + 10) * (on_model + bool(self.hedges))
            )
            return by_formula
        if not names - {"theta"}:
            return lambda own: None
        cost.rules, cost.working_bytes = cost.rules + RULES, _ADJOINT_BYTES
        return simulated


def _gamma(valuation: Valuation) -> Whole:
    """V(up) + V(down) - 2 V, on models refitted to a parallel shift, and scaled to 1 bp."""

    def states() -> list[State]:
        with inside("greeks"):
            shocks = [
                Shock(valuation.model, Scenario(curve_shift=x * GAMMA_SHIFT)) for x in (1, -1)
            ]
        return [State(each.moved, cache(each.refitted)) for each in shocks]

    up_and_down = valuation.changes(valuation.once(_gamma, states))
    return lambda draft: (
        None
        if (x := up_and_down(draft)) is None
        else x.sum(axis=1) * (BASIS_POINT / GAMMA_SHIFT) ** 2
    )


def _theta(valuation: Valuation, trades: Sequence[Contract]) -> Whole:
    """Tomorrow's value and cash, less today's value."""
    source, market = valuation.formula_source, valuation.market
    before = list(in_full(trades, valuation.cms))
    after = [aged(each, DAY, market) for each in before]
    cash = np.array([paid_by(each, DAY, market) for each in before])
    rules = valuation.value.rules if valuation.simulation else {}
    work = valuation.add(Theta((source, source), (before, after), DAY, valuation.simulation, rules))
    return lambda draft: None if (x := draft.sums(work)) is None else x + cash[:, None]
