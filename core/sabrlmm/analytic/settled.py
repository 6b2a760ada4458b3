"""Trades in the form that pricers take, with every date and strike settled."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from sabrlmm import products as p
from sabrlmm._kinds import WrongTypeError
from sabrlmm.analytic.cms import CmsPricer
from sabrlmm.dates.times import bare_day_notices
from sabrlmm.errors import InputError, Notice, inside
from sabrlmm.market import Market
from sabrlmm.products.contract import Contract
from sabrlmm.products.resolve import resolve_legs
from sabrlmm.products.terms import Terms

# Each of these is a few arrays, with a formula and a payoff of its own that are quick in bulk.
Vanilla = p.ZeroBond | p.Swap | p.Swaption | p.CapFloor | p.CmsOption | p.CmsSpreadOption
Settled = Vanilla | Contract

_MOST_FLOWS = 200_000


def settle(trades: Sequence[p.Trade | Contract], market: Market) -> list[Settled]:
    settled: list[Settled] = []
    for place, trade in enumerate(trades):
        if isinstance(trade, Settled):
            settled.append(trade)
            continue
        with inside("trades", place):
            if isinstance(trade, p.MultiLegTrade):
                settled.append(resolve_legs(trade, market))
            elif isinstance(trade, p.BermudanSwaption | p.StructuredSwap):
                settled.append(trade.contract(market))
            else:
                name = type(trade).__name__
                raise WrongTypeError(
                    f"{name} is not a trade; use one of sabrlmm.products, or `read_trades`"
                )
    return settled


def with_strike(trade: Settled, cms: CmsPricer) -> Settled:
    """With any `strike_offset` turned into the strike that it means today, which then stays put
    when the market is moved."""
    if isinstance(trade, p.ZeroBond | Contract) or trade.strike is not None:
        return trade
    if isinstance(trade, p.CmsOption | p.CmsSpreadOption):
        strike = cms.resolve(trade).strike
    else:
        strike = trade.resolve(cms.market).strike
    return replace(trade, strike=strike, strike_offset=None)


def contracts_of(trades: Sequence[Settled], cms: CmsPricer, field: str) -> Iterator[Contract]:
    """Each one's contract, with all its flows. `field` is the option that needs them."""
    count = 0
    for place, trade in enumerate(trades):
        with inside("trades", place):
            try:
                trade = with_strike(trade, cms)
            except ArithmeticError:  # with no vols there is no convexity, and no price either
                trade = trades[place]
            contract = trade if isinstance(trade, Contract) else trade.contract(cms.market)
        if (count := count + len(contract.flows)) > _MOST_FLOWS:
            raise InputError(f"the trades have over {_MOST_FLOWS:,} flows; split the book", field)
        yield contract


def wording_notices(trade: p.Trade | Contract, market: Market) -> tuple[Notice, ...]:
    """For terms that may not mean what their author thinks."""
    if market.conventions is None or isinstance(trade, Contract):
        return ()
    return bare_day_notices(_texts(trade))


def _texts(terms: Terms) -> Iterator[str]:
    for name, value in vars(terms).items():
        for each in value if type(value) in (list, tuple) else (value,):
            if type(each) is str and name != "id":
                yield each
            elif isinstance(each, Terms):
                yield from _texts(each)
