"""The evolution, against what it must reproduce: martingales, the exact formula, and itself."""

from dataclasses import replace

import numpy as np
import pytest
from core.tests.plans import backwards

from sabrlmm.analytic import price
from sabrlmm.engine import Plan, Request
from sabrlmm.errors import InputError
from sabrlmm.market import Curve, Market
from sabrlmm.model import Grid, build_model
from sabrlmm.products import BermudanSwaption, Swap, Swaption, ZeroBond
from sabrlmm.sabr import UncorrelatedSabr
from sabrlmm.simulation import Simulation, simulate

MARKET = Market(
    discount_curve=Curve.from_zero_rates([1, 5, 20], [0.01, 0.03, 0.04]),
    forward_curve=Curve.from_zero_rates([1, 20], [0.014, 0.043]),
)
TERMS = {"vol": 0.01, "skew": 0.4, "vol_of_vol": 0.3, "correlation_decay": 0.08, "shift": 0.02}
SWAPTION = Swaption(expiry=2, tenor=3, side="payer", strike_offset=0)


def model_of(maturity=20, **changes):
    return build_model(MARKET, Grid.regular(maturity), **TERMS | changes)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"local_vol": "displaced", "vol_mean_reversion": 0.3, "vol_of_vol": 0.6},
        {"skew": -0.85, "shift": 0.0, "correlation_decay": 0.0},
        {"vol": 0.06, "skew": 1.0, "vol_of_vol": 0.8, "shift": 0.005},  # a lognormal vol of 270%
    ],
    ids=["cev", "displaced", "absorbed", "wild"],
)
@pytest.mark.parametrize("sampler", ["sobol", "pseudo"])
def test_bonds_and_swaps_reprice(changes, sampler):
    model = model_of(**changes)
    trades = [ZeroBond(maturity=maturity) for maturity in (2, 5, 10.4, 20)]
    trades += [Swap(start=t, maturity=20, side="payer", strike=0.04) for t in (1, 7.3, 15)]
    simulated = simulate(model, trades, Simulation(paths=2**14, sampler=sampler)).results
    for exact, each in zip(price(model, trades), simulated, strict=True):
        assert 0 < abs(each.pv - exact.pv) < 3 * each.std_error


@pytest.mark.parametrize("beta", [-0.85, 0, 0.5, 1])
def test_a_single_rate_follows_the_exact_formula(beta):
    market = Market(discount_curve=Curve.flat(np.log(1.04)))
    terms = {"vol": 0.012, "skew": beta, "vol_of_vol": 0.5, "correlation_decay": 0, "shift": 0.03}
    strikes = 0.04 + np.array([-0.03, -0.015, 0, 0.015, 0.03])
    trades = [Swaption(expiry=2, tenor=1, side="payer", strike=strike) for strike in strikes]
    model = build_model(market, Grid.regular(3), **terms)
    results = simulate(model, trades, Simulation(paths=2**19)).results
    exact = UncorrelatedSabr(forward=0.04, expiry=2, level=0.012, beta=beta, nu=0.5, shift=0.03)
    vols = [each.normal_vol for each in results]
    assert vols == pytest.approx(exact.normal_vols(strikes), abs=0.5e-4)


@pytest.mark.parametrize("sampler", ["sobol", "pseudo"])
def test_standard_errors_are_the_scatter_over_seeds(sampler):
    model = model_of(5)
    settings = (Simulation(paths=1024, seed=seed, sampler=sampler) for seed in range(100))
    results = [simulate(model, [SWAPTION], each).results[0] for each in settings]
    values, errors = np.array([(each.pv, each.std_error) for each in results]).T
    assert 88 <= np.sum(np.abs(values - values.mean()) < 2 * errors) < 100


def test_chunks_give_the_same_bits_in_any_order_and_process():
    model = model_of(5)
    trades = [SWAPTION, BermudanSwaption(first_exercise=1, maturity=5, side="payer", strike=0.04)]
    settings = Simulation(paths=20_000, seed=0, target_error=1e-12)
    request, result = Request.of(model, trades, settings), simulate(model, trades, settings)
    assert Plan(request, {}).tasks > 3
    assert backwards(request) == result
    assert "target_error_missed" in [warning.code for warning in result.warnings]
    assert simulate(model, trades, replace(settings, seed=1)).results != result.results


def test_the_vol_cap_is_reported():
    wild = simulate(model_of(5, skew=1, vol_of_vol=1.5), [SWAPTION], Simulation(paths=4096))
    assert wild.capped_paths > 0
    assert [warning.code for warning in wild.warnings] == ["vol_capped"]


def test_a_strike_below_the_barrier_is_exact_with_a_warning():
    floor = Swaption(expiry=2, tenor=1, side="receiver", strike=-0.0039)
    (result,) = simulate(model_of(5, shift=0), [floor], Simulation(paths=1024)).results
    assert (result.pv, result.normal_vol) == (0, 0)
    assert "shift" in result.warnings[0].detail


def test_a_trade_beyond_the_model_is_refused():
    with pytest.raises(InputError, match="beyond the model's maturity") as refusal:
        simulate(model_of(4), [ZeroBond(maturity=1), SWAPTION])
    assert refusal.value.field == ("trades", 1, "tenor")


def test_a_ceiling_bounds_the_vol_and_keeps_bonds_fair():
    market = Market(discount_curve=Curve.flat(0.04))
    terms = {"vol": 0.01, "skew": 0.0, "correlation_decay": 0.0, "shift": 0.9}
    # With so high a vol of vol, a rate's vol is nearly always at its ceiling or near zero.
    wild = build_model(market, Grid.regular(3), vol_of_vol=1.5, vol_ceiling=1.0, **terms)
    caplet = Swaption(expiry=2, tenor=1, side="payer", strike_offset=0.03)
    option, bond = simulate(wild, [caplet, ZeroBond(maturity=3)]).results
    free = simulate(replace(wild, parameters=replace(wild.parameters, vol_ceiling=None)), [caplet])
    assert option.normal_vol < 0.01 < free.results[0].normal_vol
    assert bond.pv == pytest.approx(np.exp(-0.12), abs=3.5 * bond.std_error)
