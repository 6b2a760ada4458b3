"""The mappings from the model's parameters to a swap rate's SABR."""

from dataclasses import replace

import numpy as np
import pytest

from sabrlmm.analytic import price
from sabrlmm.calibration.formula import AnalyticVols
from sabrlmm.calibration.parameter_vector import Layout
from sabrlmm.calibration.targets import CapTarget, RateTarget
from sabrlmm.errors import InputError
from sabrlmm.formulas.cap_quotes import build_caps
from sabrlmm.market import CapQuote, Curve, Market
from sabrlmm.model import Calibration, Grid, build_model
from sabrlmm.model.bond_portfolios import swap_rate, zero_bonds
from sabrlmm.model.dynamics import Dynamics, Knots
from sabrlmm.products import Swaption
from sabrlmm.simulation import Simulation, simulate

YEARS = np.arange(1.0, 13.0)
FORWARDS = {
    "steep": 0.06 - 0.05 * np.exp(-YEARS / 8),
    "inverted": 0.03 + 0.04 * np.exp(-YEARS / 5),
    "negative": 0.003 - 0.01 * np.exp(-YEARS / 8),
    "high": np.full(12, 0.10),
}
TERMS = {"vol": 0.009, "skew": 0.5, "vol_of_vol": 0.3, "correlation_decay": 0.05, "shift": 0.04}
mappings = pytest.mark.parametrize("mapping", ["refined", "paper"])


def model_of(mapping="refined", curve="steep", **changes):
    market = Market(discount_curve=Curve(YEARS, np.cumprod(1 / (1 + FORWARDS[curve]))))
    model = build_model(market, Grid.regular(12), **TERMS | changes)
    return replace(model, calibration=Calibration(mapping=mapping))


@mappings
@pytest.mark.parametrize("skew", [-0.85, 0.35, 1.0])
def test_a_one_period_swap_keeps_its_rate_s_parameters(mapping, skew):
    model = model_of(mapping, skew=skew)
    sabr = model.smile(model.market.swap_schedule(7, 1)).sabr
    assert (sabr.level, sabr.beta, sabr.nu) == pytest.approx((0.009, skew, 0.3), rel=1e-6)


@mappings
def test_vols_that_change_in_time_add_as_variances(mapping):
    by_period = np.linspace(0.006, 0.012, 12)
    model = model_of(mapping, vol=np.tile(by_period[:, None], 12), vol_of_vol=0)
    level = model.smile(model.market.swap_schedule(7, 1)).sabr.level
    assert level == pytest.approx(np.sqrt(np.mean(by_period[:7] ** 2)), rel=1e-9)


@mappings
@pytest.mark.parametrize("curve", FORWARDS)
def test_a_mapping_is_near_simulation_on_any_curve(mapping, curve):
    model = model_of(mapping, curve)
    trades = [
        Swaption(expiry=expiry, tenor=tenor, side="payer", strike_offset=offset)
        for expiry, tenor in ((1, 10), (4, 3), (5, 7))
        for offset in (-0.008, 0, 0.008)
    ]
    simulated = simulate(model, trades, Simulation(paths=2**15)).results
    for mapped, each in zip(price(model, trades), simulated, strict=True):
        allowed = {"refined": 1e-4, "paper": 2.5e-4}[mapping] + 3 * each.normal_vol_std_error
        assert mapped.normal_vol == pytest.approx(each.normal_vol, abs=allowed)


@pytest.mark.parametrize(("mapping", "tolerance"), [("refined", 2e-3), ("paper", 0.15)])
def test_the_jacobian_matches_differences(mapping, tolerance):
    """The paper's leaves out the dispersion of nu, which these scattered parameters magnify."""
    chance, model = np.random.default_rng(0), model_of(mapping)
    knots = Knots.of(model.grid, np.array([0.1, 0.5, 2.25]))
    layout, shape = Layout(knots), (len(knots), 12)
    dynamics = Dynamics(
        knots=knots,
        vol=chance.uniform(0.007, 0.011, shape),
        skew=chance.uniform(0, 1, shape),
        vol_of_vol=chance.uniform(0.2, 0.5, shape),
        correlation_decay=chance.uniform(0.02, 0.3, shape),
        vol_mean_reversion=0.2,
    )
    long, short = (swap_rate(model.market, model.market.swap_schedule(3.5, n)) for n in (8, 2))
    quote = CapQuote(maturity=3, period=0.5, vol_type="normal", vol=0.01)
    (cap,) = build_caps(replace(model.market, cap_quotes=[quote])).nodes
    two = np.ones(2)
    targets = [
        RateTarget.unquoted((long,), (8,), np.array([-0.01, 0.0, 0.02])),
        CapTarget(
            node=cap, caplets=cap.caplets, strikes=np.array([0.02, 0.05]), vols=two, weights=two
        ),
        RateTarget.unquoted((long, short), (8, 2), np.zeros(1), cms=True),
    ]
    formula, entries = AnalyticVols(model, targets), layout.pack(dynamics)
    _, by_sabr, by_parameter = formula.linearise(dynamics)
    move = 1e-4 * chance.normal(size=layout.size)
    up, down = (formula.vols(layout.unpack(entries + side * move)) for side in (1, -1))
    assert by_sabr @ (by_parameter @ move) == pytest.approx((up - down) / 2, rel=tolerance)


def test_a_bond_between_grid_dates_is_a_mix_of_its_neighbours():
    model = model_of()
    weights = model.grid.weights(zero_bonds(model.market, 3.25))
    discount = model.market.discount_curve.discount(3.25)
    assert weights == pytest.approx(discount * (0.75 * np.eye(13)[3] + 0.25 * np.eye(13)[4]))


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"vol": 90}, ("parameters", "vol")),
        ({"skew": [0.5] * 5}, ("parameters", "skew")),
        ({"vol_of_vol": -0.1}, ("parameters", "vol_of_vol")),
        ({"shift": 0.0, "curve": "negative"}, ("shift",)),
    ],
)
def test_bad_parameters_are_named(changes, field):
    with pytest.raises(InputError) as refusal:
        model_of(**changes)
    assert refusal.value.field[: len(field)] == field
