"""A close that starts from the last one's marks; and the decisions that fall due."""

import datetime
from dataclasses import replace

import numpy as np
import pytest
from core.tests.products.test_dated_cases import modelled
from core.tests.products.test_events import BERMUDAN, NOTE, SWAP, SWAPTION, sofr
from core.tests.risk.test_live import STEEPENER
from core.tests.risk.test_var import BERMUDAN as PLAIN_BERMUDAN, market

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.calibration import calibrate
from sabrlmm.errors import InputError
from sabrlmm.model import Grid
from sabrlmm.simulation import Simulation, simulate

DRAWS = Simulation(paths=8192)
OTHERS = "exercise", "new_trades", "amendments"


def day(date, rate=0.04):
    return modelled(sofr(f"2026-01-{date:02}", rate))


def named(desk="a", **trades):
    return [replace(each, id=name, tags={"desk": desk}) for name, each in trades.items()]


def close(model, trades, since=None, **options):
    result = simulate(model, trades, DRAWS, since=since, group_by=["desk"], **options)
    if since is not None:
        assert result.book.explain.from_pv == since.total.pv
        opening = {each.tags["desk"]: each.total.pv for each in since.groups}
        for each in result.groups:
            assert each.explain.from_pv == pytest.approx(
                opening.get(each.tags["desk"], 0), abs=1e-6
            )
        rows = [(x.pv, x.explain) for x in result.results if x.pv is not None]
        rows += [(0, x.explain) for x in result.departed]
        rows += [(x.total.pv, x.explain) for x in result.groups]
        for pv, explain in (*rows, (result.total.pv, result.book.explain)):
            from_pv, cash, *parts = vars(explain).values()
            assert sum(parts) == pytest.approx(pv + cash - from_pv, abs=1e-6)
    return result


def other_parts(explain):
    return {name: getattr(explain, name) for name in OTHERS if getattr(explain, name)}


@pytest.mark.parametrize("pricer", ["simulation", "best"])
def test_one_book_ties_out_over_an_exercise_a_call_and_an_expiry(pricer):
    book = named(
        bermudan=replace(BERMUDAN, exercised="2026-01-13"),
        note=replace(NOTE, exercised="2026-01-16"),
        lapsing=replace(SWAPTION, side="receiver"),
        bond=p.ZeroBond(maturity="2026-01-14", notional=100),
    )
    last, cash, exercised = None, dict.fromkeys(range(4), 0.0), []
    for k, date in enumerate([8, 9, 12, 13, 14, 15, 16, 20, 21, 22]):
        last = close(day(date, 0.04 + 0.0003 * (-1) ** k), book, last, pricer=pricer)
        for place, each in enumerate(last.results if k else ()):
            cash[place] += each.explain.cash
            exercised += [(each.id, date)] * bool(each.explain.exercise)
            assert abs(each.explain.exercise) < 2e4
            assert abs(each.explain.noise) < 2e3
    assert cash == pytest.approx({0: 0, 1: 1_065_000, 2: 0, 3: 100})
    assert {name for name, _ in exercised} >= {"bermudan", "note"}
    assert [each.pv for each in last.results[1:]] == [0, 0, 0]


def test_new_amended_moved_and_removed_trades_have_their_own_parts():
    bond, later = p.ZeroBond(maturity="2026-01-07", notional=100), day(8, 0.0405)
    first = close(day(6), named(same=SWAP, doubled=SWAP, moved=SWAP, removed=SWAP, paid=bond))
    fee = p.MultiLegTrade(
        legs=[
            p.Leg(
                side="receiver",
                start="2026-02-02",
                maturity="2027-02-02",
                coupon=p.FixedCoupon(rate=0.04),
                notional=1e6,
            )
        ],
        payments=[p.Payment(date="2026-01-08", amount=-38_000)],
    )
    book = named(new=fee, doubled=replace(SWAP, notional=2e7), same=SWAP) + named("b", moved=SWAP)
    second = close(later, book, first)
    new, doubled, same, moved = (each.explain for each in second.results)
    assert other_parts(new) == {"new_trades": pytest.approx(second.results[0].pv - 38_000)}
    assert new.cash == -38_000
    swap = price(later, [SWAP])[0].pv
    assert other_parts(doubled) == {"amendments": pytest.approx(swap, rel=1e-3)}
    assert doubled.delta == same.delta == moved.delta > 0
    assert other_parts(same) == other_parts(moved) == {}
    removed, paid = (each.explain for each in second.departed)
    assert other_parts(removed) == {"amendments": -first.results[3].pv}
    assert (paid.cash, other_parts(paid)) == (100, {})
    assert second.groups[1].explain.amendments == first.results[2].pv


def test_trades_with_no_ids_are_known_by_their_terms():
    book = [SWAP, replace(SWAP, strike=0.05), SWAP]
    second = close(day(7), [book[1], replace(SWAP, stub="short_front"), SWAP], close(day(6), book))
    assert (other_parts(second.book.explain), second.departed) == ({}, ())


def test_an_unwind_is_cash_and_its_gain_is_exercise():
    unwound = replace(SWAP, terminated=p.Termination(date="2026-01-07", amount=5e5))
    first = close(day(6), named(x=SWAP))
    explain = close(day(8), named(x=unwound), first).book.explain
    assert (explain.cash, explain.exercise) == (5e5, pytest.approx(5e5 - first.total.pv))


def test_a_call_that_is_booked_late_brings_its_cash_then():
    first = close(day(22), named(x=NOTE))
    explain = close(day(23), named(x=replace(NOTE, exercised="2026-01-16")), first).book.explain
    assert explain.cash == pytest.approx(1_010_000)
    assert explain.exercise == pytest.approx(1_010_000 - first.total.pv)


def test_a_missed_exercise_is_named_and_never_assumed():
    first = close(day(13), named(mine=BERMUDAN))
    second = close(day(14), named(mine=BERMUDAN), first)
    assert second.total.pv == simulate(day(14), [BERMUDAN], DRAWS).total.pv
    assert "mine" in {each.code: each.detail for each in second.warnings}["exercise_missed"]
    assert second.book.explain.exercise < -1e4


def test_a_trade_that_is_left_out_still_ties_and_comes_back():
    book, options = named(swap=SWAP, option=SWAPTION), {"on_error": "skip"}
    first = close(day(13), book, **options)
    second = close(day(14), book, first, **options)
    assert "exercised" in second.results[1].error
    assert [each.id for each in second.departed] == ["option"]
    book[1] = replace(book[1], exercised="2026-01-13")
    third = close(day(15), book, second, **options)
    assert third.book.explain.new_trades == pytest.approx(third.results[0].pv, rel=1e-3)


@pytest.mark.parametrize("settlement", ["collateralised_price", "par_yield"])
@pytest.mark.parametrize("event", [None, "2026-01-13"])
def test_an_option_that_is_settled_in_cash_pays_once(settlement, event):
    terms = {"start": "2026-01-15", "maturity": "2031-01-15", "notional": 1e7}
    legs = [
        p.Leg(side="payer", coupon=p.FixedCoupon(rate=0.03), **terms),
        p.Leg(side="receiver", coupon=p.FloatingCoupon(), **terms),
    ]
    right = p.Right(action="enter", dates=["2026-01-13"], settlement=settlement)
    book = named(x=p.MultiLegTrade(legs=legs, right=right, exercised=event))
    last, cash = close(day(12), book, pricer="best"), 0.0
    owed = price(day(13), [replace(book[0], exercised=None)])[0].pv
    for date in (13, 14, 15, 16):
        last = close(day(date), book, last, pricer="best")
        cash += last.book.explain.cash
    assert (last.total.pv, cash) == (0, pytest.approx(owed, rel=1e-6))


def test_trades_whose_dates_count_from_today_are_not_amended():
    book = named(
        x=p.BermudanSwaption(first_exercise="1Y", maturity="5Y", side="payer", strike=0.04)
    )
    explain = close(day(7, 0.041), book, close(day(6), book)).book.explain
    assert (other_parts(explain), explain.noise) == ({}, 0)
    assert abs(explain.theta) < 0.05 * explain.delta


def test_since_needs_an_earlier_result_on_a_model():
    for since in (day(6), price(sofr("2026-01-06"), [SWAP]), price(day(8), [SWAP])):
        with pytest.raises((InputError, TypeError)) as caught:
            price(day(7), [SWAP], since=since)
        assert caught.value.field == ("since",)


def test_a_europeans_decision_is_its_swap_against_nothing():
    model, far = day(6), replace(SWAPTION, expiry="2026-01-22")
    due, not_due, swap = price(model, [SWAPTION, far, SWAP], decisions={"within": "10BD"})
    assert not_due.decision is swap.decision is None
    decision = due.decision
    assert (str(decision.notice_date), str(decision.exercise_date)) == ("2026-01-13",) * 2
    assert (decision.exercise_value, decision.hold_value) == (pytest.approx(swap.pv), 0)
    assert price(day(6, 0.04 + decision.break_even_shift), [SWAP])[0].pv == pytest.approx(
        0, abs=0.01
    )


@pytest.mark.parametrize("trade", [BERMUDAN, NOTE])
def test_at_its_break_even_a_right_is_as_good_used_as_held(trade):
    def decision(rate):
        return simulate(day(8, rate), [trade], DRAWS, decisions={"within": "5BD"})[0].decision

    today = decision(0.04)
    there = decision(0.04 + today.break_even_shift)
    assert abs(today.exercise_value - today.hold_value) > 30 * today.std_error
    assert there.exercise_value == pytest.approx(there.hold_value, abs=3e-4 * trade.notional)
    if trade is BERMUDAN:
        rest = replace(BERMUDAN, first_exercise="2027-01-13")
        (held,) = simulate(day(8), [rest], DRAWS)
        assert today.hold_value == pytest.approx(held.pv, abs=4 * held.std_error)
    else:
        assert (today.holder, str(today.notice_date)) == ("counterparty", "2026-01-09")
        assert today.exercise_value == pytest.approx(1_065_000, rel=2e-3)


def test_a_move_of_the_wings_alone_is_explained():
    def model(date, wings, warm=None):
        own = market()
        quotes = [
            replace(x, vols=np.add(x.vols, [wings, 0, wings]).tolist()) for x in own.swaption_quotes
        ]
        dated = replace(own, as_of=datetime.date(2026, 1, date), swaption_quotes=quotes)
        return calibrate(dated, Grid.regular(10), warm_start=warm)

    trades = named(
        bermudan=replace(PLAIN_BERMUDAN, strike=0.05),
        steepener=replace(STEEPENER, start=0.5, maturity=4.5),
    )
    earlier = model(5, 0.0)
    for each in simulate(model(6, 5e-4, earlier), trades, since=simulate(earlier, trades)):
        parts = [
            abs(getattr(each.explain, x))
            for x in ("theta", "delta", "gamma", "vega", "skew", "smile")
        ]
        assert abs(each.explain.unexplained) < 0.1 * sum(parts)
