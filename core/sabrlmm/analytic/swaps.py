"""Bonds and swaps from today's curves, and swaptions from the model's smiles."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sabrlmm.analytic.notices import NO_LOGNORMAL_VOL, option_notices
from sabrlmm.analytic.result import Price
from sabrlmm.analytic.smiles import normal_vols, swap_smile
from sabrlmm.model import Model
from sabrlmm.model.smile import ModelSmile
from sabrlmm.options.vanilla import convert_vol, time_value
from sabrlmm.products import Swap, Swaption, ZeroBond
from sabrlmm.products.vanilla import ResolvedSwap


class MappedSwaption(NamedTuple):
    trade: Swaption
    terms: ResolvedSwap
    smile: ModelSmile


def price_bond(model: Model, trade: ZeroBond) -> Price:
    payment = trade.resolve(model.market)
    model.require_within(payment, "maturity")
    discount = float(model.market.discount_curve.discount(payment))
    return Price(id=trade.id, pv=trade.notional * discount)


def price_swap(model: Model, trade: Swap) -> Price:
    terms = trade.resolve(model.market)
    model.require_within(float(terms.swap.fixed.end[-1]), "maturity")
    return Price(
        id=trade.id,
        pv=trade.notional * terms.sign * terms.annuity * (terms.forward - terms.strike) + 0.0,
        forward=terms.forward,
        annuity=terms.annuity,
        strike=terms.strike,
    )


def map_swaption(model: Model, trade: Swaption) -> MappedSwaption:
    """The part of a swaption's pricing that can fail, so that the rest can be done in bulk."""
    terms = trade.resolve(model.market)
    if (end := float(terms.swap.fixed.end[-1])) > model.grid.maturity:
        model.require_within(terms.swap.expiry, "expiry")
        model.require_within(end, "tenor")
    return MappedSwaption(trade, terms, swap_smile(model, terms.swap))


def price_swaptions(model: Model, swaptions: Sequence[MappedSwaption]) -> list[Price]:
    rows = [(terms.forward, terms.strike, terms.swap.expiry) for _, terms, _ in swaptions]
    forwards, strikes, expiries = np.array(rows).T
    vols = normal_vols([each.smile for each in swaptions], strikes - forwards)
    values = time_value(forwards, strikes, expiries, vols)
    lognormal_vols = convert_vol(forwards, strikes, expiries, vols, to="lognormal")
    prices = []
    for (trade, terms, _), value, vol, lognormal_vol in zip(
        swaptions, values.tolist(), vols.tolist(), lognormal_vols.tolist(), strict=True
    ):
        warnings = option_notices(model, terms.swap, terms.forward, terms.strike)
        if math.isnan(lognormal_vol):
            lognormal_vol = None
            warnings.append(NO_LOGNORMAL_VOL)
        value += max(terms.sign * (terms.forward - terms.strike), 0.0)
        prices.append(
            Price(
                id=trade.id,
                pv=trade.notional * terms.annuity * value,
                forward=terms.forward,
                annuity=terms.annuity,
                strike=terms.strike,
                normal_vol=vol,
                lognormal_vol=lognormal_vol,
                warnings=tuple(warnings),
            )
        )
    return prices
