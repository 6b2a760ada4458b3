"""A cap as a strip of caplets, and its flat vol.

Caplet i is an option on the forward rate F_i of one period, and so a swaption on a swap of that one
period. For a notional of 1,

    cap = intrinsic value + sum of w_i TV(F_i, K_i, T_i, vol_i),    w_i = accrual_i P(payment_i)

where TV is an option's undiscounted time value, which is the same for a call and a put. The flat
vol is the one vol that, used for every caplet, gives the same sum.

A term rate's option expires at its fixing. A compounded overnight rate goes on moving through its
period, with a vol that falls linearly to zero. Its variance is then that of an expiry of

    T_i = start + (end - start) / 3

See Lyashenko and Mercurio, "Looking Forward to Backward-Looking Rates" (2019).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import brentq

from sabrlmm._arrays import BoolArray, FloatArray
from sabrlmm.dates import calendars
from sabrlmm.dates.times import SAME_TIME
from sabrlmm.market import Market, Schedule, SwapSchedule
from sabrlmm.options.vanilla import VolType, time_value
from sabrlmm.products.shapes import ResolvedCap

_HIGHEST_FLAT_VOL = {"normal": 10.0, "lognormal": 20.0}
_NIGHT = 1 / 365


@dataclass(frozen=True, kw_only=True, eq=False)
class Caplets:
    """A cap's intrinsic value, and its caplets that have not expired, for a notional of 1.

    Where an overnight period is under way, the option is on the rest of it, with the strike and the
    weight that the fixings so far imply.

    A flat vol runs for `flat_times`. Those are the `expiries`, except on an overnight rate in a
    market with cap quotes: such caps are quoted at a vol that runs to each period's last fixing.
    """

    intrinsic: float
    periods: Schedule
    expiries: FloatArray
    flat_times: FloatArray
    forwards: FloatArray
    strikes: FloatArray
    weights: FloatArray

    @classmethod
    def of(cls, market: Market, terms: ResolvedCap) -> Self:
        schedule = terms.schedule
        # a) Each period's forward less the strike, with any past fixings, and its weight.
        gains = market.forward_rates(schedule, terms.compounded) - terms.strike
        weights = schedule.accrual * market.discount_curve.discount(schedule.payment)
        # b) The expiries. A period that is under way counts from where its fixings stop.
        accrued = market.accrued(schedule, terms.compounded)
        start = np.maximum(accrued.resume, 0.0)
        expiries = start + (schedule.end - start) / 3 if terms.compounded else schedule.fixing
        live = (expiries > 0) & (start < schedule.end)

        # c) The live options. A whole period's rate moves by `gearing` times the rate over what is
        # left of it, so the strike and the weight are restated in terms of that rate.
        left = (schedule.end - start) / (schedule.end - schedule.start)
        periods = replace(schedule, start=start, accrual=schedule.accrual * left)[live]
        forwards = market.forward_rates(replace(periods, fixing=expiries[live]))
        gearing = (accrued.growth * left)[live]
        flat_times = expiries
        if terms.compounded and market.cap_quotes:
            flat_times = np.maximum(_last_fixings(market, schedule.end), expiries)
        return cls(
            intrinsic=float(weights @ np.maximum(terms.sign * gains, 0.0)),
            periods=periods,
            expiries=expiries[live],
            flat_times=flat_times[live],
            forwards=forwards,
            strikes=forwards - gains[live] / gearing,
            weights=weights[live] * gearing,
        )

    def only(self, chosen: slice | BoolArray) -> Self:
        names = "periods", "expiries", "flat_times", "forwards", "strikes", "weights"
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})

    def swap(self, index: int, expiry: float) -> SwapSchedule:
        """That caplet's period, as a swap whose option expires at `expiry`."""
        period = replace(self.periods[index : index + 1], fixing=np.array([expiry]))
        return SwapSchedule(expiry=expiry, fixed=period, floating=period)

    def struck_at(self, strike: float) -> Self:
        """The same caplets at another strike. It is right only for periods that have not begun."""
        return replace(self, strikes=np.full(len(self.strikes), strike))

    def value(self, vol: float, vol_type: VolType = "normal", shift: float = 0.0) -> float:
        """The options' time value at a flat vol."""
        values = time_value(self.forwards, self.strikes, self.flat_times, vol, vol_type, shift)
        return float(self.weights @ values)

    def flat_vol(self, value: float, vol_type: VolType) -> float | None:
        """The one vol at which the caplets together have this time value, if there is one."""

        def excess(vol: float) -> float:
            return self.value(vol, vol_type) - value

        if vol_type == "lognormal" and (np.minimum(self.forwards, self.strikes) <= 0).any():
            return None
        if value <= 0:
            return 0.0
        if not excess(highest := _HIGHEST_FLAT_VOL[vol_type]) > 0:
            return None
        return float(brentq(excess, 0.0, highest, xtol=1e-13, maxiter=200))


def _last_fixings(market: Market, ends: FloatArray) -> FloatArray:
    """The business day before each period's end.

    With no conventions, or if some end is not a whole day from today, it is one day before.
    """
    days = np.round(ends / _NIGHT)
    if market.conventions is None or not np.allclose(days * _NIGHT, ends, 0.0, SAME_TIME):
        return ends - _NIGHT
    calendar = market.conventions.index.calendar
    return np.array([market.time(calendars.advance(calendar, market.date(x), -1)) for x in ends])
