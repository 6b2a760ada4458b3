"""Short expiries, several spreads and caps, on annual rates, scored by a separate simulation."""

from dataclasses import replace

import numpy as np
import pytest

from sabrlmm.analytic import price
from sabrlmm.calibration import Calibration, calibrate, choose_grid
from sabrlmm.market import CapQuote, CmsSpreadQuote, Curve, Market, SwaptionQuote
from sabrlmm.model import Grid, build_model
from sabrlmm.products import BermudanSwaption, CapFloor, CmsSpreadOption, Swaption
from sabrlmm.risk import Scenario, VolShift
from sabrlmm.simulation import Simulation, simulate

BP = 1e-4
GRID, CURVE = Grid.regular(10), Curve.from_zero_rates([1, 10], [0.025, 0.035])
EXPIRIES, TENORS, OFFSETS = (1 / 12, 0.25, 0.5, 1, 2, 3, 4, 5), (1, 2, 3, 4, 5), (-0.003, 0, 0.003)
NODES = [(expiry, tenor) for expiry in EXPIRIES for tenor in TENORS]
SWAPTIONS = [
    Swaption(expiry=e, tenor=t, side="payer", strike_offset=x) for e, t in NODES for x in OFFSETS
]
CAPS = [
    CapFloor(start=0.5, maturity=maturity, period=0.5, side="cap", strike=strike)
    for maturity in (2, 3, 5)
    for strike in (0.02, 0.03, 0.04)
]
CORRELATIONS = {1: 0.84, 2: 0.92}
UNPOLISHED = Calibration(polish=False)


def simulated_vols(model, trades, seed=7):
    results = simulate(model, trades, Simulation(paths=2**17, seed=seed)).results
    return np.array([each.normal_vol for each in results])


def analytic_vols(model, trades):
    return np.array([each.normal_vol for each in price(model, trades)])


def warning(result, code):
    return next((each.detail for each in result.warnings if each.code == code), None)


@pytest.fixture(scope="module")
def quoted():
    """Vols from monthly rates that are calm until a meeting of the central bank in month three."""
    period, rate = np.indices((120, 120))
    calm = np.interp(period, [0, 1, 3, 12], [0.6, 0.8, 1.15, 1])
    truth = build_model(
        Market(discount_curve=CURVE),
        Grid.regular(10, 1 / 12),
        vol=calm * (0.009 + 0.002 * np.exp(-np.maximum(rate - period, 0) / 48)),
        skew=0.4,
        vol_of_vol=0.3,
        correlation_decay=0.1,
        vol_mean_reversion=0.1,
        shift=0.03,
    )
    return dict(zip(SWAPTIONS + CAPS, simulated_vols(truth, SWAPTIONS + CAPS, 11), strict=True))


@pytest.fixture(scope="module")
def cube(quoted):
    vols = np.reshape([quoted[trade] for trade in SWAPTIONS], (len(NODES), -1))
    nodes = [
        SwaptionQuote(expiry=e, tenor=t, vol_type="normal", strike_offsets=OFFSETS, vols=smile)
        for (e, t), smile in zip(NODES, vols, strict=True)
    ]
    return Market(discount_curve=CURVE, swaption_quotes=nodes)


def with_caps(market, quoted, extra=0.0):
    terms = {"period": 0.5, "vol_type": "normal"}
    caps = [
        CapQuote(maturity=cap.maturity, strike=cap.strike, vol=quoted[cap] + extra, **terms)
        for cap in CAPS
    ]
    return replace(market, cap_quotes=caps)


def with_vols(market, node, change):
    nodes, place = list(market.swaption_quotes), NODES.index(node)
    nodes[place] = replace(nodes[place], vols=np.add(nodes[place].vols, change))
    return replace(market, swaption_quotes=nodes)


@pytest.fixture(scope="module")
def model(cube, quoted):
    return calibrate(with_caps(cube, quoted), GRID, threads=2)


def test_annual_rates_reprice_every_expiry_and_the_caps(model, quoted):
    errors = simulated_vols(model, list(quoted)) - list(quoted.values())
    assert quoted[SWAPTIONS[1]] < 0.7 * quoted[SWAPTIONS[3 * 15 + 1]]
    assert np.abs(errors[: len(SWAPTIONS)]).max() < BP
    assert np.abs(errors[len(SWAPTIONS) :]).max() < 2 * BP
    fit = model.fit
    assert all(all(node.scored) for node in fit.nodes)
    assert fit.max_error == pytest.approx(np.abs(errors[: len(SWAPTIONS)]).max(), abs=0.3 * BP)
    reported = np.concatenate([cap.simulated_vols for cap in fit.caps])
    assert reported == pytest.approx(simulated_vols(model, CAPS), abs=0.3 * BP)


def test_a_refined_model_is_rebuilt_from_its_parameters(model):
    assert model.parameters.refinement is not None
    again = build_model(model.market, GRID, shift=model.shift, **vars(model.parameters))
    trades = [SWAPTIONS[0], CAPS[0]]
    assert simulated_vols(again, trades).tolist() == simulated_vols(model, trades).tolist()


def test_a_cap_s_vega_is_what_a_refit_gives(cube, quoted):
    base, raised = (
        calibrate(with_caps(cube, quoted, extra), GRID, calibration=UNPOLISHED) for extra in (0, BP)
    )
    (before,), (after,) = (price(each, [CAPS[4]]) for each in (base, raised))
    vega = price(base, [CAPS[4]], greeks=["vega"]).book.greeks.vega
    on_caps = [node for node in vega if node.instrument == "cap"]
    assert [node.expiry for node in on_caps] == [2, 3, 5]
    assert sum(node.value for node in on_caps) == pytest.approx(after.pv - before.pv, rel=0.05)


def test_simulated_cap_vegas_explain_a_scenario_on_the_caps(model):
    move = Scenario(vol_shift=[VolShift(instrument="cap", shift=BP)])
    settings = Simulation(paths=2**14)
    risk = simulate(model, [CAPS[4]], settings, greeks=["vega"], scenarios=[move]).book
    on_caps = sum(node.value for node in risk.greeks.vega if node.instrument == "cap")
    assert on_caps == pytest.approx(risk.scenarios[0].change, rel=0.1)


def test_a_conflict_with_caps_is_named_and_the_caller_weighs_it(cube, quoted):
    market = with_caps(cube, quoted, -25 * BP)
    models = [
        calibrate(market, GRID, calibration=replace(UNPOLISHED, cap_weight=weight))
        for weight in (0, 1, 10)
    ]
    caps, swaptions = np.array([(m.fit.cap_rms_error, m.fit.rms_error) for m in models]).T
    assert caps[0] > 20 * BP > caps[1] > caps[2]
    assert swaptions[0] < swaptions[1] < swaptions[2]
    assert "cap_weight" in warning(models[1], "caps_conflict")
    assert "cap to 3" in warning(price(models[0], [CAPS[4]])[0], "quote_missed")


def test_two_spreads_hold_their_correlations_between_and_beyond_their_quotes(cube):
    quotes = [
        CmsSpreadQuote(expiry=expiry, long_tenor=5, short_tenor=short, correlation=correlation)
        for expiry in (1, 4)
        for short, correlation in CORRELATIONS.items()
    ]
    model = calibrate(replace(cube, cms_spread_quotes=quotes), GRID, threads=2)
    assert model.fit.spread_max_error < BP
    for short, correlation in CORRELATIONS.items():
        for expiry in range(1, 6):
            terms = {"expiry": expiry, "strike_offset": 0}
            trades = [Swaption(tenor=tenor, side="payer", **terms) for tenor in (5, short)]
            trades.append(CmsSpreadOption(long_tenor=5, short_tenor=short, side="call", **terms))
            a, b, spread = simulated_vols(model, trades)
            assert (a**2 + b**2 - spread**2) / (2 * a * b) == pytest.approx(correlation, abs=0.02)


def test_a_slipped_quote_is_named_and_bends_no_neighbour(cube):
    clean, slipped = (
        calibrate(market, GRID, calibration=UNPOLISHED)
        for market in (cube, with_vols(cube, (2, 3), 10 * BP))
    )
    assert warning(clean, "slipped_quote") is None
    assert "expiry 2, tenor 3" in warning(slipped, "slipped_quote")
    moves = analytic_vols(slipped, SWAPTIONS) - analytic_vols(clean, SWAPTIONS)
    assert np.abs(moves).max() < 0.3 * BP
    assert slipped.fit.max_error == pytest.approx(10 * BP, abs=0.5 * BP)

    on_it = Swaption(expiry=2, tenor=3, side="payer", strike_offset=0)
    through_it = BermudanSwaption(first_exercise=1, maturity=5, side="payer", strike=0.03)
    trades = [on_it, through_it, replace(on_it, expiry=4)]
    european, bermudan, apart = simulate(slipped, trades, Simulation(paths=1024)).results
    (analytic,) = price(slipped, [on_it])
    market_vol = slipped.market.swaption_quotes[NODES.index((2, 3))].vols[1]
    for vol in (analytic.normal_vol, market_vol):
        assert f"{vol / BP:.1f}" in warning(analytic, "quote_missed")
    assert warning(european, "quote_missed") == warning(analytic, "quote_missed")
    assert "2 x 3" in warning(bermudan, "quote_missed")
    assert warning(apart, "quote_missed") is None


def test_the_grid_is_chosen_to_hold_the_quotes(cube):
    assert calibrate(cube, calibration=UNPOLISHED).grid.times.tolist() == list(range(11))
    spread = CmsSpreadQuote(expiry=10, long_tenor=30, short_tenor=2, correlation=0.6)
    assert choose_grid(replace(cube, cms_spread_quotes=[spread])).maturity == 40
    far = SwaptionQuote(expiry=30, tenor=30, vol_type="normal", vols=[0.006])
    assert choose_grid(replace(cube, swaption_quotes=[far]), 0.5).size == 60
