"""Greeks of payoffs that jump, against a closed form and against moving the curve."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest

from sabrlmm import products as p
from sabrlmm.market import Curve, Market
from sabrlmm.model import Grid, build_model
from sabrlmm.simulation import Simulation, simulate

MOVE = 0.001


def model_at(move=0.0):
    market = Market(discount_curve=Curve.from_zero_rates([10], [0.04 + move]))
    terms = {"vol": 0.01, "skew": 0, "vol_of_vol": 0, "correlation_decay": 0.05}
    return build_model(market, Grid.regular(8), shift=0.1, **terms)


def delta(trade, paths=1 << 16):
    (result,) = simulate(model_at(), [trade], Simulation(paths=paths), greeks=["delta"]).results
    return result.greeks.totals["delta"]


def note(coupon, **terms):
    return p.StructuredSwap(start=1, maturity=5, side="receiver", coupon=coupon, **terms)


DIGITAL = p.DigitalCoupon(index="term", rate=0.08, upper=0.04)


@dataclass(frozen=True, kw_only=True)
class OwnDigital(p.Coupon):
    tenors: tuple = (1, 2)

    def indices(self, period):
        return [p.SwapIndex(tenor=tenor, time=period.advance) for tenor in self.tenors]

    def pays(self, period, fixings, previous):
        return np.where(fixings[0] > 0.04, np.clip(fixings[1], 0.03, 0.05), 0.0)


def test_a_digital_s_delta_is_the_density_at_its_strike():
    trade = p.MultiLegTrade(legs=[p.Leg(side="receiver", start=2, maturity=3, coupon=DIGITAL)])

    def value(rate):
        chance = math.erfc((math.expm1(rate) - 0.04) / (0.01 * math.sqrt(2)) / math.sqrt(2)) / 2
        return 0.08 * math.exp(-3 * rate) * chance

    found = delta(trade)
    expected = (value(0.0401) - value(0.0399)) / 2
    assert found.value == pytest.approx(expected, abs=0.01 * abs(expected) + 3 * found.std_error)


@pytest.mark.parametrize(
    "trade",
    [
        note(p.InverseFloatingCoupon(strike=0.12, gearing=2), target=p.Target(level=0.08)),
        note(DIGITAL, target=p.Target(level=0.12)),
        note(p.RangeAccrualCoupon(rate=0.08, tenor=2, lower=0.02, upper=0.04)),
        note(OwnDigital()),
        note(p.FormulaCoupon(formula="sqrt(max(cms2y - 4%, 0))")),
        p.MultiLegTrade(
            legs=[p.Leg(side="receiver", start=1, maturity=5, coupon=p.FixedCoupon(rate=0.05))],
            knock_out=p.KnockOut(index="cms2y", upper=0.05),
        ),
    ],
    ids=["TARN", "digital TARN", "range", "a coupon of one's own", "a root", "knock-out"],
)
def test_delta_is_what_a_move_of_the_curve_gives(trade):
    up, down = (simulate(model_at(x), [trade]).results[0].pv for x in (MOVE, -MOVE))
    found, expected = delta(trade), (up - down) / 2 * 1e-4 / MOVE
    assert found.value == pytest.approx(expected, abs=0.03 * abs(expected) + 3 * found.std_error)
    assert found.std_error < 0.08 * abs(expected)


def test_smoothing_changes_no_price():
    trades = [
        note(replace(DIGITAL, smoothing=x), target=p.Target(level=0.12, smoothing=x))
        for x in (0, 0.01)
    ]
    exact, wide = simulate(model_at(), trades, Simulation(paths=4096)).results
    assert exact.pv == wide.pv
