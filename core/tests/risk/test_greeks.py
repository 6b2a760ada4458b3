"""Greeks by quote, against moving the market, calibrating again and repricing."""

from dataclasses import replace

import numpy as np
import pytest

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.calibration import Calibration, calibrate
from sabrlmm.errors import InputError
from sabrlmm.market import CmsSpreadQuote, Curve, Market, SwaptionQuote
from sabrlmm.model import Grid, build_model
from sabrlmm.risk import CurveShift, Scenario, VolShift
from sabrlmm.simulation import Simulation, simulate

BP = 1e-4
GRID, OFFSETS = Grid.regular(6), np.array([-0.01, -0.005, 0, 0.005, 0.01])
NODES = [(e, t) for e in range(1, 6) for t in range(1, 7 - e)]
SWAPTION = p.Swaption(expiry=2, tenor=3, side="payer", strike=0.04)
SPREAD = p.CmsSpreadOption(expiry=2, long_tenor=4, short_tenor=1, side="call", strike=0.002)
ANALYTIC = [SWAPTION, SPREAD, p.CapFloor(start=1, maturity=4, side="floor", strike=0.03)]
BERMUDAN = p.BermudanSwaption(first_exercise=1, maturity=6, side="payer", strike=0.035)
SWAP = {"start": 0, "maturity": 3, "side": "payer"}
EXOTICS = [
    BERMUDAN,
    p.StructuredSwap(
        **SWAP,
        coupon=p.CmsSpreadCoupon(long_tenor=4, short_tenor=1, spread=0.03, floor=0.03),
        call=p.CallRight(party="payer", first_call=1),
    ),
    p.StructuredSwap(
        **SWAP, coupon=p.InverseFloatingCoupon(strike=0.08), target=p.Target(level=0.095)
    ),
]
DRAWS = Simulation(paths=2**15)


def fitted(method="global", delta=0.0, vega=0.0, skew=0.0, smile=0.0, correlation=0.0):
    """The model of a market moved by so many of each Greek's units, in each bucket."""
    moves = BP * (
        np.reshape(vega, (-1, 1)) + skew * OFFSETS / 0.01 + smile * (OFFSETS / 0.01) ** 2
    ) + np.zeros((len(NODES), 1))
    market = Market(
        discount_curve=Curve.from_zero_rates(
            [1, 3, 6], np.array([0.03, 0.033, 0.035]) + BP * delta
        ),
        swaption_quotes=[
            SwaptionQuote(
                expiry=e,
                tenor=t,
                vol_type="normal",
                strike_offsets=OFFSETS,
                vols=0.011 - 2e-4 * (e + t) + 0.03 * OFFSETS + 2 * OFFSETS**2 + move,
            )
            for (e, t), move in zip(NODES, moves, strict=True)
        ],
        cms_spread_quotes=[
            CmsSpreadQuote(
                expiry=2, long_tenor=4, short_tenor=1, correlation=0.9 + correlation / 100
            )
        ],
    )
    return calibrate(market, GRID, shift=0.03, calibration=Calibration(method=method, polish=False))


def bumped(value, name, size, method="global"):
    up, down = (value(fitted(method, **{name: side * size})) for side in (1, -1))
    return (up - down) / (2 * np.max(size))


def analytic_values(model):
    return np.array([each.pv for each in price(model, ANALYTIC)])


def simulated_values(model):
    """A bump across a target's jumps is far noisier than the adjoint, so it takes more paths."""
    return np.array([each.pv for each in simulate(model, EXOTICS, Simulation(paths=2**18))])


def values_apart(model):
    """A change of correlation turns the curve's shapes that draws follow, which adds noise to a
    bump. With plain draws, only a book that holds a callable follows them."""
    draws = Simulation(paths=2**18, sampler="pseudo")
    return np.array([simulate(model, [trade], draws).results[0].pv for trade in EXOTICS])


@pytest.fixture(scope="module")
def model():
    return fitted()


@pytest.fixture(scope="module")
def exotic_risk(model):
    return simulate(model, EXOTICS, DRAWS, greeks=["delta", "vega", "correlation"])


@pytest.mark.parametrize("name", ["delta", "vega", "skew", "smile", "correlation"])
@pytest.mark.parametrize("method", ["global", "coterminal", "bootstrap"])
def test_analytic_totals(method, name):
    risk = price(fitted(method), ANALYTIC, greeks=[name])
    totals = np.array([each.greeks.totals[name].value for each in risk.results])
    expected = bumped(analytic_values, name, 0.5, method)
    assert totals == pytest.approx(expected, abs=0.03 * np.abs(expected).max())
    assert risk.book.greeks.totals[name].value == pytest.approx(totals.sum())


@pytest.mark.parametrize(("name", "size"), [("delta", 5), ("vega", 2), ("correlation", 1)])
def test_simulated_totals(exotic_risk, name, size):
    moved = bumped(values_apart if name == "correlation" else simulated_values, name, size)
    for risk, expected in zip(exotic_risk.results, moved, strict=True):
        total = risk.greeks.totals[name]
        assert total.value == pytest.approx(expected, rel=0.02, abs=4 * total.std_error)


@pytest.mark.parametrize(("name", "place", "count"), [("delta", 1, 3), ("vega", 6, len(NODES))])
def test_simulated_buckets(exotic_risk, name, place, count):
    expected = bumped(simulated_values, name, 2 * np.eye(count)[place])
    for risk, value in zip(exotic_risk.results, expected, strict=True):
        buckets = getattr(risk.greeks, name)
        allowed = 0.05 * max(abs(each.value) for each in buckets) + 3 * buckets[place].std_error
        assert buckets[place].value == pytest.approx(value, abs=allowed)


def test_a_fit_that_has_left_the_mapping_behind_has_no_risk(model):
    nodes = [
        replace(node, vols=node.vols * np.sqrt(1 + (OFFSETS / 0.01) ** 2))
        for node in model.market.swaption_quotes
    ]
    strained = calibrate(replace(model.market, swaption_quotes=nodes), GRID, shift=0.03)
    with pytest.raises(InputError, match="greeks/0: this model's simulated vols differ"):
        price(strained, [SWAPTION], greeks=["vega"])


def test_a_polished_model_s_greeks_match_its_scenarios(model):
    polished = calibrate(model.market, GRID, shift=0.03)
    moves = [
        Scenario(**{name: side * size})
        for name, size in (("curve_shift", 5 * BP), ("vol_shift", 2 * BP))
        for side in (1, -1)
    ]
    result = simulate(
        polished, [SWAPTION, BERMUDAN], DRAWS, greeks=["delta", "vega"], scenarios=moves
    )
    assert result.warnings == ()
    for risk in result.results:
        up, down, higher, lower = (each.change for each in risk.scenarios)
        assert risk.greeks.totals["delta"].value == pytest.approx((up - down) / 10, rel=0.02)
        assert risk.greeks.totals["vega"].value == pytest.approx((higher - lower) / 4, rel=0.02)


def test_a_quoted_european_has_bachelier_s_vega_mostly_on_its_own_node(model):
    trade = replace(SWAPTION, strike=None, strike_offset=0)
    greeks = price(model, [trade], greeks=["vega"]).results[0].greeks
    bachelier = BP * price(model, [trade])[0].annuity * np.sqrt(2 / (2 * np.pi))
    assert greeks.totals["vega"].value == pytest.approx(bachelier, rel=0.01)
    assert greeks.vega[NODES.index((2, 3))].value > 0.5 * bachelier


def test_scenarios_match_a_new_calibration_and_the_greeks_explain_them(model):
    scenarios = [
        Scenario(id="nothing"),
        Scenario(curve_shift=0.001, vol_shift=0.0002),
        Scenario(
            curve_shift=[CurveShift(shift=0.002, time=6)],
            vol_shift=[VolShift(shift=0.0003, expiry="2Y")],
        ),
    ]
    result = simulate(
        model, [BERMUDAN], DRAWS, greeks=["delta", "vega", "gamma"], scenarios=scenarios
    )
    still, parallel, bucketed = result.book.scenarios
    assert (still.id, still.change) == ("nothing", pytest.approx(0, abs=1e-8))
    rows = [3.0 * (expiry == 2) for expiry, _ in NODES]
    moved = fitted(delta=10, vega=2), fitted(delta=np.array([0, 0, 20]), vega=rows)
    for scenario, again in zip((parallel, bucketed), moved, strict=True):
        change = simulate(again, [BERMUDAN], DRAWS).results[0].pv - result.results[0].pv
        assert scenario.change == pytest.approx(change, rel=0.01)
    greeks = result.book.greeks
    linear = 10 * greeks.totals["delta"].value + 2 * greeks.totals["vega"].value
    assert parallel.change - linear == pytest.approx(50 * greeks.gamma.value, rel=0.25)


@pytest.mark.parametrize(
    ("scenario", "field"),
    [
        (Scenario(curve_shift=10), ("curve_shift",)),
        (Scenario(curve_shift=[CurveShift(shift=BP, time=2)]), ("curve_shift", 0, "time")),
        (Scenario(vol_shift=[VolShift(shift=BP, tenor=9)]), ("vol_shift", 0, "tenor")),
        (Scenario(vol_shift=-0.02), ("vol_shift",)),
    ],
)
def test_a_bad_scenario_is_named(model, scenario, field):
    with pytest.raises(InputError) as refusal:
        simulate(model, [SWAPTION], scenarios=[scenario])
    assert refusal.value.field == ("scenarios", 0, *field)


def test_a_model_from_parameters_has_no_vega(model):
    given = build_model(model.market, GRID, vol=0.01, skew=1, vol_of_vol=0, correlation_decay=0)
    with pytest.raises(InputError, match="calibrate one"):
        price(given, [SWAPTION], greeks=["delta", "vega"])
