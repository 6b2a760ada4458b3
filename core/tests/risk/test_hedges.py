"""Greeks that can be dealt on: honest errors, targets, books, and the trades that offset them."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from core.tests.plans import backwards, prepared_for, result_of

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.calibration import Calibration, calibrate
from sabrlmm.dates.conventions import Conventions
from sabrlmm.engine import Plan, Request, run
from sabrlmm.errors import InputError
from sabrlmm.market import CapQuote, Curve, Fixing, Market, SwaptionQuote
from sabrlmm.model import Grid, build_model
from sabrlmm.risk.rows import estimates
from sabrlmm.simulation import Simulation, simulate

OFFSETS, GREEKS = np.array([-0.01, 0, 0.01]), ["delta", "vega"]
NODES = [(e, t) for e in range(1, 6) for t in range(1, 7 - e)]
MARKET = Market(
    discount_curve=Curve.from_zero_rates([1, 2, 4, 6], [0.03, 0.032, 0.034, 0.035]),
    swaption_quotes=[
        SwaptionQuote(
            expiry=e,
            tenor=t,
            vol_type="normal",
            strike_offsets=OFFSETS,
            vols=0.011 - 2e-4 * (e + t) + 0.03 * OFFSETS + 2 * OFFSETS**2,
        )
        for e, t in NODES
    ],
)
BERMUDAN = p.BermudanSwaption(first_exercise=1, maturity=6, side="payer", strike=0.035)
BOOK = [
    BERMUDAN,
    replace(BERMUDAN, maturity=4, side="receiver", notional=-2),
    replace(BERMUDAN, first_exercise=0.6, maturity=4.6),
    p.Swaption(expiry=2, tenor=3, side="payer", strike=0.04),
    p.StructuredSwap(
        start=0,
        maturity=5,
        side="payer",
        coupon=p.InverseFloatingCoupon(strike=0.07),
        call=p.CallRight(party="payer", first_call=1),
    ),
]
DRAWS = Simulation(paths=2**15)


@pytest.fixture(scope="module")
def model():
    return calibrate(MARKET, Grid.regular(6), shift=0.03, calibration=Calibration(polish=False))


@pytest.fixture(scope="module")
def book_risk(model):
    return simulate(model, BOOK, DRAWS, hedges=True)


def ladder(greeks, name, part="value"):
    return np.array([getattr(each, part) for each in (greeks.totals[name], *getattr(greeks, name))])


def agree(first, second):
    for name in GREEKS:
        noise = np.hypot(*(ladder(each, name, "std_error") for each in (first, second)))
        assert (np.abs(ladder(first, name) - ladder(second, name)) <= 4.5 * noise + 1e-9).all()


def test_errors_are_the_scatter_over_seeds(model):
    runs = [
        simulate(model, [BERMUDAN], Simulation(paths=2**14, seed=seed), greeks=GREEKS)
        for seed in range(24)
    ]
    for name in GREEKS:
        values, errors = (
            np.array([ladder(run.book.greeks, name, part) for run in runs])
            for part in ("value", "std_error")
        )
        ratios = values.std(axis=0, ddof=1) / np.sqrt(np.mean(errors**2, axis=0))
        assert 0.5 < ratios.min() <= ratios.max() < 1.5


@pytest.mark.parametrize("of_rules", [0.0, 1.0])
def test_an_error_holds_the_noise_of_the_paths_and_of_the_rules(of_rules):
    chance = np.random.default_rng(0)
    samples = 4 * chance.normal(size=(4000, 4, 32)) + of_rules * chance.normal(size=(4000, 4, 1))
    errors = np.array([each.std_error for each in estimates(samples)])
    true = np.sqrt(16 / 128 + of_rules**2 / 4)
    assert 0.98 * true < np.sqrt(np.mean(errors**2)) < 1.17 * true


def test_a_bucket_lost_in_noise_says_so(model):
    result = simulate(model, [BERMUDAN], Simulation(paths=256), greeks=["vega"])
    buckets = result.book.greeks.vega
    assert [b.in_noise for b in buckets] == [abs(b.value) < 2 * b.std_error for b in buckets]
    assert 0 < sum(b.in_noise for b in buckets) < len(buckets)
    assert [warning.code for warning in result.warnings] == ["noisy_greeks"]


def test_a_bermudan_s_vega_lies_along_its_coterminals(book_risk):
    vegas = book_risk.results[0].greeks.vega
    largest = sorted(vegas, key=lambda each: -each.value)[:3]
    assert all(each.expiry + each.tenor == 6 for each in largest)


def test_a_trade_has_the_same_greeks_alone_as_in_a_book(model, book_risk):
    for trade, risk in zip(BOOK, book_risk.results, strict=True):
        alone = simulate(model, [trade], replace(DRAWS, seed=1), greeks=GREEKS)
        agree(alone.results[0].greeks, risk.greeks)


def test_an_exercise_rule_sees_the_same_vol_in_any_book():
    terms = {"vol": 0.01, "skew": 0.5, "correlation_decay": 0.05, "shift": 0.03}
    uneven = build_model(MARKET, Grid.regular(6), vol_of_vol=[0.1] * 4 + [1.5] * 2, **terms)
    short, longer = (
        replace(BERMUDAN, maturity=4),
        p.Swaption(expiry=4, tenor=2, side="payer", strike=0.04),
    )
    alone, beside = (simulate(uneven, book).results[0] for book in ([short], [short, longer]))
    assert beside.std_error < 1.5 * alone.std_error
    assert beside.pv == pytest.approx(alone.pv, abs=4 * alone.std_error)


def test_the_book_s_greeks_can_be_had_alone(model, book_risk):
    result = simulate(model, BOOK, DRAWS, greeks=GREEKS, book_only=True)
    assert all(each.greeks is None for each in result.results)
    agree(result.book.greeks, book_risk.book.greeks)


def test_chunks_of_greeks_give_the_same_bits_in_any_order(model):
    request = Request.of(model, BOOK[:2], Simulation(paths=5000), greeks=GREEKS)
    assert backwards(request) == run(request)
    assert run(request).book.greeks.paths == 5000


def test_each_trade_stops_by_itself_whether_or_not_a_chunk_has_heard(model):
    book, draws = (
        [BERMUDAN, replace(BERMUDAN, notional=0.05)],
        Simulation(target_error={"vega": 3e-7}),
    )
    heard = simulate(model, book, draws, greeks=["vega"])
    large, small = (each.greeks.paths for each in heard.results)
    assert large > 2 * small

    deaf = Plan(Request.of(model, book, draws, greeks=["vega"]), {})
    assert result_of(deaf, prepared_for(deaf)) == heard


def test_trades_with_no_vega_do_not_hold_up_a_run(model):
    linear = [p.Swap(start=s, maturity=5, side="payer", strike=0.03) for s in (0, 2)]
    linear.append(p.ZeroBond(maturity=0))
    simulated = simulate(model, linear, greeks=GREEKS)
    assert simulated.book.greeks.paths < 2**20  # of the 2**22 that it may take
    for own, exact in zip(
        simulated.results, price(model, linear, greeks=GREEKS).results, strict=True
    ):
        assert ladder(own.greeks, "delta") == pytest.approx(ladder(exact.greeks, "delta"), abs=2e-7)


def test_a_target_for_greeks_stops_the_run_or_is_reported_missed(model):
    def run(**settings):
        result = simulate(model, [BERMUDAN], Simulation(**settings), greeks=["vega"])
        return result, ladder(result.book.greeks, "vega", "std_error").max()

    (loose, worst), (tight, less) = (run(target_error={"vega": x}) for x in (2e-6, 3e-7))
    assert (worst <= 2e-6, less <= 3e-7, loose.warnings, tight.warnings) == (True, True, (), ())
    assert loose.book.greeks.paths < tight.book.greeks.paths < 2**22
    missed, _ = run(paths=2**14, target_error={"pv": 1.0, "vega": 1e-8})
    assert "target_error_missed" in {warning.code for warning in missed.warnings}
    priced, _ = run(paths=2**15, target_error=1.0)
    assert priced.paths < priced.book.greeks.paths == 2**15


@pytest.mark.parametrize(
    ("target", "field"),
    [
        ({"vega": 1.0}, ("simulation", "target_error", "vega")),
        ({"theta": 1.0}, ("target_error", "theta")),
        ({"delta": 0.0}, ("target_error", "delta")),
    ],
)
def test_a_bad_target_is_named(model, target, field):
    with pytest.raises(InputError) as refusal:
        simulate(model, [BERMUDAN], Simulation(target_error=target), greeks=["delta"])
    assert refusal.value.field == field


def left_after(market, risk, name):
    hedges = price(market, [each.trade for each in risk.hedges], greeks=[name]).book.greeks
    own = ladder(risk.greeks, name)
    return np.abs(own + ladder(hedges, name)).max() / np.abs(own).max()


def test_hedges_offset_both_ladders(book_risk):
    for risk in (*book_risk.results, book_risk.book):
        assert max(left_after(MARKET, risk, name) for name in GREEKS) < 2e-3
    swaps = [each.trade for each in book_risk.book.hedges if isinstance(each.trade, p.Swap)]
    assert [each.pv for each in price(MARKET, swaps)] == pytest.approx([0] * 4, abs=1e-12)


def test_a_quoted_option_is_hedged_by_selling_it():
    market = replace(MARKET, cap_quotes=[CapQuote(maturity=4, vol_type="normal", vol=0.01)])
    atm = {"strike_offset": 0.0, "notional": 5e6}
    for trade in (
        p.Swaption(expiry=2, tenor=3, side="payer", **atm),
        p.CapFloor(start=1, maturity=4, side="cap", **atm),
    ):
        (risk,) = price(market, [trade], hedges=True).results
        (hedge,) = (each.trade for each in risk.hedges if abs(each.trade.notional) > 1e3)
        assert (type(hedge), hedge.notional) == (type(trade), pytest.approx(-5e6, rel=1e-4))


def test_a_model_from_parameters_has_no_hedges():
    given = build_model(
        MARKET, Grid.regular(6), vol=0.01, skew=1, vol_of_vol=0, correlation_decay=0
    )
    with pytest.raises(InputError, match="calibrate one") as refusal:
        simulate(given, [BERMUDAN], hedges=True)
    assert refusal.value.field == ("hedges",)


@pytest.mark.parametrize("notional", [1, -3])
def test_a_bermudan_lists_its_coterminal_europeans(model, notional):
    terms = {"side": "payer", "strike": 0.035, "notional": notional}
    swaptions = [p.Swaption(expiry=e, tenor=6 - e, **terms) for e in range(1, 6)]
    (bermudan,) = simulate(model, [replace(BERMUDAN, notional=notional)]).results
    apart = simulate(model, swaptions, Simulation(seed=1)).results
    assert [each.time for each in bermudan.europeans] == [1, 2, 3, 4, 5]
    for listed, own in zip(bermudan.europeans, apart, strict=True):
        assert listed.pv == pytest.approx(own.pv, abs=4 * np.hypot(listed.std_error, own.std_error))
    dearest = max((each.pv for each in bermudan.europeans), key=abs)
    assert bermudan.switch_value.pv == pytest.approx(bermudan.pv - dearest)
    assert bermudan.switch_value.pv / notional > 10 * bermudan.switch_value.std_error


def test_swaps_on_daily_curves_are_few_small_and_offset_the_total():
    days = np.arange(1, 2600) / 365
    market = replace(
        MARKET,
        as_of=date(2025, 3, 3),
        conventions=Conventions(calendar="TARGET", index_period=0.5),
        discount_curve=Curve.from_zero_rates(days, 0.025 + 0.001 * days),
        forward_curve=Curve.from_zero_rates(days, 0.027 + 0.001 * days),
        fixings=[Fixing(date=date(2025, 3, 3), rate=0.027)],
    )
    trade = p.Swaption(expiry="7M", tenor="51M", side="receiver", strike=0.03, notional=1e7)
    (risk,) = price(market, [trade], hedges=True).results
    hedges = [each.trade for each in risk.hedges]
    assert sum(abs(each.notional) for each in hedges if isinstance(each, p.Swap)) < 4e7
    offset = price(market, hedges, greeks=["delta"]).book.greeks.totals["delta"].value
    assert offset == pytest.approx(-risk.greeks.totals["delta"].value, rel=1e-3)
