"""Exercised, called, terminated, lapsed and run-off trades, against the trades that they become."""

from dataclasses import dataclass, replace

import pytest
from core.tests.products.test_dated_cases import market, modelled, nightly

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.errors import InputError
from sabrlmm.products.trade import NamedTrade
from sabrlmm.simulation import Simulation, simulate

DRAWS, DATED = Simulation(paths=2048), {"side": "payer", "strike": 0.03, "notional": 1e7}
BERMUDAN = p.BermudanSwaption(first_exercise="2026-01-13", maturity="2031-01-15", **DATED)
SWAPTION = p.Swaption(expiry="2026-01-13", tenor="5Y", **DATED)
SWAP = p.Swap(start="2026-01-15", maturity="2031-01-15", **DATED)
NOTE = p.StructuredSwap(
    start="2024-01-16",
    maturity="2029-01-16",
    side="receiver",
    form="note",
    notional=1e6,
    day_count="30/360",
    coupon=p.FixedCoupon(rate=0.055),
    call=p.CallRight(party="payer", first_call="2025-01-16", notice="5BD", price=1.01),
)


def sofr(day, rate=0.04, more=()):
    fixings = [each for each in nightly("2026-01-02", day, 0.04) if each["date"] < day]
    return market(day, "USD-SOFR", rate=rate, fixings=[*fixings, *more])


def value(trade, day, **terms):
    return price(sofr(day, **terms), [trade])[0]


def codes(result):
    return [each.code for each in result.warnings]


@pytest.mark.parametrize("day", ["2026-01-13", "2026-01-14", "2026-03-18", "2027-06-01"])
@pytest.mark.parametrize("option", [BERMUDAN, SWAPTION, replace(BERMUDAN, exercise_period="1D")])
def test_an_exercised_option_is_its_swap(option, day):
    exercised = replace(option, exercised="2026-01-13")
    assert value(exercised, day).pv == pytest.approx(value(SWAP, day).pv, abs=1e-6)


def test_a_later_exercise_enters_only_the_rest_of_the_swap():
    rest = replace(SWAP, start="2027-01-15")
    for date in ("2027-01-13", "2027-01-15"):  # its own day, or that on which its swap starts
        found = value(replace(BERMUDAN, exercised=date), "2027-02-01")
        assert found.pv == pytest.approx(value(rest, "2027-02-01").pv, abs=1e-6)


@pytest.mark.parametrize(
    ("trade", "event"),
    [
        (BERMUDAN, {"exercised": "2026-01-13"}),
        (
            replace(BERMUDAN, exercise_period="1D", maturity="2027-01-15"),
            {"exercised": "2026-08-12"},
        ),
        (SWAPTION, {"exercised": "2026-01-13"}),
        (NOTE, {"exercised": "2026-01-16"}),
        (NOTE, {"terminated": p.Termination(date="2026-01-07", amount=1e6)}),
    ],
)
def test_an_event_that_is_to_come_changes_nothing(trade, event):
    plain, later = simulate(modelled(sofr("2026-01-06")), [trade, replace(trade, **event)], DRAWS)
    assert later.pv == plain.pv


def test_a_called_note_pays_its_price_and_then_nothing():
    called = replace(NOTE, exercised="2026-01-16")
    (notified,) = price(sofr("2026-01-12"), [called], flows=True)
    assert sorted(flow.amount for flow in notified.flows) == pytest.approx([55_000, 1_010_000])
    after = value(called, "2026-01-22")
    assert (after.pv, after.warnings) == (0, ())
    assert price(market("2027-03-01", "USD-SOFR"), [called])[0].pv == 0  # it needs no fixings


def test_an_unwound_trade_is_worth_nothing_from_that_day():
    unwound = replace(SWAP, terminated=p.Termination(date="2026-03-18", amount=4e5))
    assert value(unwound, "2026-03-17").pv == value(SWAP, "2026-03-17").pv
    assert value(unwound, "2026-03-18").pv == 0


@pytest.mark.parametrize(
    "trade",
    [
        SWAP,
        NOTE,
        BERMUDAN,
        p.ZeroBond(maturity="2030-01-15"),
        p.CapFloor(start="2026-01-15", maturity="2030-01-15", side="cap", strike=0.01),
        p.CmsOption(expiry="2030-01-15", tenor="2Y", side="call", strike=0.01),
        replace(NOTE, call=None, coupon=p.FloatingCoupon(), target=p.Target(level=0.5)),
    ],
)
def test_a_trade_that_has_run_off_is_worth_0_with_every_measure(trade):
    model = modelled(market("2031-06-02", "USD-SOFR"))
    options = {"greeks": ["delta", "theta"], "flows": True, "bond_measures": True}
    options["decisions"] = {"within": "10BD"}
    for (result,) in (price(model, [trade], **options), simulate(model, [trade], DRAWS, **options)):
        assert (result.pv, codes(result), result.greeks.totals["delta"].value) == (
            0,
            ["run_off"],
            0,
        )


@pytest.mark.parametrize("sign", [1, -1])
def test_an_option_that_lapsed_in_the_money_is_put_to_the_user(sign):
    option = replace(SWAPTION, notional=sign * 1e7)
    with pytest.raises(InputError, match=r"2026-01-13.*in the money") as caught:
        value(option, "2026-03-18")
    assert caught.value.field == ("trades", 0, "exercised")
    unused = replace(option, terminated=p.Termination(date="2026-01-13", amount=0))
    assert value(unused, "2026-03-18").pv == 0
    lapsed = value(replace(option, side="receiver"), "2026-03-18")
    assert (lapsed.pv, codes(lapsed)) == (0, ["option_lapsed"])


def test_the_fixing_of_the_day_says_whether_it_was_in_the_money():
    def fixed(rate):
        return [{"date": "2026-01-13", "tenor": "5Y", "rate": rate}]

    assert value(SWAPTION, "2026-03-18", more=fixed(0.029)).pv == 0
    with pytest.raises(InputError, match="fixing"):
        value(SWAPTION, "2026-03-18", rate=0.02, more=fixed(0.031))


def test_a_premium_outlives_its_option():
    terms = {"start": "2026-01-15", "maturity": "2031-01-15"}
    legs = [
        p.Leg(side="payer", coupon=p.FixedCoupon(rate=0.09), **terms),
        p.Leg(side="receiver", coupon=p.FloatingCoupon(), **terms),
    ]
    premium = [p.Payment(date="2026-06-18", amount=-1.0)]
    right = p.Right(action="enter", dates=["2026-01-13"])
    trade = p.MultiLegTrade(legs=legs, right=right, payments=premium)
    bond = value(p.ZeroBond(maturity="2026-06-18"), "2026-03-18").pv
    assert value(trade, "2026-03-18").pv == pytest.approx(-bond)
    assert simulate(modelled(sofr("2026-03-18")), [trade], DRAWS)[0].pv == pytest.approx(
        -bond, rel=1e-4
    )


def test_a_date_that_is_no_exercise_is_refused_with_the_nearest():
    for trade, nearest in (
        (NOTE, "2026-01-16"),
        (BERMUDAN, "2026-01-13"),
        (SWAPTION, "2026-01-13"),
    ):
        with pytest.raises(InputError, match=f"nearest date is {nearest}") as caught:
            value(replace(trade, exercised="2026-02-03"), "2026-01-06")
        assert caught.value.field == ("trades", 0, "exercised")
    with pytest.raises(InputError, match="no right"):
        replace(SWAP, exercised="2026-01-15")
    with pytest.raises(InputError, match="real `strike`"):
        replace(SWAPTION, strike=None, strike_offset=0, exercised="2026-01-13")


def test_a_trade_of_ones_own_takes_events_too():
    @dataclass(frozen=True, kw_only=True)
    class Mine(NamedTrade):
        def contract(self, market):
            return SWAPTION

    assert value(Mine(exercised="2026-01-13"), "2026-03-18").pv == pytest.approx(
        value(SWAP, "2026-03-18").pv
    )
