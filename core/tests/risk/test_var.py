"""Histories, and value at risk against hand calculations and full repricing."""

from dataclasses import replace

import numpy as np
import pytest

from sabrlmm import products as p
from sabrlmm.calibration import calibrate
from sabrlmm.errors import InputError
from sabrlmm.files import FileWarning, OpenQuestionsError, read_history
from sabrlmm.market import Curve, History, Market, SwaptionQuote
from sabrlmm.model import Grid
from sabrlmm.risk import Scenario
from sabrlmm.simulation import Simulation, simulate

TENORS = [1.0, 2.0, 5.0, 10.0]
DAYS = np.busday_offset("2024-01-02", np.arange(201)).tolist()
SAME = np.exp(-0.2 * np.abs(np.log(np.divide.outer(TENORS, TENORS))))
RATES = 0.04 + 6e-4 * np.random.default_rng(1).multivariate_normal([0] * 4, SAME, 201).cumsum(0)
HISTORY = History(dates=DAYS, tenors=TENORS, zero_rates=RATES)
BERMUDAN = p.BermudanSwaption(first_exercise=1, maturity=8, side="payer", strike=0.04, notional=1e4)
DRAWS = Simulation(paths=32768)


def market(shifts=0.0):
    quotes = [
        SwaptionQuote(
            expiry=e,
            tenor=t,
            vol_type="normal",
            strike_offsets=(-0.01, 0.0, 0.01),
            vols=(0.0101, 0.01, 0.0105),
        )
        for e in (1, 2, 3, 5)
        for t in (1, 2, 3, 5)
    ]
    curve = Curve.from_zero_rates(TENORS, np.full(4, 0.04) + shifts)
    return Market(discount_curve=curve, swaption_quotes=quotes, currency="USD")


@pytest.fixture(scope="module")
def model():
    return calibrate(market(), Grid.regular(10))


def test_var_of_bonds_is_the_hand_calculation(model):
    bonds = [
        p.ZeroBond(maturity=5, notional=1e6, tags={"desk": "a"}),
        p.ZeroBond(maturity=2, notional=-2e6, tags={"desk": "b"}),
    ]
    result = simulate(model, bonds, var={"history": HISTORY, "quantile": 0.975}, group_by=["desk"])
    moves = np.diff(RATES, axis=0)
    long = 1e6 * np.exp(-0.2) * np.expm1(-5 * moves[:, 2])
    short = -2e6 * np.exp(-0.08) * np.expm1(-2 * moves[:, 1])
    owners = (*result, *result.groups, result.book, result)
    for owner, pnl in zip(owners, (long, short) * 2 + (long + short,) * 2, strict=True):
        assert [day.value for day in owner.var.pnl] == pytest.approx(pnl, abs=1e-6)
        assert owner.var.value == pytest.approx(-np.sort(pnl)[4])
        assert owner.var.expected_shortfall == pytest.approx(-np.sort(pnl)[:5].mean())
    assert [day.date for day in result.var.pnl] == DAYS[1:]
    assert not result.warnings


def test_a_bermudans_worst_days_are_those_of_a_new_calibration(model):
    result = simulate(model, [BERMUDAN], DRAWS, var={"history": HISTORY})
    assert "var_without_vols" in {each.code for each in result.warnings}
    for day in sorted(result.var.pnl, key=lambda each: each.value)[:2]:
        k = DAYS.index(day.date)
        moved = calibrate(market(RATES[k] - RATES[k - 1]), model.grid, shift=model.shift)
        change = simulate(moved, [BERMUDAN], DRAWS)[0].pv - result[0].pv
        assert day.value == pytest.approx(change, rel=0.03)


def test_vols_move_as_in_a_scenario(model):
    vols = np.array([[0.01] * 2, [0.0103] * 2, [0.0098] * 2])
    history = History(
        dates=DAYS[:3],
        tenors=[5.0],
        zero_rates=[[0.04], [0.041], [0.041]],
        nodes=[(1, 5), (5, 5)],
        normal_vols=vols,
    )
    scenarios = [Scenario(curve_shift=0.001, vol_shift=3e-4), Scenario(vol_shift=-5e-4)]
    result = simulate(model, [BERMUDAN], DRAWS, var={"history": history}, scenarios=scenarios)
    expected = [each.change for each in result[0].scenarios]
    assert [day.value for day in result.var.pnl] == pytest.approx(expected, rel=0.03)
    assert {each.code for each in result.warnings} == {"var_few_days"}


def test_a_freak_day_stops_nothing(model):
    rates = np.column_stack((np.where(np.arange(201) == 50, 0.14, 0.04), RATES))
    history = History(dates=DAYS, tenors=[0.04, *TENORS], zero_rates=rates)
    calm, freak = (
        simulate(model, [BERMUDAN], DRAWS, var={"history": x}).var for x in (HISTORY, history)
    )
    assert freak.value == pytest.approx(calm.value, rel=0.03)


@pytest.mark.parametrize(
    ("terms", "field"),
    [
        ({"history": HISTORY, "quantile": 99}, ("var", "quantile")),
        ({"history": HISTORY, "days": 500}, ("var", "days")),
        ({"history": replace(HISTORY, currency="EUR")}, ("var",)),
        ({}, ("var", "history")),
    ],
)
def test_what_is_refused(model, terms, field):
    with pytest.raises(InputError) as caught:
        simulate(model, [BERMUDAN], var=terms)
    assert caught.value.field == field


def table(rates=RATES, title="Zero rates in %, continuous", days=DAYS):
    rows = (
        f"{day}," + ",".join(f"{100 * x:.6f}" for x in row)
        for day, row in zip(days, rates, strict=True)
    )
    return "history.csv", "\n".join([title, "Date,1Y,2Y,5Y,10Y", *rows]).encode()


def test_a_file_is_read_however_it_is_saved():
    name, data = table()
    assert read_history((name, data)).zero_rates == pytest.approx(RATES, abs=1e-8)
    title, header, *rows = data.decode().splitlines()
    german = "\r\n".join(
        [title, *(x.replace(",", ";").replace(".", ",") for x in (header, *rows[::-1]))]
    )
    halves = [table(RATES[part], days=DAYS[part]) for part in (slice(90, None), slice(100))]
    for files in ([(name, german.encode("utf-16"))], halves):
        assert read_history(*files).to_dict() == read_history((name, data)).to_dict()


def test_flat_par_rates_are_annual_zero_rates():
    flat = np.repeat(RATES[:, :1], 4, axis=1)
    history = read_history(table(flat, "Par swap rates (%)"))
    assert history.zero_rates == pytest.approx(np.log1p(flat), abs=1e-8)


def test_an_open_kind_of_rate_and_a_slip_are_asked_about():
    slipped = RATES.copy()
    slipped[7, 2] += 0.1
    for file, option in ((table(title="Rates"), "curve_type"), (table(slipped), "slips")):
        with pytest.raises(OpenQuestionsError) as caught:
            read_history(file)
        assert [each.option for each in caught.value.questions] == [option]


def test_a_gap_makes_no_move_and_a_hole_follows_its_neighbours():
    rates = np.delete(RATES, np.s_[20:40], axis=0)
    rates[3, 1] = np.nan
    with pytest.warns(FileWarning) as caught:
        moves = read_history(table(rates, days=DAYS[:20] + DAYS[40:])).moves
    assert len(caught) == 2
    assert DAYS[40] not in moves.dates
    assert moves.zero_rates[2, 1] == pytest.approx(moves.zero_rates[2] @ [0.75, 0, 0.25, 0])


def test_correlations_are_those_of_forward_swap_rates():
    def swap_rates(start, years):
        times = start + np.arange(years + 1)
        bonds = np.exp(-times * np.array([np.interp(times, TENORS, row) for row in RATES]))
        return np.diff((bonds[:, 0] - bonds[:, -1]) / bonds[:, 1:].sum(axis=1))

    long, short = (
        np.concatenate([swap_rates(s, x) for s in np.arange(0.05, 2, 0.1)]) for x in (10, 2)
    )
    quotes = {each.expiry: each for each in HISTORY.correlations()}
    assert quotes["2Y"].correlation == pytest.approx(np.corrcoef(long, short)[0, 1], abs=0.005)
