"""Solving, against forwards and against pricing the answer afresh."""

from dataclasses import replace

import numpy as np
import pytest
from core.tests.simulation.test_exposure import BERMUDAN, CALL, LEGS, MARKET, MODEL, STEEPENER, TARN

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.errors import InputError
from sabrlmm.risk import Solve, solve
from sabrlmm.simulation import Simulation, simulate

SWAP = p.Swap(start=2, maturity=8, side="payer", strike_offset=0.01, notional=1e7)
NOTE = p.StructuredSwap(**LEGS, coupon=STEEPENER, form="note", call=CALL, notional=1e7)
DRAWS = Simulation(paths=2**14)


def test_a_solved_swap_rate_is_its_forward():
    forward = price(MODEL, [SWAP])[0].forward
    for source in (MODEL, MARKET):
        solved = solve(source, [SWAP], "/trades/0/strike")
        assert (solved.value, solved.std_error) == (pytest.approx(forward, abs=1e-13), None)
    simulated = solve(MODEL, [SWAP], "/trades/0/strike", simulation=DRAWS)
    assert abs(simulated.value - forward) < 3 * simulated.std_error


def test_the_target_is_that_of_the_whole_book():
    cap = p.CapFloor(start=1, maturity=6, side="cap", strike=0.05)
    collar = solve(MODEL, [cap, replace(cap, side="floor", notional=-1)], "/trades/1/strike")
    bought, sold = price(MODEL, collar.trades)
    assert bought.pv == pytest.approx(-sold.pv, rel=1e-9)


FEE = p.MultiLegTrade(
    legs=[p.Leg(**LEGS, coupon=p.FixedCoupon(rate=[0.03] * 8), notional=1e7)],
    payments=[p.Payment(date=0.5, amount=0)],
)
BARRIER = replace(FEE, knock_out=p.KnockOut(index="cms2y", upper=0.05))


@pytest.mark.parametrize(
    ("trade", "term", "pv"),
    [
        (NOTE, "coupon/spread", 1e7),
        (NOTE, "coupon/long_gearing", 0.99e7),
        (NOTE, "coupon/cap", 0.96e7),
        (replace(NOTE, form="swap"), "funding/spread", 0),
        (BERMUDAN, "strike", 0.02),
        (TARN, "coupon/strike", 0),
        (FEE, "payments/0/amount", 0),
        (FEE, "legs/0/coupon/rate/3", 1.9e6),
        (BARRIER, "knock_out/upper", 1.2e6),
    ],
)
def test_the_answer_reprices_on_a_fresh_seed(trade, term, pv):
    result = simulate(MODEL, [trade], DRAWS, solve=Solve(pointer=f"/trades/0/{term}", pv=pv))
    assert abs(result.total.pv - pv) < 2 * result.total.std_error + 0.01 * (pv > 10 or trade is FEE)
    assert result.results == simulate(MODEL, result.solved.trades, DRAWS).results
    fresh = simulate(MODEL, result.solved.trades, replace(DRAWS, seed=7)).total
    assert abs(fresh.pv - pv) <= 3 * np.hypot(fresh.std_error, result.total.std_error) + 0.01 * (
        trade is FEE
    )


def test_the_answers_error_is_its_scatter_over_seeds():
    draws = [Simulation(paths=4096, seed=seed) for seed in range(12)]
    answers = [solve(MODEL, [TARN], "/trades/0/coupon/strike", simulation=each) for each in draws]
    scatter = np.std([each.value for each in answers], ddof=1)
    assert 0.5 < scatter / np.mean([each.std_error for each in answers]) < 1.7


def test_with_no_solution_the_values_at_both_ends_are_given():
    option = p.Swaption(expiry=2, tenor=5, side="payer", strike=0.04)
    low, high = (price(MODEL, [replace(option, strike=x)])[0].pv for x in (0.03, 0.05))
    with pytest.raises(InputError, match=f"worth {low:.6g} at 0.03, and {high:.6g} at 0.05"):
        solve(MODEL, [option], "/trades/0/strike", 0.5, range=(0.03, 0.05))
    for trade in (option, BERMUDAN):  # an option only tends to nothing
        with pytest.raises(InputError, match="no number gives this") as caught:
            solve(MODEL, [trade], "/trades/0/strike")
        assert caught.value.field == ("solve", "pv")


@pytest.mark.parametrize(
    ("pointer", "advice"),
    [
        ("coupon/spread", "such as /trades/0/strike"),
        ("/trades/2/strike", "no '2' there"),
        ("/trades/0/coupon/margin", "its numbers are: .*spread"),
        ("/trades/0/maturity", "only a rate"),
        ("/trades/0/coupon", "only a rate"),
        ("/trades/0/target/level", "has no `target`"),
    ],
)
def test_a_bad_pointer_says_what_would_work(pointer, advice):
    with pytest.raises(InputError, match=advice) as caught:
        solve(MODEL, [NOTE, FEE], pointer)
    assert caught.value.field == ("solve", "pointer")
