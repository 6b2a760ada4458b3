"""ORE's portfolio XML: its own trades against its own values, and what must be refused."""

import pytest
from benchmarks.ore_draws import Draws
from benchmarks.ore_reading import market_of
from benchmarks.portfolios import read_folder, rows, same_dates

from sabrlmm.analytic import price
from sabrlmm.errors import InputError
from sabrlmm.files import import_trades

LEG = """<LegData><LegType>Fixed</LegType><Payer>false</Payer><Currency>EUR</Currency>
<Notionals><Notional>1000000</Notional></Notionals><DayCounter>30/360</DayCounter>
<ScheduleData><Rules><StartDate>2026-03-12</StartDate><EndDate>2029-03-12</EndDate>
<Tenor>1Y</Tenor><Calendar>TARGET</Calendar></Rules></ScheduleData>
<FixedLegData><Rates><Rate>0.03</Rate></Rates></FixedLegData></LegData>"""
TRADE = f'<Trade id="a"><TradeType>Swap</TradeType><SwapData>{LEG}</SwapData></Trade>'
# ORE gives a caplet that straddles one of its vol pillars the later pillar's vol.
FURTHER = {"usd_sofr_cap_amortising": 4.0}


@pytest.mark.parametrize("currency", ["eur", "usd"])
def test_ores_trades_have_ores_dates_and_values(shared_file, currency):
    market, trades, skipped, values = read_folder(shared_file(f"portfolios/{currency}"))
    assert len(skipped) <= 4
    assert len(trades) >= 8
    for name, result in zip(trades, price(market, [*trades.values()], flows=True), strict=True):
        theirs = values[name]
        assert same_dates(result.flows, theirs.get("flows", [])) is not False, name
        if theirs["kind"] == "model":
            continue
        npv, bp = float(theirs["npv"]), 1e-4 * float(theirs["notional"])
        allowed = (0.25 if "averag" in name.lower() else 0.05) * bp
        if name == "OIS":  # each rate is paid a period late, and ORE gives that no convexity
            npv, allowed = npv - 0.5 * bp, 0.1 * bp
        if theirs["kind"] == "european":
            allowed = max(FURTHER.get(name, 1.0) * bp, 0.02 * abs(npv))
        assert abs(result.pv - npv) < allowed, name


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("<Payer>", "<Indexings><Indexing>1</Indexing></Indexings><Payer>", "<Indexings>"),
        ("<Rate>", '<Rate unit="percent">', "attribute unit"),
        (">Swap<", ">FlexiSwap<", "FlexiSwap"),
        (">TARGET<", ">Atlantis<", "Atlantis"),
        (">0.03<", ">3%<", "not a number"),
        ("2029-03-12", "2029-02-30", "not a date"),
    ],
)
def test_a_trade_that_is_not_understood_is_skipped_by_name_and_the_rest_are_read(old, new, named):
    odd = TRADE.replace(old, new).replace('id="a"', 'id="odd"')
    portfolio = import_trades(("book.xml", f"<Portfolio>{odd}{TRADE}</Portfolio>".encode()))
    assert [trade.id for trade in portfolio.trades] == ["a"]
    (skipped,) = portfolio.skipped
    assert skipped.id == "odd"
    assert named in skipped.detail


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f'<!DOCTYPE p [<!ENTITY e "x">]><Portfolio>{TRADE}</Portfolio>', "DTD"),
        (f"<!DOCTYPE Portfolio><Portfolio>{TRADE}</Portfolio>", "DTD"),
        (f"<Portfolio>{TRADE}", "well-formed"),
        ("<Conventions><Swap>1</Swap></Conventions>", "<Portfolio>"),
    ],
)
def test_a_file_that_is_not_a_plain_portfolio_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        import_trades(("book.xml", text.encode()))


def test_each_awkward_trade_has_ores_value_or_is_skipped_by_name(shared_file):
    book = import_trades(shared_file("faults/ore_trades.xml"))
    values = {row["id"]: float(row["ore"]) for row in rows(shared_file("faults/ore_values.csv"))}
    assert {each.id for each in book.skipped} == {
        "env_discount_curve", "isma_dates", "cal_libor", "f_cal", "cashflow_only", "paydata",
    }  # fmt: skip
    for trade in (each for each in book.trades if len(each.right.dates if each.right else ()) < 2):
        market, more = (market_of(trade.currency, scale) for scale in (1.0, 1.1))
        (result,), (moved,) = price(market, [trade]), price(more, [trade])
        allowed = 1.0 if moved.pv == result.pv else 500 + abs(moved.pv - result.pv)
        assert result.pv == pytest.approx(values[trade.id], abs=allowed), trade.id
    noted = " ".join(each.detail for each in book.warnings if each.code == "ore_reading")
    for name in ("no_payer", "exch_empty", "dates_no_convention", "neg_gear_floor", "swpt_notice"):
        assert repr(name) in noted


def test_nearly_every_random_trade_is_read():
    draws = Draws(0)
    book = import_trades(
        ("a.xml", f"<Portfolio>{''.join(map(draws.trade, range(150)))}</Portfolio>".encode())
    )
    assert len(book.trades) >= 147


def dated_leg(kind, data, tenor, start="2025-03-12", payer="false", day_count="A360"):
    return (
        f"<LegData><LegType>{kind}</LegType><Payer>{payer}</Payer><Currency>EUR</Currency>"
        f"<Notionals><Notional>10000</Notional></Notionals><DayCounter>{day_count}</DayCounter>"
        f"<PaymentConvention>MF</PaymentConvention><ScheduleData><Rules><StartDate>{start}</StartDate>"
        f"<EndDate>2030-03-12</EndDate><Tenor>{tenor}</Tenor><Calendar>TARGET</Calendar>"
        f"<Rule>Backward</Rule></Rules></ScheduleData><{kind}LegData>{data}</{kind}LegData></LegData>"
    )


def read_one(kind, body):
    text = f'<Trade id="a"><TradeType>{kind}</TradeType><{kind}Data>{body}</{kind}Data></Trade>'
    portfolio = import_trades(("book.xml", f"<Portfolio>{text}{TRADE}</Portfolio>".encode()))
    return portfolio.skipped[0].detail if portfolio.skipped else portfolio.trades[0]


def fixed_leg(rate, payer="false"):
    return dated_leg(
        "Fixed", f"<Rates><Rate>{rate}</Rate></Rates>", "1Y", payer=payer, day_count="30/360"
    )


SUB = (
    "<Index>EUR-EURIBOR-3M</Index><Spreads><Spread>0.02</Spread></Spreads>"
    "<HasSubPeriods>true</HasSubPeriods>"
)
SIX = "<Index>EUR-EURIBOR-6M</Index>"
STUB = (
    "<FrontStubInterpolation><ShortIndex>EUR-EURIBOR-3M</ShortIndex>"
    "<LongIndex>EUR-EURIBOR-6M</LongIndex></FrontStubInterpolation>"
)
OPTION = (
    "<OptionData><LongShort>Long</LongShort><Style>{}</Style><MidCouponExercise>true"
    "</MidCouponExercise><ExerciseDates><ExerciseDate>2026-07-15</ExerciseDate>{}</ExerciseDates></OptionData>"
    f"{fixed_leg(0.025, 'true')}{dated_leg('Floating', SIX, '6M')}"
)
BOND = f"<SecurityId>X</SecurityId><SettlementDays>2</SettlementDays>{fixed_leg(0.03)}"


@pytest.mark.parametrize(
    ("kind", "body", "theirs", "within"),
    [
        ("Swap", dated_leg("Floating", SUB, "1Y"), 1961.654, 0.05),
        (
            "Swap",
            dated_leg("Floating", f"{SUB}<IncludeSpread>true</IncludeSpread>", "1Y"),
            1984.330,
            0.05,
        ),
        ("Swap", dated_leg("Floating", SIX + STUB, "6M", "2025-05-02"), 996.839, 0.05),
        ("Swaption", OPTION.format("European", ""), 79.12, 0.5),
        ("Bond", BOND, 10433.273, 0.05),
    ],
    ids=["compounded", "straight", "stub", "mid-coupon", "bond"],
)
def test_sub_periods_stubs_and_bonds_have_the_values_of_ore_1_8_17(
    shared_file, kind, body, theirs, within
):
    shared_file("portfolios/eur")
    assert price(market_of("EUR", 1.0), [read_one(kind, body)])[0].pv == pytest.approx(
        theirs, abs=within
    )


def test_american_rights_callable_bonds_and_ranges_are_read():
    american = OPTION.format("American", "<ExerciseDate>2028-03-12</ExerciseDate>")
    for kind, mid_period in (("Swaption", "stub"), ("CallableSwap", "accrued")):
        right = read_one(kind, american).right
        assert (right.period, right.mid_period, str(right.last_date)) == (
            "1D",
            mid_period,
            "2028-03-12",
        )
    call = (
        "<CallData><Styles><Style>Bermudan</Style></Styles><ScheduleData><Dates><Dates>"
        "<Date>2026-07-15</Date><Date>2027-07-15</Date></Dates></Dates></ScheduleData>"
        "<Prices><Price>1.02</Price><Price>1</Price></Prices></CallData>"
    )
    bond = read_one("CallableBond", f"<BondData>{BOND}</BondData>{call}")
    assert (bond.right.holder, bond.right.price, bond.settlement_days) == (
        "counterparty",
        (1.02, 1),
        2,
    )
    assert "discount_spread" in read_one("Bond", f"<CreditCurveId>A</CreditCurveId>{BOND}")
    data = f"<FloatingLegData>{SIX}</FloatingLegData>"
    data += "<UpperBounds><UpperBound>0.03</UpperBound></UpperBounds>"
    coupon = read_one("Swap", dated_leg("RangeAccrual", data, "6M")).legs[0].coupon
    assert (coupon.pays, coupon.upper) == ("1.0 * eur_euribor_6m + 0.0", 0.03)
