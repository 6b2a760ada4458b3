"""The mean of a coupon's rate, under the forward measure of its payment date.

`products.piecewise` writes most coupons as straight lines and kinks in the rates R that they read.
The mean then follows term by term, with each kink a call on a combination d . R of those rates:

    E[rate] = constant + sum of slope_i E[R_i]
                       + sum of weight_k (max(E[d_k . R] - K_k, 0) + time value at K_k)

E[R_i] is the forward, plus the convexity of a swap rate or of a floating rate that is paid early or
late. A time value is that of a caplet, a CMS option or a spread option.

Any other function of a single rate is integrated over that rate's distribution, which `replication`
gives. All else needs a simulation.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sabrlmm._arrays import FloatArray
from sabrlmm.dates.conventions import accrual_per_year
from sabrlmm.dates.schedule import Schedule, SwapSchedule
from sabrlmm.errors import ComputationError
from sabrlmm.formulas.caplets import Caplets
from sabrlmm.formulas.cms import CmsPricer
from sabrlmm.formulas.source import Source
from sabrlmm.market import Market
from sabrlmm.market.rates import ForwardRate
from sabrlmm.products.contract import PAID_ON_TIME, Flow, Rate
from sabrlmm.products.piecewise import Direction
from sabrlmm.products.shapes import ResolvedCap

NO_FORMULA = (
    "this trade has no analytic price: simulate it with POST /v1/jobs, or `simulate` in Python"
)
# If the coupons read more rates than this, a simulation is quicker than a distribution for each.
_MOST_RATES = 1000


class FloatingRate:
    """A coupon's floating rate, in terms of the rate L of the market's own index on its dates:

        rate = forward + gearing x (L - own_forward)

    Vols are known only for L. `gearing` allows for another index or day count, and for past
    fixings. The rate `is_open` while it can still move. `row` holds L's dates, as `_schedule` takes
    them.
    """

    def __init__(self, rate: ForwardRate, market: Market) -> None:
        self.compounded = rate.compounded
        self.forward, slope = rate.project(market.index_curve(rate.index))
        start, end = max(rate.start, 0.0), rate.end
        # An overnight rate's vol falls linearly to zero, which adds a third of its period.
        self.expiry = start + (end - start) / 3 if rate.compounded else max(rate.known, 0.0)
        accrual = (end - start) * accrual_per_year(market.timeline.rules.float_day_count)
        opening, closing = market.projection_curve.discount([start, end]).tolist()
        self.own_forward = (opening / closing - 1.0) / accrual if accrual > 0 else 0.0
        self.gearing = slope * accrual * closing / opening
        self.is_open = self.expiry > 0 and self.gearing > 0
        self.row = start if rate.compounded else self.expiry, start, end, end, accrual

    @property
    def swap(self) -> SwapSchedule:
        period = _schedule([(self.expiry, *self.row[1:])])
        return SwapSchedule(expiry=self.expiry, fixed=period, floating=period)


def _schedule(rows: Sequence[tuple[float, ...]]) -> Schedule:
    fixing, start, end, payment, accrual = np.array(rows).T.copy()
    return Schedule(fixing=fixing, start=start, end=end, payment=payment, accrual=accrual)


class CouponPricer:
    """Finds the mean coupon rates of one contract's flows."""

    def __init__(self, source: Source[Any], cms: CmsPricer) -> None:
        self._source, self._cms, self._market = source, cms, source.market
        self._floating: dict[tuple[ForwardRate, float], tuple[FloatingRate, float]] = {}

    def expected_rates(self, flows: Sequence[Flow], tail: float) -> dict[Flow, float]:
        """The mean rate of each flow that is not linear.

        Raises ComputationError if one has no formula. `tail` is how far above its forward a swap
        rate's fixing is capped.
        """
        flows = [flow for flow in flows if flow.line is None]
        if sum(len(flow.rates) for flow in flows) > _MOST_RATES:
            raise ComputationError(NO_FORMULA)
        rates: dict[Flow, float] = {}
        # Caplets on one leg at one strike are gathered here, to be valued together as a cap is.
        strips: dict[tuple[int | None, float], list[tuple[Flow, ForwardRate, float]]]
        strips = defaultdict(list)
        for flow in flows:
            # a) A coupon that is not piecewise linear is integrated.
            if (shape := flow.shape) is None:
                rates[flow] = self._by_quadrature(flow, tail)
                continue
            # b) The linear part.
            total = shape.constant + self._mean(flow, tuple(shape.slopes.items()), tail)
            # c) Each kink's intrinsic value, and its time value unless it is a caplet.
            for (direction, strike), weight in shape.kinks.items():
                total += weight * max(self._mean(flow, direction, tail) - strike, 0.0)
                rate = flow.rates[direction[0][0]]
                if len(direction) == 1 and isinstance(rate, ForwardRate):
                    strips[flow.leg, round(strike, 14)].append((flow, rate, weight))
                else:
                    total += weight * self._swap_time_value(flow, direction, strike, tail)
            rates[flow] = total
        # d) The caplets' time values.
        for (_, strike), strip in strips.items():
            for flow, value in self._caplets(strip, strike):
                rates[flow] += value
        return rates

    def _mean(self, flow: Flow, direction: Direction, tail: float) -> float:
        return sum(
            x * self._rate_mean(flow, flow.rates[position], tail) for position, x in direction
        )

    def _rate_mean(self, flow: Flow, rate: Rate, tail: float) -> float:
        if isinstance(rate, ForwardRate):
            return self._rate_and_mean(flow, rate)[1]
        assert isinstance(rate, SwapSchedule)
        if rate.expiry <= 0:
            return self._market.forward(rate)
        return self._cms.mean((rate,), flow.payment, tail)

    def _rate_and_mean(self, flow: Flow, rate: ForwardRate) -> tuple[FloatingRate, float]:
        """The rate, and its mean, which has convexity if it is not paid at its period's end."""
        if (rate, flow.payment) not in self._floating:
            floating, convexity = FloatingRate(rate, self._market), 0.0
            if floating.is_open and not flow.is_on_time(rate):
                convexity = self._source.timing(floating.swap, flow.payment)
            mean = floating.forward + floating.gearing * convexity
            self._floating[rate, flow.payment] = floating, mean
        return self._floating[rate, flow.payment]

    def _swap_time_value(
        self, flow: Flow, direction: Direction, strike: float, tail: float
    ) -> float:
        """The time value of an option on one swap rate, or on two that fix together."""
        rates = [flow.rates[position] for position, _ in direction]
        swaps = tuple(rate for rate in rates if isinstance(rate, SwapSchedule))
        if len(swaps) != len(rates) or len(swaps) > 2 or len({s.expiry for s in swaps}) > 1:
            raise ComputationError(NO_FORMULA)
        if swaps[0].expiry <= 0:
            return 0.0
        if len(swaps) == 1:
            return self._cms.time_value(swaps, flow.payment, strike, tail)
        if swaps[0].fixed.end[-1] == swaps[1].fixed.end[-1]:
            raise ComputationError(NO_FORMULA)
        return self._cms.time_value(swaps, flow.payment, strike, tail, -direction[1][1])

    def _caplets(
        self, strip: Sequence[tuple[Flow, ForwardRate, float]], strike: float
    ) -> list[tuple[Flow, float]]:
        """What each caplet's time value adds to its flow's rate. `strip` also has their weights."""
        values = []
        for compounded in (False, True):
            live = [
                (flow, weight, *self._rate_and_mean(flow, rate)) for flow, rate, weight in strip
            ]
            live = [each for each in live if each[2].is_open and each[2].compounded == compounded]
            if not live:
                continue
            rates = [rate for _, _, rate, _ in live]
            forwards = np.array([rate.own_forward for rate in rates])
            offsets = np.array([(strike - mean) / rate.gearing for _, _, rate, mean in live])
            expiries = np.array([rate.expiry for rate in rates])
            periods = _schedule([rate.row for rate in rates])
            lags = np.array([flow.payment for flow, _, _, _ in live]) - periods.end
            # A payment lag of a few days goes into the caplet's dates. A longer one is already in
            # its mean, as convexity.
            lags = np.where((lags > 0) & (lags < PAID_ON_TIME), lags, 0.0)
            caplets = Caplets(
                intrinsic=0.0,
                periods=replace(periods, payment=periods.end + lags),
                expiries=expiries,
                flat_times=expiries,
                forwards=forwards,
                strikes=forwards + offsets,
                weights=np.ones(len(live)),
            )
            # The strike on the market's own index. The first caplet is left out: it may have begun.
            own_strike = float(np.median(caplets.strikes[1:])) if len(live) > 1 else strike
            terms = ResolvedCap(
                schedule=caplets.periods,
                compounded=compounded,
                forward=float(forwards.mean()),
                annuity=1.0,
                strike=own_strike,
                sign=1.0,
            )
            time_values = self._source.caplet_values(caplets, terms)
            for (flow, weight, rate, _), value in zip(live, time_values.tolist(), strict=True):
                values.append((flow, weight * rate.gearing * value))
        return values

    def _by_quadrature(self, flow: Flow, tail: float) -> float:
        """The mean of any coupon that reads only one rate that has yet to fix."""
        open_rates = [rate for rate in flow.rates if not isinstance(rate, float)]
        coupon, period = flow.coupon, flow.period
        assert coupon is not None
        assert period is not None
        if coupon.reads_past or len(open_rates) != 1:
            raise ComputationError(NO_FORMULA)
        (rate,) = open_rates

        def pays(level: FloatArray) -> FloatArray:
            fixings = [level if each is rate else each for each in flow.rates]
            with np.errstate(all="ignore"):
                return np.asarray(coupon.rate_paid(period, fixings, 0.0) + np.zeros(len(level)))

        if isinstance(rate, SwapSchedule):
            mean = self._rate_mean(flow, rate, tail)
            if rate.expiry <= 0:
                return float(pays(np.array([mean]))[0])
            return self._cms.distribution(rate, flow.payment).expectation(pays, tail)
        assert isinstance(rate, ForwardRate)
        floating = FloatingRate(rate, self._market)
        if not floating.is_open:
            return float(pays(np.array([floating.forward]))[0])
        distribution = self._cms.distribution(floating.swap, flow.payment)
        return distribution.expectation(
            lambda own: pays(floating.forward + floating.gearing * (own - floating.own_forward)),
            np.inf,
        )
