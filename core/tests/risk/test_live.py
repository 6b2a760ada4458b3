"""Ticks of the curves, and the forms of a solve that a structurer's screen needs."""

from dataclasses import replace

import numpy as np
import pytest
from core.tests.risk.test_solve import FEE, MODEL, NOTE
from core.tests.risk.test_var import BERMUDAN, DRAWS, TENORS, market

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.calibration import calibrate
from sabrlmm.errors import InputError
from sabrlmm.market import Curve, SwaptionQuote
from sabrlmm.model import Grid
from sabrlmm.simulation import Simulation, simulate

SWAPTION = p.Swaption(expiry=2, tenor=5, side="payer", strike=0.045, notional=1e4)
STEEPENER = p.StructuredSwap(
    start=0,
    maturity=5,
    side="receiver",
    form="note",
    coupon=p.CmsSpreadCoupon(
        long_tenor=5, short_tenor=1, long_gearing=4, short_gearing=4, spread=0.04, floor=0
    ),
    call=p.CallRight(party="payer", first_call=1),
)
PAR = {"pointer": "/trades/0/coupon/spread", "price": 1.0}


def tick(shift):
    return {"discount_curve": {"times": TENORS, "zero_rates": [0.04 + shift] * 4}}


@pytest.fixture(scope="module")
def model():
    return calibrate(market(), Grid.regular(10))


@pytest.mark.parametrize(("shift", "slack"), [(2e-4, 0.6), (10e-4, 0.6), (100e-4, 2.0)])
def test_a_tick_prices_as_a_new_calibration_does(model, shift, slack):
    again = calibrate(market(shift), model.grid, shift=model.shift)
    for value, trades in ((price, [SWAPTION]), (simulate, [SWAPTION, BERMUDAN])):
        expected = [each.pv for each in value(again, trades)]
        assert [x.pv for x in value(model, trades, curves=tick(shift))] == pytest.approx(
            expected, abs=slack
        )


def test_what_a_process_has_kept_changes_no_bit(model):
    first, _, kept = (
        simulate(model, [BERMUDAN], DRAWS, curves=tick(x)) for x in (1e-5, 2e-5, 1e-5)
    )
    assert first == kept == simulate(replace(model), [BERMUDAN], DRAWS, curves=tick(1e-5))
    still = simulate(model, [BERMUDAN], DRAWS, curves=tick(0.0))[0]
    assert still.pv == pytest.approx(simulate(model, [BERMUDAN], DRAWS)[0].pv, rel=1e-7)


def test_a_par_spread_is_smooth_over_ticks(model):
    shifts = 1e-5 * np.arange(8)
    results = [simulate(model, [STEEPENER], curves=tick(x), solve=PAR) for x in shifts]
    spreads = [each.solved.value for each in results]
    line = np.polyfit(shifts, spreads, 1)
    assert np.abs(spreads - np.polyval(line, shifts)).max() < 0.05e-4
    assert 0.7 < line[0] < 1.5
    assert results[-1][0].pv == pytest.approx(1.0, abs=1e-5)


def test_a_market_keeps_its_normal_vols_though_its_quotes_are_lognormal():
    quote = SwaptionQuote(
        expiry=2, tenor=5, vol_type="lognormal", strike_offsets=(0.0,), vols=(0.25,)
    )
    own, atm = (
        replace(market(), swaption_quotes=[quote]),
        replace(SWAPTION, strike=None, strike_offset=0),
    )
    before, after = (
        price(own, [atm], curves=x)[0] for x in (None, {"discount_curve": Curve.flat(0.05)})
    )
    assert after.normal_vol == pytest.approx(before.normal_vol, rel=1e-9)
    assert after.forward == pytest.approx(np.expm1(0.05))


@pytest.mark.parametrize("curves", [{}, {"discount": {}}, tick(-0.09), tick(4.0)])
def test_curves_that_cannot_serve_are_refused(model, curves):
    with pytest.raises(InputError) as caught:
        simulate(model, [BERMUDAN], curves=curves)
    assert caught.value.field[0] == "curves"


def test_each_of_several_solves_is_as_it_would_be_alone():
    draws, notes = (
        Simulation(paths=8192),
        [NOTE, replace(NOTE, maturity=6), replace(NOTE, call=None)],
    )
    solves = [{"pointer": f"/trades/{k}/coupon/spread", "pv": 1e7} for k in range(3)]
    together = simulate(MODEL, notes, draws, solve=solves)
    for note, solved in zip(notes, together.solved, strict=True):
        assert solved.value == pytest.approx(
            simulate(MODEL, [note], draws, solve=solves[0]).solved.value
        )
    with pytest.raises(InputError) as caught:
        simulate(MODEL, notes, solve=solves[:1] * 2)
    assert caught.value.field == ("solve", 1, "pointer")


def test_par_is_on_the_day_that_a_note_settles():
    note = p.StructuredSwap(
        start=0.5, maturity=5.5, side="receiver", form="note", coupon=p.FixedCoupon(rate=0.03)
    )
    solved = price(
        market(), [note], solve={"pointer": "/trades/0/coupon/rate", "price": 1.0}
    ).solved
    assert solved.value == pytest.approx(np.expm1(0.04), abs=1e-10)


def test_steps_and_listed_pointers_move_together():
    rates = 0.02 + 0.001 * np.arange(8)
    stepped = replace(FEE, legs=[replace(FEE.legs[0], coupon=p.FixedCoupon(rate=rates.tolist()))])
    path = "/trades/0/legs/0/coupon/rate"
    for asked, moved in (
        ({"pointer": path}, np.ones(8)),
        ({"pointers": [f"{path}/0", f"{path}/7"]}, [1, 0, 0, 0, 0, 0, 0, 1]),
    ):
        result = price(MODEL, [stepped], solve=asked | {"pv": 2e6})
        found = result.solved.trades[0].legs[0].coupon.rate
        assert found == pytest.approx(rates + result.solved.change * np.array(moved))
        assert (result.total.pv, result.solved.value) == pytest.approx((2e6, found[0]))
