"""The adjoint is the derivative of the very paths that the kernel makes."""

from dataclasses import replace

import numpy as np
import pytest

from sabrlmm import products as p
from sabrlmm.calibration.parameter_vector import Layout
from sabrlmm.errors import InputError
from sabrlmm.market import Curve, Market
from sabrlmm.model import Grid, build_model
from sabrlmm.model.parameters import parameters_of
from sabrlmm.paths.pricer import PathPricer
from sabrlmm.products.trade import contracts_of
from sabrlmm.risk.buckets import ModelRisk
from sabrlmm.risk.jumps import gradient
from sabrlmm.risk.pathwise import Pathwise
from sabrlmm.risk.pillars import shifted
from sabrlmm.simulation import Simulation, simulate

MARKET = Market(
    discount_curve=Curve.from_zero_rates([2, 5, 8], [0.02, 0.03, 0.033]),
    forward_curve=Curve.from_zero_rates([3, 8], [0.027, 0.036]),
)
# Pseudo-random shocks do not turn with the correlation, as those of Sobol points do.
SIMULATION = Simulation(paths=8000, sampler="pseudo", steps_per_year=3)
PATHS = range(SIMULATION.paths)
TRADES = {
    "swaption": p.Swaption(expiry=3.4, tenor=4, side="receiver", strike=0.035),
    "compounded cap": p.CapFloor(start=0, maturity=5.5, side="cap", strike=0.03, rate="compounded"),
    "spread": p.CmsSpreadOption(expiry=3, long_tenor=5, short_tenor=1, side="call", strike=0.0),
    "snowball": p.StructuredSwap(
        start=0, maturity=6, side="payer", coupon=p.SnowballCoupon(first_rate=0.03, strike=0.035)
    ),
}
SCATTER = np.random.default_rng(0).uniform(0.7, 1.3, (4, 11, 8))
REFINEMENT = dict(zip(("vol", "skew", "vol_of_vol", "correlation_decay"), SCATTER, strict=True))
REFINEMENT |= {"starts": [0, 0.1, 0.5, 1, 2, 3, 3.25, 4, 5, 6, 7], "skew": SCATTER[1] - 1}
DISPLACED = {"shift": 0.01, "local_vol": "displaced"}
MODELS = {
    "cev": {"skew": np.linspace(0.3, 1.6, 8), "shift": 0.02},
    "near the barrier": {"skew": 0.6, "shift": 0.0},
    "displaced": {"skew": np.linspace(-0.5, 1.4, 8), **DISPLACED},
    "displaced, and just lognormal": {"skew": 1.0, **DISPLACED, "shift": 0.05},
    "under a ceiling": {"skew": np.linspace(-0.5, 1.6, 8), "shift": 0.01, "vol_ceiling": 1.5},
    "displaced, under a ceiling": {
        "skew": np.linspace(-0.5, 1.4, 8),
        **DISPLACED,
        "vol_ceiling": 1.5,
    },
    "with knots inside periods": {"skew": 0.5, "shift": 0.02, "refinement": REFINEMENT},
}


def plain_mean(model, trade):
    pricer = PathPricer(model, contracts_of([trade], model.market), SIMULATION)
    return pricer.values(PATHS, {}).sum() / len(PATHS)


@pytest.mark.parametrize("terms", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("trade", TRADES.values(), ids=TRADES)
def test_it_matches_differences_on_the_same_draws(trade, terms):
    common = {"vol": 0.01, "vol_of_vol": 0.45, "correlation_decay": 0.1, "vol_mean_reversion": 0.2}
    model = build_model(MARKET, Grid.regular(8), **common, **terms)
    layout = Layout.of(model.dynamics)
    bumped = ModelRisk.of(model).bumped
    by_parameter, by_pillar = (
        each.sum(axis=1) / len(PATHS)
        for each in Pathwise(model, contracts_of([trade], model.market), SIMULATION, 3, 1024).sums(
            PATHS, {}, bumped, [0]
        )[0]
    )
    vector, chance = layout.pack(model.dynamics), np.random.default_rng(1)
    for rows in (*layout.cells, layout.kappa):
        move = np.zeros(layout.size)
        move[rows] = 4e-4 * chance.uniform(0, 2, rows.shape)
        up, down = (
            plain_mean(
                replace(model, parameters=parameters_of(layout.unpack(vector + side * move))),
                trade,
            )
            for side in (1, -1)
        )
        assert by_parameter @ move == pytest.approx((up - down) / 2, rel=0.01, abs=3e-9)
    for pillar, move in enumerate(1e-5 * np.eye(len(bumped))):
        up, down = (
            plain_mean(replace(model, market=shifted(MARKET, side * move)), trade)
            for side in (1, -1)
        )
        assert by_pillar[pillar] == pytest.approx((up - down) / 2e-5, rel=0.003, abs=1e-4)


def test_the_tape_differentiates_numpy():
    def payoff(rows):
        a, b = rows[0], rows[1]
        return np.where(a > 0, np.maximum(a * b, 0.1) / b, -np.exp(b)) - np.minimum(
            2 - a, np.sqrt(b)
        )

    values = np.array([[-1.0, 0.01, 0.7, 1.9], [0.5, 1.5, 2.5, 0.3]])
    for row, step in enumerate(1e-6 * np.eye(2)[..., None]):
        differences = (payoff(values + step) - payoff(values - step)) / 2e-6
        assert gradient(payoff, values)[row] == pytest.approx(differences, abs=1e-8)


def test_an_exact_digital_is_refused():
    model = build_model(
        MARKET, Grid.regular(8), vol=0.01, skew=0.5, vol_of_vol=0, correlation_decay=0
    )
    coupon = p.RangeAccrualCoupon(rate=0.05, tenor=1, upper=0.04, smoothing=0)
    trade = p.StructuredSwap(start=0, maturity=3, side="payer", coupon=coupon)
    with pytest.raises(InputError, match="Greeks need a width") as refusal:
        simulate(model, [trade], greeks=["delta"])
    assert refusal.value.field == ("trades", 0, "coupon", "smoothing")
