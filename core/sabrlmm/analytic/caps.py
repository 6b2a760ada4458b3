"""Caps and floors. A caplet is a swaption on a swap of one period."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.optimize import brentq

from sabrlmm._arrays import FloatArray
from sabrlmm.analytic.notices import NO_LOGNORMAL_VOL, option_notices
from sabrlmm.analytic.result import Price
from sabrlmm.analytic.smiles import normal_vols, remembered_smile
from sabrlmm.market import Market, Schedule, SwapSchedule
from sabrlmm.model import Model
from sabrlmm.model.smile import ModelSmile
from sabrlmm.options.vanilla import VolType, time_value
from sabrlmm.products import CapFloor
from sabrlmm.products.vanilla import ResolvedCap

_HIGHEST_FLAT_VOL = {"normal": 10.0, "lognormal": 20.0}


@dataclass(frozen=True, kw_only=True, eq=False)
class Caplets:
    """A cap's intrinsic value, and its options that are still open, for a notional of 1.

    Where an overnight period is under way, the option is on the rest of it, with the strike and
    the weight that the fixings so far imply. An overnight rate's vol falls linearly to zero over
    its period, which adds a third of that period to the expiry.
    """

    intrinsic: float
    periods: Schedule
    expiries: FloatArray
    forwards: FloatArray
    strikes: FloatArray
    weights: FloatArray

    @classmethod
    def of(cls, market: Market, terms: ResolvedCap) -> Self:
        schedule = terms.schedule
        gains = market.forward_rates(schedule, terms.compounded) - terms.strike
        weights = schedule.accrual * market.discount_curve.discount(schedule.payment)
        accrued = market.accrued(schedule, terms.compounded)
        start = np.maximum(accrued.resume, 0.0)
        expiries = start + (schedule.end - start) / 3 if terms.compounded else schedule.fixing
        live = (expiries > 0) & (start < schedule.end)

        left = (schedule.end - start) / (schedule.end - schedule.start)
        periods = replace(schedule, start=start, accrual=schedule.accrual * left)[live]
        forwards = market.forward_rates(replace(periods, fixing=expiries[live]))
        gearing = (accrued.growth * left)[live]
        return cls(
            intrinsic=float(weights @ np.maximum(terms.sign * gains, 0.0)),
            periods=periods,
            expiries=expiries[live],
            forwards=forwards,
            strikes=forwards - gains[live] / gearing,
            weights=weights[live] * gearing,
        )

    def only(self, index: int) -> Self:
        names = "periods", "expiries", "forwards", "strikes", "weights"
        return replace(self, **{name: getattr(self, name)[index : index + 1] for name in names})

    def swap(self, index: int, expiry: float) -> SwapSchedule:
        period = replace(self.periods[index : index + 1], fixing=np.array([expiry]))
        return SwapSchedule(expiry=expiry, fixed=period, floating=period)

    def flat_vol(self, value: float, vol_type: VolType) -> float | None:
        """The one vol at which the caplets together have this time value, if there is one."""

        def excess(vol: float) -> float:
            values = time_value(self.forwards, self.strikes, self.expiries, vol, vol_type)
            return float(self.weights @ values) - value

        if vol_type == "lognormal" and (np.minimum(self.forwards, self.strikes) <= 0).any():
            return None
        if value <= 0:
            return 0.0
        if not excess(highest := _HIGHEST_FLAT_VOL[vol_type]) > 0:
            return None
        return float(brentq(excess, 0.0, highest, xtol=1e-13, maxiter=200))


def price_cap(model: Model, trade: CapFloor) -> Price:
    terms = trade.resolve(model.market)
    model.require_within(float(terms.schedule.end[-1]), "maturity")
    caplets = Caplets.of(model.market, terms)
    values = _option_values(model, caplets, terms.compounded)
    value = float(caplets.weights @ values)

    warnings = {}
    for index in sorted({0, len(values) - 1}) if len(values) else ():
        swap = caplets.swap(index, float(caplets.expiries[index]))
        for notice in option_notices(model, swap, terms.forward, terms.strike):
            warnings[notice.code] = notice
    lognormal_vol = caplets.flat_vol(value, "lognormal")
    if lognormal_vol is None:
        warnings[NO_LOGNORMAL_VOL.code] = NO_LOGNORMAL_VOL
    return Price(
        id=trade.id,
        pv=trade.notional * (caplets.intrinsic + value),
        forward=terms.forward,
        annuity=terms.annuity,
        strike=terms.strike,
        normal_vol=caplets.flat_vol(value, "normal"),
        lognormal_vol=lognormal_vol,
        warnings=tuple(warnings.values()),
    )


def caplet_pricers(market: Market, trade: CapFloor) -> list[Callable[[Model], float]]:
    """For each open caplet, a function from a model to the pv of its time value."""
    terms = trade.resolve(market)
    caplets = Caplets.of(market, terms)

    def value(caplet: Caplets, model: Model) -> float:
        values = _option_values(model, caplet, terms.compounded)
        return trade.notional * float(caplet.weights @ values)

    return [partial(value, caplets.only(index)) for index in range(len(caplets.weights))]


def _option_values(model: Model, caplets: Caplets, compounded: bool) -> FloatArray:
    values = _time_values(model, caplets, caplets.expiries)
    if not compounded:
        return values
    # By Jensen's inequality each is worth at least the option on its term rate. Two mapped
    # smiles need not respect that in the far wings.
    return np.maximum(values, _time_values(model, caplets, caplets.periods.fixing))


def _time_values(model: Model, caplets: Caplets, expiries: FloatArray) -> FloatArray:
    periods = caplets.periods
    keys = np.array([expiries, periods.start, periods.end, periods.payment, periods.accrual]).T

    def smile(index: int) -> ModelSmile:
        key = tuple(keys[index].tolist())
        return remembered_smile(model, key, lambda: caplets.swap(index, key[0]))

    live, values = np.flatnonzero(expiries > 0), np.zeros(len(expiries))
    if len(live):
        offsets = (caplets.strikes - caplets.forwards)[live]
        vols = normal_vols([smile(index) for index in live.tolist()], offsets)
        values[live] = time_value(0.0, offsets, expiries[live], vols)
    return values
