"""Why trades' values moved between two models.

Every part is the change from one full valuation to the next:

    earlier -> rolled a day -> curves -> vols -> skews -> smiles -> correlations -> later
             theta, cash   delta, gamma   vega     skew      smile    correlation   unexplained

So `unexplained` is what the later model shows beyond the earlier one refitted to the moves.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache, partial
from typing import Annotated, Any, ClassVar, cast

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.engine import Cost, Draft, Measure, State, Valuation
from sabrlmm.engine.moved import Moved, simulated_places
from sabrlmm.engine.request import Report
from sabrlmm.engine.result import Total
from sabrlmm.errors import InputError, Notice, inside
from sabrlmm.model import Model
from sabrlmm.paths.draws import REPLICATES
from sabrlmm.paths.estimates import error_of
from sabrlmm.products.terms import Term
from sabrlmm.products.trade import Priceable
from sabrlmm.risk.days.cash import DAY
from sabrlmm.risk.days.earlier import TwoDays
from sabrlmm.risk.days.moves import Moves
from sabrlmm.risk.days.theta import Theta
from sabrlmm.views.text import brief

_MODELS, _COPIES, _EXPLAIN_JSON = 10, 3, 750
_NOT_EXPLAINED = Notice(
    code="not_explained",
    detail="a trade had no analytic price on the earlier day, so neither it nor the book has an "
    "`explain`; ask a job for them",
)


@brief
@dataclass(frozen=True, kw_only=True)
class Explained:
    """A change in value since an earlier model. The parts from `theta` on sum to
    pv + cash - from_pv.

    - `cash`: what we received after the earlier day and up to today, less what we paid.
    - `theta`: the passing of time on the earlier quotes, with the fixings published since.
    - `delta`, `gamma`: the parts of the curves' move that are odd and even in it.
    - `vega`, `skew`, `smile`: each node's move at the money, and the slope and bend of the rest.
    - `correlation`: the rest of the move in spread quotes.
    - `unexplained`: what today's model shows beyond the earlier one refitted to those moves.
    """

    from_pv: float
    cash: float
    theta: float
    delta: float
    gamma: float
    vega: float
    skew: float
    smile: float
    correlation: float
    unexplained: float


_NAMES = [field.name for field in fields(Explained)]


@dataclass(frozen=True, kw_only=True)
class Explain(Measure):
    explain_from: Annotated[
        Model | None,
        Term(
            "An earlier model. Each trade's change in value since is split into its parts. Labels "
            "and numbers of years still count from today."
        ),
    ] = None

    by_formula: ClassVar = True
    of_trades: ClassVar = {"explain": Explained, "explain_std_errors": Explained}
    of_book: ClassVar = of_trades

    def plan(self, valuation: Valuation) -> Report:
        simulation, days = valuation.simulation, self._days(valuation, valuation.trades)
        moves, states = valuation.once(self.name, lambda: self._states(valuation.model))
        earlier, later = cast(Model, self.explain_from), valuation.model
        valuation.trades, contracts = _today(days, valuation.trades), (days.before, days.after)
        rolling = valuation.add(
            Theta((earlier, moves.rolled), contracts, days.days * DAY, simulation)
        )
        places = simulated_places(later, *contracts) if simulation else []
        moving = valuation.add(Moved("explain_from", states, days.after, places, simulation))

        def report(draft: Draft) -> None:
            theta, values = draft.sums(rolling), draft.sums(moving)
            if theta is None or values is None:
                return
            samples = _parts(moves, np.outer(days.cash, np.ones(REPLICATES)), theta, values)
            for k, price in enumerate(draft.prices):
                if price.pv is not None:
                    draft.trades[k] |= _explained(samples[k], price.pv, price.std_error)
                    draft.parts[k][self.name] = samples[k]
            draft.warnings += [*moves.warnings, *days.warnings]

        return report

    def of_sum(
        self, valuation: Valuation, part: FloatArray, total: Total, warnings: list[Notice]
    ) -> dict[str, Any]:
        fields = _explained(part, total.pv, total.std_error)
        warnings += [] if fields["explain"] else [_NOT_EXPLAINED]
        return fields

    def trades_today(self, valuation: Valuation, trades: Sequence[Priceable]) -> list[Priceable]:
        return _today(self._days(valuation, trades), trades)

    def _days(self, valuation: Valuation, trades: Sequence[Priceable]) -> TwoDays:
        if self.explain_from is None or not isinstance(valuation.source, Model):
            raise InputError(
                "a change is explained between two models; calibrate one", "explain_from"
            )
        return TwoDays(self.explain_from, valuation.source, trades, valuation.places)

    def _states(self, later: Model) -> tuple[Moves, list[State]]:
        with inside("explain_from"):
            moves = Moves(cast(Model, self.explain_from), later)
        on_curves = moves.curves[0] if moves.curves else moves.rolled
        steps = [(model, 0) for model in moves.curves]
        steps += [(on_curves, count + 1) for count in range(len(moves.parts))]
        refitted = [State(x, cache(partial(moves.refitted, x, count))) for x, count in steps]
        return moves, [State(later), State(moves.rolled), *refitted]

    def add_cost(self, cost: Cost) -> None:
        cost.moves, cost.copies, cost.needs_flows = (
            cost.moves + _MODELS,
            cost.copies + _COPIES,
            True,
        )
        cost.trade_json += _EXPLAIN_JSON
        cost.sum_json += _EXPLAIN_JSON


def _today(days: TwoDays, trades: Sequence[Priceable]) -> list[Priceable]:
    return [days.become.get(place, trade) for place, trade in enumerate(trades)]


def _parts(
    moves: Moves, cash: FloatArray, theta: FloatArray, values: dict[int, FloatArray]
) -> FloatArray:
    """`[trade, field of Explained, replicate]`, where `from_pv` is less today's pv."""
    later, last, *moved = (values[state] for state in range(len(values)))
    parts = {"from_pv": last - later - theta, "cash": cash, "theta": theta + cash}
    if moves.curves:
        up, down, *moved = moved
        parts |= {"delta": (up - down) / 2.0, "gamma": (up + down) / 2.0 - last}
        last = up
    for part, value in zip(moves.parts, moved, strict=True):
        parts[part], last = value - last, value
    parts["unexplained"] = later - last
    return np.stack([parts.get(name, np.zeros_like(cash)) for name in _NAMES], axis=1)


def _explained(samples: FloatArray, pv: float, std_error: float | None) -> dict[str, Any]:
    """From one trade's parts, or their sum. An analytic price has no `std_error`."""
    if not np.isfinite(samples).all():
        return {"explain": None}
    means = samples.mean(axis=1) + 0.0
    errors = error_of(samples - samples[:, :1])
    means[0], errors[0] = means[0] + pv, np.hypot(errors[0], std_error or 0.0)
    explain, noise = (
        Explained(**dict(zip(_NAMES, x.tolist(), strict=True))) for x in (means, errors)
    )
    return {"explain": explain, "explain_std_errors": None if std_error is None else noise}
