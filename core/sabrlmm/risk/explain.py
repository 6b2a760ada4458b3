"""Why trades' values moved between two days.

Each market part is the change from one full valuation to the next, on the same draws:

    earlier -> rolled a day -> curves -> vols -> skews -> smiles -> correlations -> later
             theta, cash   delta, gamma   vega     skew      smile    correlation   unexplained

So `unexplained` is what the later model shows beyond the earlier one refitted to the moves.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Annotated, Any, ClassVar, Self

from sabrlmm._arrays import FloatArray
from sabrlmm.engine import Cost, Draft, Measure, State, Valuation, WorkStep
from sabrlmm.engine.moved import Moved, is_near, simulated_indices, with_fewer_paths
from sabrlmm.engine.request import GroupKey, Report
from sabrlmm.engine.result import Marks, Total
from sabrlmm.errors import InputError, Notice, WrongTypeError, inside
from sabrlmm.formulas.result import Price
from sabrlmm.model import Model
from sabrlmm.products.contract import ended
from sabrlmm.products.terms import Term
from sabrlmm.products.trade import Priceable
from sabrlmm.risk.days.cash import DAY
from sabrlmm.risk.days.earlier import Change, TwoDays
from sabrlmm.risk.days.moves import Moves
from sabrlmm.risk.days.parts import Explained, Parts
from sabrlmm.risk.days.since import Departed, MarkedTrade, Since
from sabrlmm.risk.days.theta import Theta
from sabrlmm.views.tables import Rows
from sabrlmm.views.text import some_of

_MODELS, _COPIES, _EXPLAIN_JSON = 4, 3, 900
# A day's change needs this share of a price's paths.
_SHARE_OF_PATHS = 1 / 8
_NOT_EXPLAINED = Notice(
    code="not_explained",
    detail="a trade had no analytic price on the earlier day, so neither it nor the book has an "
    "`explain`; ask a job for them",
)


@dataclass(frozen=True, kw_only=True)
class Explain(Measure):
    explain_from: Annotated[
        Model | None,
        Term(
            "An earlier model. Each trade's change in value since is split into its parts. Labels "
            "and numbers of years still count from today."
        ),
    ] = None
    since: Annotated[
        Marks | None,
        Term(
            "An earlier job. The change is explained from the values that it reported, and covers "
            "trades that are new, amended or gone. Trades are known by their `id`."
        ),
    ] = None

    by_formula: ClassVar = True
    of_trades: ClassVar = {"explain": Explained, "explain_std_errors": Explained}
    of_book: ClassVar = of_trades
    of_result: ClassVar = {"departed": tuple[Departed, ...]}

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self | None:
        since = getattr(options.get("since"), "marks", options.get("since"))
        if since is not None and not isinstance(since, Marks):
            raise WrongTypeError("give an earlier result of `simulate` or `price`", "since")
        if since is not None and options.get("explain_from") is not None:
            raise InputError("it has its own model; give this or `explain_from`", "since")
        return super().of({**options, "since": since})

    def plan(self, valuation: Valuation) -> Report:
        simulation, days = valuation.simulation, self._days(valuation)
        moves, states = valuation.once(self.name, lambda: self._states(valuation.model))
        marked_trades: list[MarkedTrade] = []
        if self.since is None:
            changes = self._changes(valuation, valuation.trades)
            valuation.trades = _as_assumed(valuation.trades, changes)
        else:
            _ = valuation.contracts  # a trade's own faults come first
            marked_trades = list(
                map(self._since(valuation).marked_trade, valuation.indices, valuation.trades)
            )
            changes = [each.change for each in marked_trades]
        before, after = [each.before for each in changes], [each.after for each in changes]
        indices = simulated_indices(valuation.model, after) if simulation else []
        rules: dict[int, WorkStep] = {}
        if simulation is not None:
            amended = {k for k, each in enumerate(marked_trades) if each.rest == "amendments"}
            rules = {k: step for k, step in valuation.value.rules.items() if k not in amended}
            simulation = with_fewer_paths(simulation, _SHARE_OF_PATHS)
        moving = valuation.add(Moved(self._field, states, after, indices, simulation, rules))
        aged = list(after)
        for k in (k for k, each in enumerate(marked_trades) if each.rest in ("exercise", "theta")):
            before[k] = aged[k] = ended(None)  # what is left of its change will take this part
        models = self._earlier, moves.rolled
        rules = rules if is_near(valuation.model, moves.rolled) else {}
        rolling = valuation.add(Theta(models, (before, aged), days.days * DAY, simulation, rules))

        def report(draft: Draft) -> None:
            theta, values = draft.sums(rolling), draft.sums(moving)
            if theta is None or values is None:
                return
            for k, price in enumerate(draft.prices):
                if price.pv is None:
                    continue
                market = _market_parts(moves, [values[state][k] for state in range(len(values))])
                market["theta"] = theta[k] + changes[k].cash
                parts = (
                    marked_trades[k].parts(price, market)
                    if marked_trades
                    else _untied(price, changes[k], market)
                )
                draft.trades[k] |= parts.fields(price.std_error)
                draft.parts[k][self.name] = parts
            names = [
                x.id or f"trade {k}" for x, k in zip(draft.prices, valuation.indices, strict=True)
            ]
            draft.warnings += [*moves.warnings, *_notices(names, changes, marked_trades)]

        return report

    def of_sum(
        self, valuation: Valuation, part: Parts, total: Total, warnings: list[Notice]
    ) -> dict[str, Any]:
        fields = part.fields(total.std_error)
        warnings += [] if fields["explain"] else [_NOT_EXPLAINED]
        return fields

    def beside_trades(
        self, valuation: Valuation, prices: Sequence[Price], warnings: list[Notice]
    ) -> Iterator[tuple[GroupKey, Parts]]:
        if self.since is not None:
            found = list(self._since(valuation).beside(prices))
            valuation.found["departed"] = Rows(each for _, _, each in found if each)
            yield from ((group, parts) for group, parts, _ in found)

    def trades_today(
        self, valuation: Valuation, trades: Sequence[Priceable]
    ) -> Sequence[Priceable]:
        return trades if self.since else _as_assumed(trades, self._changes(valuation, trades))

    @property
    def _field(self) -> str:
        return "explain_from" if self.since is None else "since"

    @property
    def _earlier(self) -> Model:
        earlier = self.explain_from if self.since is None else self.since.source
        if not isinstance(earlier, Model):
            raise InputError("it was priced with no model; give a result that had one", "since")
        return earlier

    def _days(self, valuation: Valuation) -> TwoDays:
        if not isinstance(valuation.source, Model):
            raise InputError("a change is explained between two models; calibrate one", self._field)
        make = partial(TwoDays, self._earlier, valuation.source, assumes=self.since is None)
        with inside(self._field):
            return valuation.once(TwoDays, make)

    def _since(self, valuation: Valuation) -> Since:
        assert self.since is not None
        return valuation.once(
            Since, partial(Since, self.since, valuation.book, self._days(valuation))
        )

    def _changes(self, valuation: Valuation, trades: Sequence[Priceable]) -> list[Change]:
        days, changes = self._days(valuation), []
        for index, trade in enumerate(trades):
            with inside("trades", index):
                changes.append(days.change(trade))
        return changes

    def _states(self, later: Model) -> tuple[Moves, list[State]]:
        earlier = self._earlier
        with inside(self._field):
            moves = Moves(earlier, later)
        on_curves = moves.curves[0] if moves.curves else moves.rolled
        steps = [(model, 0) for model in moves.curves]
        steps += [(on_curves, count + 1) for count in range(len(moves.parts))]
        states = [State(later), State(moves.rolled)]
        states += [State(x, cache(partial(moves.refitted, x, count))) for x, count in steps]
        # Rules of two kinds would put the difference between them into the parts.
        may_share = all(is_near(later, each) for each in (moves.rolled, *moves.curves))
        return moves, [each._replace(may_share=may_share) for each in states]

    def add_cost(self, cost: Cost) -> None:
        cost.moves += _MODELS
        cost.copies += _COPIES
        cost.needs_flows = True
        cost.trade_json += _EXPLAIN_JSON
        cost.sum_json += _EXPLAIN_JSON


def _as_assumed(trades: Sequence[Priceable], changes: Sequence[Change]) -> list[Priceable]:
    return [x.after if x.fate else trade for trade, x in zip(trades, changes, strict=True)]


def _market_parts(moves: Moves, values: Sequence[FloatArray]) -> dict[str, Any]:
    """The market's parts of one trade's change, from its value in each state."""
    later, last, *moved = values
    parts: dict[str, Any] = {}
    if moves.curves:
        up, down, *moved = moved
        parts |= {"delta": (up - down) / 2.0, "gamma": (up + down) / 2.0 - last}
        last = up
    for part, value in zip(moves.parts, moved, strict=True):
        parts[part], last = value - last, value
    return parts | {"unexplained": later - last}


def _untied(price: Price, change: Change, market: dict[str, Any]) -> Parts:
    """The parts where there is no earlier mark. The earlier value is then today's less
    the change.
    """
    from_pv = (price.pv or 0.0) + change.cash - sum(market.values())
    if change.has_event:
        market["exercise"] = market.pop("theta")
    return Parts.of(market | {"from_pv": from_pv, "cash": change.cash}, [])


def _notices(
    names: Sequence[str], changes: Sequence[Change], marked_trades: Sequence[MarkedTrade]
) -> Iterator[Notice]:
    fates = defaultdict[str | None, list[str]](list)
    for name, change in zip(names, changes, strict=True):
        fates[change.fate].append(name)
    assumed = ("exercised",) if marked_trades else ("exercised", "not exercised")
    if taken := "; ".join(f"{some_of(fates[x])} as {x}" for x in assumed if fates[x]):
        detail = (
            "an exercise date passed between the two days with no event, and each right is taken "
            f"as used only if that paid. So today's values take {taken}"
        )
        yield Notice(code="exercise_passed", detail=detail)
    if missed := fates["missed"]:
        detail = (
            f"using the right of {', '.join(missed)} would have paid on a date since the earlier "
            "day, and it has no event, so it is valued as unused; if it was used, give `exercised`"
        )
        yield Notice(code="exercise_missed", detail=detail)
    for name, marked_trade in zip(names, marked_trades, strict=False):
        if marked_trade.trouble:
            detail = f"all of the change in {name} is `unexplained`: {marked_trade.trouble}"
            yield Notice(code="not_explained", detail=detail)
