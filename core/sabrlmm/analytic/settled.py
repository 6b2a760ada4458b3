"""Trades in the form that pricers take, with every date and strike settled."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from sabrlmm import products as p
from sabrlmm._kinds import WrongTypeError
from sabrlmm.analytic.cms import CmsPricer
from sabrlmm.errors import InputError, inside
from sabrlmm.market import Market
from sabrlmm.products.clock import on_one_clock
from sabrlmm.products.contract import Contract
from sabrlmm.products.resolve import resolve_legs

# Each of these is a few arrays, with a formula and a payoff of its own that are quick in bulk.
Vanilla = p.ZeroBond | p.Swap | p.Swaption | p.CapFloor | p.CmsOption | p.CmsSpreadOption
Settled = Vanilla | Contract

_MOST_FLOWS = 200_000


def settle(trades: Sequence[p.Trade | Contract], market: Market) -> list[Settled]:
    settled: list[Settled] = []
    for place, trade in enumerate(trades):
        try:
            settled.append(_settled(trade, market))
        except InputError as error:  # `inside` would add a tenth to the time of a swaption
            raise type(error)(error.detail, "trades", place, *error.field) from None
    return settled


def _settled(trade: p.Trade | Contract, market: Market) -> Settled:
    if isinstance(trade, Contract):
        return trade
    if not isinstance(trade, p.Trade):
        name = type(trade).__name__
        raise WrongTypeError(
            f"{name} is not a trade; use one of sabrlmm.products, or `read_trades`"
        )
    if trade.currency:
        own = market.currency or (market.history.indices.own_name or "")[:3]
        if own and trade.currency.upper() != own.upper():
            detail = f"the market is in {own}, and this trade is not; price it on one of its own"
            raise InputError(detail, "currency")
    trade = on_one_clock(trade, market.timeline)
    if isinstance(trade, Vanilla):
        return trade
    return (
        resolve_legs(trade, market)
        if isinstance(trade, p.MultiLegTrade)
        else trade.contract(market)
    )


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
