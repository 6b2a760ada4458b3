"""Bonds and swaps from today's curves, and swaptions from a source's smiles.

For a notional of 1, with A the annuity, F the par rate, K the strike, and `sign` +1 for a payer:

    bond     = P(maturity)
    swap     = sign A (F - K)
    swaption = A (max(sign (F - K), 0) + time value)

The time value is Bachelier's, at the smile's normal vol for that strike.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sabrlmm.formulas.replication import RateSmile
from sabrlmm.formulas.result import NO_LOGNORMAL_VOL, Price
from sabrlmm.formulas.source import Source
from sabrlmm.options.vanilla import convert_vol, time_value
from sabrlmm.products.shapes import (
    BondShape,
    ResolvedSwap,
    SwapShape,
    SwaptionShape,
)


class MappedSwaption(NamedTuple):
    """A swaption with its terms on today's curves, and its swap rate's smile."""

    trade: SwaptionShape
    terms: ResolvedSwap
    smile: RateSmile


def price_bond(source: Source[Any], trade: BondShape) -> Price:
    payment = trade.on(source.market)
    source.require_within([(payment, ("maturity",))])
    discount = float(source.market.discount_curve.discount(payment))
    return Price(id=trade.id, pv=trade.notional * discount)


def price_swap(source: Source[Any], trade: SwapShape) -> Price:
    terms = trade.on(source.market)
    source.require_within([(float(terms.swap.fixed.end[-1]), ("maturity",))])
    return Price(
        id=trade.id,
        pv=trade.notional * terms.sign * terms.annuity * (terms.forward - terms.strike) + 0.0,
        forward=terms.forward,
        annuity=terms.annuity,
        strike=terms.strike,
    )


def map_swaption(source: Source[Any], trade: SwaptionShape) -> MappedSwaption:
    """The part of a swaption's pricing that can fail, so that the rest can be done in bulk."""
    terms = trade.on(source.market)
    end = float(terms.swap.fixed.end[-1])
    source.require_within(((terms.swap.expiry, ("expiry",)), (end, ("tenor",))))
    return MappedSwaption(trade, terms, source.smile(terms.swap))


def price_swaptions(source: Source[Any], swaptions: Sequence[MappedSwaption]) -> list[Price]:
    rows = [(terms.forward, terms.strike, terms.swap.expiry) for _, terms, *_ in swaptions]
    forwards, strikes, expiries = np.array(rows).T
    vols = source.normal_vols([each.smile for each in swaptions], strikes - forwards)
    values = time_value(forwards, strikes, expiries, vols)
    lognormal_vols = convert_vol(forwards, strikes, expiries, vols, to="lognormal")
    prices = []
    for (trade, terms, _), value, vol, lognormal_vol in zip(
        swaptions, values.tolist(), vols.tolist(), lognormal_vols.tolist(), strict=True
    ):
        has_lognormal = not math.isnan(lognormal_vol)
        value += max(terms.sign * (terms.forward - terms.strike), 0.0)
        prices.append(
            Price(
                id=trade.id,
                pv=trade.notional * terms.annuity * value,
                forward=terms.forward,
                annuity=terms.annuity,
                strike=terms.strike,
                normal_vol=vol,
                lognormal_vol=lognormal_vol if has_lognormal else None,
                warnings=() if has_lognormal else (NO_LOGNORMAL_VOL,),
            )
        )
    return prices
