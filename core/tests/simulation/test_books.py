"""Each trade stands alone: its figures and its fate are its own, in a book of any size."""

import math
from dataclasses import asdict, replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.calibration import Calibration, calibrate
from sabrlmm.engine import Request, cut_of, cutting
from sabrlmm.errors import BadTradesError, InputError
from sabrlmm.files import read_trades
from sabrlmm.market import Curve, Market, SwaptionQuote
from sabrlmm.model import Grid
from sabrlmm.paths.evolver import Evolver
from sabrlmm.paths.observations import RateDriver, VolDriver
from sabrlmm.risk import Scenario, Solve
from sabrlmm.simulation import Exposure, Simulation, simulate


def modelled(rate):
    smile = {
        "vol_type": "normal",
        "strike_offsets": [-0.01, 0, 0.01],
        "vols": [0.0098, 0.01, 0.0106],
    }
    quotes = [SwaptionQuote(expiry=e, tenor=t, **smile) for e in (1, 2, 4) for t in (1, 2, 4)]
    market = Market(
        discount_curve=Curve.from_zero_rates([2, 9], [rate, 0.04]), swaption_quotes=quotes
    )
    return calibrate(market, Grid.regular(8), calibration=Calibration(polish=False))


@pytest.fixture(scope="module")
def model():
    return modelled(0.035)


def note(coupon, start, years, **terms):
    return p.StructuredSwap(
        start=start, maturity=start + years, side="receiver", coupon=coupon, **terms
    )


RANGE = p.RangeAccrualCoupon(rate=0.06, tenor=2, upper=0.05, observation_period="1D")
CALL = p.CallRight(party="payer", first_call=1.13)
BOOK = [
    replace(trade, id=str(place), tags={"desk": "abc"[place % 3]})
    for place, trade in enumerate(
        [
            p.Swaption(expiry=0.07, tenor=7, side="payer", strike=0.04),
            p.Swaption(expiry=3.31, tenor=1, side="receiver", strike=0.04, notional=-2),
            p.Swap(start=1.02, maturity=5.02, side="payer", strike=0.04),
            p.CapFloor(
                start=0.4, maturity=3.4, period=0.25, side="cap", strike=0.04, rate="compounded"
            ),
            p.CmsSpreadOption(expiry=2.2, long_tenor=5, short_tenor=2, side="call", strike=0.0),
            p.BermudanSwaption(first_exercise=1, maturity=8, side="payer", strike=0.04),
            p.BermudanSwaption(first_exercise=1, maturity=7, side="receiver", strike=0.04),
            note(p.CmsCoupon(tenor=2, cap=0.05), 0.13, 4, call=CALL),
            note(p.InverseFloatingCoupon(strike=0.08), 0.6, 5, target=p.Target(level=0.1)),
            note(RANGE, 0.2, 0.5, period=0.25),
            note(p.FloatingCoupon(spread=0.01), 0.3, 3),
        ]
    )
]
DRAWS = Simulation(paths=4096)
MEASURES = {"greeks": ["delta", "vega", "theta"], "scenarios": [Scenario(curve_shift=0.001)]}


def numbers(value):
    if isinstance(value, dict | list | tuple):
        return [
            x
            for each in (value.values() if isinstance(value, dict) else value)
            for x in numbers(each)
        ]
    return [value] if isinstance(value, int | float) and not isinstance(value, bool) else []


def assert_same(found, expected):
    """Prices are summed in double precision, and Greeks in single."""
    assert (found.pv, found.std_error) == pytest.approx(
        (expected.pv, expected.std_error), abs=1e-12
    )
    ours, theirs = (numbers(asdict(each)) for each in (found, expected))
    assert ours == pytest.approx(theirs, rel=1e-5, abs=1e-10)


@cache
def alone(model, place):
    return simulate(model, [BOOK[place]], DRAWS, **MEASURES).results[0]


@pytest.fixture
def small_lots(monkeypatch):
    monkeypatch.setattr(cutting, "_OBSERVATIONS", 60)


@settings(max_examples=8)
@given(
    places=st.lists(st.sampled_from(range(len(BOOK))), min_size=2, max_size=7),
    observations=st.sampled_from([1, 100, 10**5]),
)
def test_a_trade_is_the_same_alone_and_in_any_book_however_that_is_cut(model, places, observations):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cutting, "_OBSERVATIONS", observations)
        result = simulate(model, [BOOK[place] for place in places], DRAWS, **MEASURES)
    for place, found in zip(places, result.results, strict=True):
        assert_same(found, alone(model, place))


@pytest.mark.parametrize(
    ("draws", "options"),
    [
        (Simulation(), {"greeks": ["delta", "vega"]}),
        (Simulation(target_error=3e-5), {"upper_bound": True}),
        (Simulation(paths=1000, sampler="pseudo", steps_per_year=1), {"flows": True}),
    ],
    ids=["where Greeks choose their paths", "with a target", "on other settings"],
)
def test_a_trade_stops_where_it_would_alone(model, draws, options):
    trades = [BOOK[1], BOOK[6], replace(BOOK[5], notional=0.1)]
    for trade, found in zip(trades, simulate(model, trades, draws, **options), strict=True):
        assert_same(found, simulate(model, [trade], draws, **options).results[0])


@pytest.mark.parametrize("sampler", ["sobol", "pseudo"])
def test_dates_between_the_steps_have_the_law_of_a_brownian_motion(model, sampler):
    times = np.array([0.3, 2.0, 2 + 1 / 365, 2.1, 2.1 + 3 / 365, 2.5, 2.99, 3.0, 3.6])
    for driver in (VolDriver, RateDriver):
        evolver = Evolver(
            model, list(map(driver, times)), seed=0, steps_per_year=1.0, sampler=sampler
        )
        steps = np.diff(evolver.run(0, 2**16).values, axis=0, prepend=0.0)
        steps /= np.sqrt(np.diff(times, prepend=0.0))[:, None]
        assert np.cov(steps) == pytest.approx(np.eye(len(times)), abs=0.025)
        assert (steps**4).mean(axis=1) == pytest.approx(3.0, abs=0.2)


def test_a_total_has_the_error_of_its_sum_on_shared_paths(model, monkeypatch):
    option = p.Swaption(expiry=3.31, tenor=4, side="payer", strike=0.04)
    hedged = [option, replace(option, expiry=3.32, notional=-1)]
    whole = simulate(model, hedged, DRAWS)
    assert whole.total.std_error < 0.3 * whole.results[0].std_error
    monkeypatch.setattr(cutting, "_OBSERVATIONS", 1)
    assert len(cut_of(Request.of(model, hedged, DRAWS)).lots) == 2
    assert asdict(simulate(model, hedged, DRAWS).total) == pytest.approx(asdict(whole.total))
    monkeypatch.undo()
    totals = [simulate(model, BOOK[:5], replace(DRAWS, seed=seed)).total for seed in range(40)]
    scatter, error = np.std([x.pv for x in totals]), np.mean([x.std_error for x in totals])
    assert scatter == pytest.approx(error, rel=0.35)


def test_the_book_s_measures_do_not_depend_on_the_cut(model, request):
    options = MEASURES | {"exposure": Exposure(period="1Y"), "explain_from": modelled(0.0345)}
    options |= {"solve": Solve(pointer="/trades/2/strike"), "group_by": ["desk"]}
    whole = simulate(model, BOOK, DRAWS, **options)
    request.getfixturevalue("small_lots")
    cut = simulate(model, BOOK, DRAWS, **options)
    assert len(cut_of(Request.of(model, BOOK, DRAWS, **options)).lots) > 3
    assert abs(whole.total.pv) < 1e-9
    assert numbers(asdict(cut)) == pytest.approx(numbers(asdict(whole)), rel=1e-4, abs=1e-9)


def test_an_exposure_nets_across_lots(model, small_lots):
    trades = [BOOK[3], BOOK[8], replace(BOOK[3], notional=-1), replace(BOOK[8], side="payer")]
    one, net = (
        simulate(model, x, DRAWS, exposure=Exposure()).exposure for x in (trades[:2], trades)
    )
    largest = max(each.positive for each in one.profile)
    assert max(max(x.positive, -x.negative) for x in net.profile) < 0.01 * largest


BAD = {
    1: p.Swaption(id="expired", expiry=-1, tenor=5, side="payer", strike=0.01, tags={"desk": "a"}),
    3: p.Swap(id="long", start=0, maturity=30, side="payer", strike=0.04),
    4: "a swap",
}
MIXED = [BOOK[0], BAD[1], BOOK[3], BAD[3], BAD[4], BOOK[10]]


@pytest.mark.parametrize("in_lots", [False, True])
@pytest.mark.parametrize("pricer", [price, simulate])
def test_a_refusal_names_every_bad_trade(model, request, pricer, in_lots):
    if in_lots:
        request.getfixturevalue("monkeypatch").setattr(cutting, "_BUILD_SECONDS", 0.0)
    with pytest.raises(BadTradesError, match="trades/4: str is not a trade") as caught:
        pricer(model, MIXED, greeks=["delta"])
    fields = [each.field for each in caught.value.errors]
    assert fields == [("trades", 1, "exercised"), ("trades", 3, "maturity"), ("trades", 4)]
    assert caught.value.field == fields[0]


@pytest.mark.parametrize("pricer", [price, lambda *x, **y: simulate(*x, DRAWS, **y)])
def test_skipped_trades_say_why_and_every_sum_counts_them(model, pricer):
    result = pricer(model, MIXED, on_error="skip", group_by=["desk"], greeks=["delta"])
    sound = pricer(model, [BOOK[0], BOOK[3], BOOK[10]], greeks=["delta"])
    assert [k for k, each in enumerate(result) if each.error and each.pv is None] == list(BAD)
    assert (result[1].id, result[1].error.partition(":")[0]) == ("expired", "exercised")
    assert asdict(result.total) == pytest.approx(asdict(sound.total) | {"left_out": 3})
    assert numbers(asdict(result.book)) == pytest.approx(numbers(asdict(sound.book)), abs=1e-10)
    groups = {each.tags["desk"]: each.total for each in result.groups}
    assert {tag: x.left_out for tag, x in groups.items()} == {"a": 1, None: 2, "b": 0}
    assert groups["a"].pv == pytest.approx(sound[0].pv + sound[1].pv)
    assert "trades_left_out" in [each.code for each in result.warnings]


def test_a_trade_that_fails_on_the_paths_is_skipped_too(model):
    broken = note(p.FormulaCoupon(formula="log(cms2y - 3%)"), 0, 3, id="broken")
    result = simulate(model, [BOOK[0], broken, BOOK[1]], DRAWS, on_error="skip")
    assert "not finite" in result[1].error
    assert result.total.pv == pytest.approx(alone(model, 0).pv + alone(model, 1).pv)
    nothing = simulate(model, [BAD[1]], on_error="skip", greeks=["delta"], exposure=Exposure())
    assert (nothing.total.pv, nothing.total.left_out, nothing.book) == (0, 1, None)


def test_a_bad_option_is_refused_and_is_no_trade_s_fault(model):
    with pytest.raises(InputError, match="scenarios/0/curve_shift"):
        simulate(model, BOOK, on_error="skip", scenarios=[Scenario(curve_shift=5)])
    for option in ({"on_error": "ignore"}, {"pricer": "formula"}, {"group_by": "desk"}):
        with pytest.raises(InputError, match=next(iter(option))):
            simulate(model, BOOK, **option)


def test_the_best_pricer_takes_formulas_from_the_market_and_sums_both_kinds(model):
    trades, options = [BOOK[1], BOOK[5], BOOK[3]], MEASURES | {"hedges": True, "upper_bound": True}
    result = simulate(model, trades, DRAWS, pricer="best", **options)
    quoted = price(model.market, trades[::2], greeks=MEASURES["greeks"])
    assert [each.pricer for each in result] == ["formula", "simulation", "formula"]
    assert [(x.pv, x.greeks) for x in result[::2]] == [(x.pv, x.greeks) for x in quoted]
    assert result[1].pv == pytest.approx(alone(model, 5).pv)
    assert result.total.std_error == pytest.approx(result[1].std_error)
    for k, bucket in enumerate(result.book.greeks.vega):
        assert bucket.value == pytest.approx(sum(each.greeks.vega[k].value for each in result))
    change = result[0].scenarios[0].change
    assert change == pytest.approx(alone(model, 1).scenarios[0].change, rel=0.05)


@pytest.mark.parametrize("book_only", [False, True])
def test_a_group_is_the_book_of_its_trades(model, book_only):
    options = {"greeks": ["delta", "vega"], "book_only": book_only}
    result = simulate(model, BOOK[:8], DRAWS, group_by=["desk"], **options)
    assert math.fsum(each.total.pv for each in result.groups) == pytest.approx(result.total.pv)
    for group in result.groups:
        own = simulate(model, [x for x in BOOK[:8] if x.tags == group.tags], DRAWS, **options)
        assert asdict(group.total) == pytest.approx(asdict(own.total))
        assert numbers(asdict(group.greeks)) == pytest.approx(
            numbers(asdict(own.book.greeks)), abs=1e-9
        )
    assert list(result.groups.to_frame()["tags.desk"]) == ["a", "b", "c"]


def test_many_lots_share_the_paths_of_the_book_s_greeks(model, monkeypatch):
    trades = [replace(BOOK[1], expiry=1 + k / 10) for k in range(24)]
    monkeypatch.setattr(cutting, "_OBSERVATIONS", 1)
    found = simulate(model, trades, greeks=["delta", "vega"], book_only=True).book.greeks
    for name, total in price(model, trades, greeks=["delta", "vega"]).book.greeks.totals.items():
        assert found.totals[name].value == pytest.approx(total.value, rel=0.02)


def test_a_row_that_cannot_be_read_is_counted_as_left_out(model):
    table = (
        b"id,type,maturity,notional,tags.desk\na,zero_bond,2Y,1,rates\nb,zero_bond,soon,1,rates\n"
    )
    result = price(model, read_trades(("book.csv", table), on_error="skip"), on_error="skip")
    assert (result.total.left_out, result[1].id, "row 3" in result[1].error) == (1, "b", True)
