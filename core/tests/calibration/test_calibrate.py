"""Quotes are simulated from a known model, and fits are scored by a separate simulation."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import null_space

from sabrlmm.analytic import price
from sabrlmm.calibration import Calibration, calibrate, polish, run
from sabrlmm.calibration.problem import set_up
from sabrlmm.calibration.stage import loss_slopes
from sabrlmm.market import CmsSpreadQuote, Curve, Market, SwaptionQuote
from sabrlmm.model import Grid, build_model
from sabrlmm.products import CmsSpreadOption, Swaption, ZeroBond
from sabrlmm.simulation import Simulation, simulate

BP = 1e-4
GRID, CURVE = Grid.regular(7), Curve.from_zero_rates([1, 7], [0.025, 0.035])
NODES = [(e, t) for e in range(1, 7) for t in range(1, 8 - e)]
OFFSETS = (-0.015, -0.005, 0, 0.005, 0.015)
SWAPTIONS = [
    Swaption(expiry=e, tenor=t, side="payer", strike_offset=x) for e, t in NODES for x in OFFSETS
]
SPREADS = [
    CmsSpreadOption(expiry=e, long_tenor=4, short_tenor=1, side="call", strike_offset=0)
    for e in (1, 2, 3)
]
DECAY = 0.16 - 0.02 * np.arange(7)
UNPOLISHED = Calibration(polish=False)


def simulated_vols(model, trades=SWAPTIONS + SPREADS, seed=7):
    results = simulate(model, trades, Simulation(paths=2**19, seed=seed)).results
    return np.array([each.normal_vol for each in results])


def analytic_vols(model, trades=SWAPTIONS + SPREADS):
    return np.array([each.normal_vol for each in price(model, trades)])


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def codes(result):
    return {warning.code for warning in result.warnings}


@pytest.fixture(scope="module")
def truth():
    period, rate = np.indices((7, 7))
    return build_model(
        Market(discount_curve=CURVE),
        GRID,
        vol=0.008 + 0.003 * np.exp(-np.maximum(rate - period, 0) / 4),
        skew=0.7 - 0.6 * np.exp(-period / 3),
        vol_of_vol=0.25 + 0.2 * np.exp(-period / 2),
        correlation_decay=DECAY,
        shift=0.03,
    )


@pytest.fixture(scope="module")
def quoted(truth):
    return simulated_vols(truth, seed=11)


@pytest.fixture(scope="module")
def market(quoted):
    smiles, spreads = np.split(quoted, [len(SWAPTIONS)])
    return Market(
        discount_curve=CURVE,
        swaption_quotes=[
            SwaptionQuote(expiry=e, tenor=t, vol_type="normal", strike_offsets=OFFSETS, vols=vols)
            for (e, t), vols in zip(NODES, smiles.reshape(len(NODES), -1), strict=True)
        ],
        cms_spread_quotes=[
            CmsSpreadQuote(expiry=trade.expiry, long_tenor=4, short_tenor=1, normal_vol=vol)
            for trade, vol in zip(SPREADS, spreads, strict=True)
        ],
    )


@pytest.fixture(scope="module")
def polished(market):
    return calibrate(market, GRID, threads=2)


def with_node(market, place, vols):
    nodes = list(market.swaption_quotes)
    nodes[place] = replace(nodes[place], vols=vols)
    return replace(market, swaption_quotes=nodes)


def test_a_known_model_comes_back(polished, truth, quoted):
    simulated = simulated_vols(polished)
    assert rms(simulated - quoted) < 0.3 * BP
    assert rms(analytic_vols(polished) - simulated) < 0.3 * BP
    # One pair's quotes do not decide the decay between every two rates, so other pairs show it.
    pairs = (2, 1), (3, 1), (4, 2)
    others = [replace(each, long_tenor=a, short_tenor=b) for each in SPREADS for a, b in pairs]
    assert simulated_vols(polished, others) == pytest.approx(simulated_vols(truth, others), rel=0.1)


def test_the_report_tells_what_a_separate_simulation_finds(polished, quoted):
    fit = polished.fit
    assert np.concatenate([node.market_vols for node in fit.nodes]) == pytest.approx(quoted[:-3])
    reported = np.concatenate([node.simulated_vols for node in fit.nodes])
    assert rms(reported - simulated_vols(polished, SWAPTIONS)) < 0.2 * BP
    assert fit.rms_error == pytest.approx(rms(reported - quoted[:-3]))


def lifted(market, shift):
    nodes = [replace(node, vols=np.add(node.vols, shift)) for node in market.swaption_quotes]
    return replace(market, swaption_quotes=nodes)


def test_a_warm_start_after_a_small_move_is_quick_and_still_reprices(market, polished, quoted):
    model = polished
    for step in (1, 2):  # a quick refit can be the start of another
        moved = lifted(market.bumped(step * BP), step * BP)
        model = calibrate(moved, GRID, shift=polished.shift, warm_start=model)
        assert (polished.fit.polish, model.fit.polish) == ("full", "quick")
    simulated = simulated_vols(model, SWAPTIONS)
    assert rms(simulated - quoted[: len(SWAPTIONS)] - 2 * BP) < 0.3 * BP
    assert rms(analytic_vols(model, SWAPTIONS) - simulated) < 0.3 * BP


def test_a_warm_start_whose_corrections_no_longer_hold_is_polished_in_full(market, polished):
    bends = 25 * np.square(OFFSETS) / 5
    model = calibrate(lifted(market, bends), GRID, shift=polished.shift, warm_start=polished)
    assert model.fit.polish == "full"
    assert model.fit.rms_error < 1.5 * BP


def test_the_fit_s_curvature_is_the_change_in_its_gradient(market):
    """Along every move of g, beta and the decay that changes no quote's vol, which is where the
    curvature decides a fit. Nu is held, as the curvature in nu itself is left out."""
    methods = set_up(market, GRID, local_vol="cev", shift=0.03, settings=UNPOLISHED)
    start = replace(methods.start, vol_of_vol=0.1 * methods.start.vol_of_vol)
    stage = methods.whole_cube()
    entries = stage.basis.layout.pack(start)
    unknowns = stage.basis.unknowns(entries)
    at, sizes = stage.linearise(unknowns, entries), [b.matrix.shape[1] for b in stage.basis.blocks]
    vol, skew, _, decay, _ = np.split(np.eye(len(unknowns)), np.cumsum(sizes)[:-1])
    free = np.vstack((vol, skew, decay)).T
    moves = free @ null_space(at.jacobian @ free, 1e-6)

    def gradient(move):
        jacobian = stage.linearise(unknowns + move, entries).jacobian
        return moves.T @ jacobian.T @ (at.residuals * loss_slopes(at.residuals))

    expected = np.array([gradient(1e-5 * x) - gradient(-1e-5 * x) for x in moves.T]) / 2e-5
    error = moves.T @ stage.curvature(unknowns, entries, at) @ moves - expected
    assert np.linalg.norm(error, 2) < 0.005 * np.linalg.norm(expected, 2)
    for move in np.random.default_rng(0).normal(size=(200, moves.shape[1])):
        assert np.linalg.norm(error @ move) < 0.1 * np.linalg.norm(expected @ move)


def test_corrections_hold_between_nodes(polished):
    trades = [
        Swaption(expiry=e, tenor=t, side="receiver", strike_offset=x)
        for e, t in ((1.5, 3), (2.7, 4), (4.5, 2))
        for x in (-0.01, 0.002)
    ]
    assert analytic_vols(polished, trades) == pytest.approx(
        simulated_vols(polished, trades), abs=0.5 * BP
    )


def test_a_fit_reports_progress_and_is_the_same_on_one_thread(market, polished):
    shares = []
    again = calibrate(market, GRID, progress=shares.append)
    assert again.fit == polished.fit
    assert shares == sorted(shares)
    assert shares[-1] == 1


@pytest.mark.parametrize(
    ("settings", "options", "allowed"),
    [
        ({"mapping": "paper"}, {}, 0.5),
        ({"method": "bootstrap"}, {}, 0.3),
        ({"method": "coterminal"}, {}, 2),
        ({}, {"local_vol": "displaced"}, 0.5),
        ({}, {"grid": Grid.regular(7, 0.5)}, 0.3),
        ({}, {"grid": Grid.regular(7, 0.25)}, 0.3),
    ],
)
def test_every_method_fits(market, quoted, settings, options, allowed):
    model = calibrate(
        market, calibration=replace(UNPOLISHED, **settings), **{"grid": GRID} | options
    )
    assert rms(analytic_vols(model) - quoted) < allowed * BP
    assert rms(simulated_vols(model) - quoted) < (allowed + 1.5) * BP


def test_the_paper_s_method_keeps_parameters_constant_and_matches_coterminals(market, quoted):
    settings = replace(UNPOLISHED, method="coterminal", atm_matrix=False, correlation_decay=0.1)
    model = calibrate(market, GRID, calibration=settings)
    ending = [trade.expiry + trade.tenor == 7 for trade in SWAPTIONS]
    assert rms((analytic_vols(model, SWAPTIONS) - quoted[:-3])[ending]) < 0.3 * BP
    assert np.ptp(model.parameters.vol[:6, 6]) < 1e-15
    assert model.parameters.correlation_decay.tolist() == [0.1] * 7
    assert "spread_missed" in codes(model)


def test_the_bootstrap_names_a_node_that_needs_negative_variance(market):
    low = market
    for place in (NODES.index((3, tenor)) for tenor in range(1, 5)):  # one alone would be a slip
        low = with_node(low, place, 0.62 * np.array(market.swaption_quotes[place].vols))
    model = calibrate(low, GRID, calibration=replace(UNPOLISHED, method="bootstrap"))
    (warning,) = [each for each in model.warnings if each.code == "negative_forward_variance"]
    assert "3 x 1" in warning.detail
    assert model.parameters.vol[2, 3] > 0


def test_a_coterminal_fit_that_needs_absurd_vols_is_bounded_and_reported():
    nodes = [
        SwaptionQuote(expiry=e, tenor=7 - e, vol_type="normal", vols=[0.004 if e == 6 else vol])
        for e, vol in zip(range(1, 7), (0.02, 0.004, 0.009, 0.009, 0.009, 0), strict=True)
    ]
    settings = replace(UNPOLISHED, method="coterminal")
    model = calibrate(
        Market(discount_curve=CURVE, swaption_quotes=nodes), GRID, calibration=settings
    )
    assert model.parameters.vol.max() <= 4 * 0.02 * (1 + 1e-9)
    assert codes(model) & {"parameter_on_bound", "poor_fit"}
    (bond,) = simulate(model, [ZeroBond(maturity=7)], Simulation(paths=2**14)).results
    assert abs(bond.pv - CURVE.discount(7)) < 3 * bond.std_error


def test_a_fit_predicts_missing_nodes_and_moves_little_under_a_bump(market, quoted):
    kept = [node for place, node in enumerate(market.swaption_quotes) if place % 3 != 1]
    sparse = calibrate(replace(market, swaption_quotes=kept), GRID, calibration=UNPOLISHED)
    errors = (analytic_vols(sparse, SWAPTIONS) - quoted[:-3]).reshape(len(NODES), -1)
    assert rms(errors[1::3]) < BP

    bumped = with_node(market, 8, market.swaption_quotes[8].vols + BP * np.eye(5)[2])
    before, after = (calibrate(each, GRID, calibration=UNPOLISHED) for each in (market, bumped))
    assert 0.1 * BP < np.abs(after.parameters.vol - before.parameters.vol).max() < 10 * BP


def test_a_wild_node_is_flagged_and_harms_no_other(market, quoted):
    model = calibrate(with_node(market, 8, [15.0] * 5), GRID, calibration=UNPOLISHED)
    assert any("expiry 2, tenor 3" in warning.detail for warning in model.warnings)
    assert rms(analytic_vols(model) - quoted) < 0.3 * BP


def test_with_no_spread_quotes_a_spread_trade_is_warned(market):
    model = calibrate(replace(market, cms_spread_quotes=()), GRID, calibration=UNPOLISHED)
    assert model.parameters.correlation_decay.tolist() == [0.05] * 7
    spread, swaption = simulate(model, [SPREADS[0], SWAPTIONS[0]], Simulation(paths=128)).results
    assert "default_correlation" in codes(spread) - codes(swaption)


def test_the_paper_s_experiment():
    table = np.genfromtxt(
        Path(__file__).parents[1] / "data/paper_experiment.csv", delimiter=",", names=True
    )
    deviation = table["alpha"] * 0.013**0.35 * np.sqrt(table["expiry"])
    table = table[np.abs(table["strike"] - 0.013) <= 2 * deviation]
    smiles = [table[table["expiry"] == expiry] for expiry in np.unique(table["expiry"])]
    market = Market(
        discount_curve=Curve.flat(2 * np.log1p(0.0065)),
        fixed_period=0.5,
        swaption_quotes=[
            SwaptionQuote(
                expiry=rows["expiry"][0],
                tenor=rows["tenor"][0],
                vol_type="lognormal",
                strike_offsets=(rows["strike"] - 0.013).round(9),
                vols=rows["exact_vol"],
            )
            for rows in smiles
        ],
    )
    settings = replace(
        UNPOLISHED, method="coterminal", correlation_decay=0.05, vol_mean_reversion=0
    )
    model = calibrate(market, Grid.regular(15, 0.5), shift=0, calibration=settings)
    trades = [
        Swaption(expiry=row["expiry"], tenor=row["tenor"], strike=row["strike"], side="payer")
        for row in table
    ]
    results = simulate(model, trades, Simulation(paths=2**17)).results
    assert len(results) == 357
    assert rms([each.lognormal_vol for each in results] - table["exact_vol"]) < 0.001


def test_a_fit_that_goes_adrift_starts_again_with_its_mean_reversion_held(market, monkeypatch):
    # So strict a bound has any fit adrift; a real case takes 30 years, and is among the imports.
    monkeypatch.setattr(polish, "_ADRIFT", 1.1)
    monkeypatch.setattr(run, "_STEADYING_REVERSIONS", (1.5, 1.8))
    shares = []
    model = calibrate(market, GRID, progress=shares.append)
    assert shares == sorted(shares)
    for each in (model, calibrate(market.bumped(0.001), GRID, warm_start=model)):
        assert each.parameters.vol_mean_reversion == each.calibration.vol_mean_reversion == 1.8
        assert each.warnings[-1].code == "mean_reversion_held"
    given = calibrate(market, GRID, calibration=Calibration(vol_mean_reversion=0))
    assert given.parameters.vol_mean_reversion == 0
