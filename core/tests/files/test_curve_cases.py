"""Curves and fixings in the layouts of real files."""

import io
import math

import openpyxl
import pytest
from core.tests.files.samples import CURVE, SOFR, case, content, read, workbook
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from sabrlmm.errors import InputError

EURIBOR = {"as_of": "2026-01-15", "conventions": "EUR-EURIBOR-6M", "curve_type": "par_rates"}
PAR = SOFR | {"curve_type": "par_rates"}


def quotes(*files, curve="discount_curve", **options):
    return [
        (each["type"], each["maturity"], each.get("rate", each.get("price")))
        for each in read(*files, **options).body[curve]["quotes"]
    ]


def discount(market, time):
    return float(market.discount_curve.discount(market.time(time)))


def codes(imported):
    return {each.code for each in imported.warnings}


def test_terms_run_from_spot_where_the_zero_rates_say_so():
    file = case("discounts_from_spot.csv")
    imported = read(file, as_of="2026-03-18", conventions="USD-SOFR")
    for time in (0.02, 0.04, 1, 10):
        assert -math.log(discount(imported.market, time)) / time == pytest.approx(0.04, abs=2e-5)
    assert "columns_disagree" not in codes(imported)
    with pytest.raises(InputError, match=r"row 5: .*disagree.*set as_of and conventions"):
        read(file)


@pytest.mark.parametrize(
    "text",
    [
        "t,zero rate,df\n1,4.00,0.960789\n5,4.20,0.818731",
        "t,par rate,df\n1,4.08,0.9608\n2,5,0.9231",
    ],
)
def test_two_columns_that_disagree_are_refused_by_row(text):
    with pytest.raises(InputError, match=r"row 3: .* disagree"):
        read(text)
    assert read(text, curve_type="discount_factors").market.discount_curve.discount(1) < 0.961


def test_curves_take_their_roles_from_their_names():
    files = [case("estr_swaps.csv"), case("euribor_swaps.csv")]
    three = ("euribor_3m.csv", files[1][1].replace(b"0.03", b"0.02"))
    assert quotes(*files, **EURIBOR)[1] == ("ois", "5Y", 0.028)
    assert quotes(*files, curve="forward_curve", **EURIBOR)[1] == ("swap", "5Y", 0.03)
    assert list(read(*files, three, **EURIBOR).market.index_curves) == ["EUR-EURIBOR-3M"]
    side_by_side = "Term,ESTR,Euribor 6M\n1y,3,3.2\n5y,2.8,3\n10y,2.9,3.1"
    assert content(side_by_side, **EURIBOR, currency="EUR") == content(*files, **EURIBOR)
    assert content(*files, as_of="2026-01-15") == content(*files, **EURIBOR)
    with pytest.raises(InputError, match="set conventions to EUR-EURIBOR-6M"):
        read(files[1], **EURIBOR | {"conventions": "EUR-ESTR"})


def test_a_workbook_on_the_1904_system_keeps_its_own_epoch():
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    for row in (("date", "discount factor"), (44940, 0.96), (45305, 0.92)):
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    assert discount(read(buffer.getvalue(), **SOFR).market, "2027-01-15") == pytest.approx(0.96)


def test_mids_deposits_and_rounded_years():
    assert [x[2] for x in quotes(case("bid_ask.csv"), **PAR)] == [0.04015, 0.03885, 0.03955]
    assert [x[:2] for x in quotes(case("libor_row.csv"), **SOFR)] == [
        ("deposit", "6M"), ("swap", "1Y"), ("swap", "5Y"),
    ]  # fmt: skip
    assert [x[1] for x in quotes(case("rounded_years.csv"), **SOFR)] == [
        "1W",
        "1M",
        "4M",
        "1Y",
        "10Y",
    ]
    assert "0.019 was read as 1W" in read(case("rounded_years.csv"), **SOFR).files[0].notes


def test_a_vendors_curve_with_units_apart_and_futures_by_code():
    text = (
        "Term,Unit,Ticker,Bid,Ask,Rate Type,Daycount\n1,DY,SOFRRATE,4.05,4.05,Cash Rates,ACT/360\n"
        "20260617,ACTDATE,SFRH6,96.09,96.11,Contiguous Futures,ACT/360\n"
        "2,YR,USOSFR2,3.79,3.81,Swap Rates,30/360\n"
    )
    assert quotes(text, **SOFR) == [
        ("deposit", "1D", 0.0405), ("future", "2026-06-17", 96.1), ("swap", "2Y", 0.038),
    ]  # fmt: skip
    assert read(text, **SOFR).body["discount_curve"]["quotes"][2]["fixed_day_count"] == "30/360"


def test_futures_codes_have_their_contracts_dates():
    market = read(case("futures_codes.csv"), **SOFR).market
    assert discount(market, "2026-09-16") == pytest.approx(0.9737)
    assert discount(market, "2026-12-16") == pytest.approx(0.96425)
    assert quotes(case("futures_codes.csv"), **PAR)[1] == ("future", "2026-09-16", 96.05)
    for text in ("code,price\nSFRM6,96.05", "type,maturity,price\nfuture,Jun-26,96.05"):
        assert quotes(text, **SOFR) == [("future", "2026-09-16", 96.05)]


def test_dates_beside_days_and_a_dataframes_columns():
    for options in (SOFR, {}):
        market = read(case("payment_date.csv"), **options).market
        assert (str(market.as_of), discount(market, 1.0)) == ("2026-01-15", pytest.approx(0.9631))
    assert content(case("pandas_curve.csv"))["discount_curve"] == {
        "times": [0.5, 1, 5],
        "discount_factors": [0.9809, 0.9631, 0.8329],
    }


def test_a_history_of_curves_gives_the_day_asked_for():
    expected = {"times": [0.5, 1, 2, 5], "discount_factors": [0.9806, 0.9624, 0.9273, 0.8297]}
    assert content(case("curve_history.csv"), as_of="2026-01-15")["discount_curve"] == expected
    with pytest.raises(InputError, match="set as_of"):
        read(case("curve_history.csv"))
    swaps = "Date,SOFR 1Y,SOFR 5Y\n01/14/2026,3.9,3.7\n01/15/2026,3.8,3.6"
    assert quotes(swaps, **PAR) == [("swap", "1Y", 0.038), ("swap", "5Y", 0.036)]


def test_swaps_of_a_few_days_that_end_within_a_payment_lag():
    text = "tenor,ois rate\n1D,4.05\n2D,4.06\n3D,4.06\n1W,4.07\n1Y,3.9"
    market = read(text, **SOFR).market
    assert market.forward(market.swap_schedule("0D", "2D")) == pytest.approx(0.0406, abs=1e-10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1Y,0.04\n5Y,0.038\n10Y,0.39\n30Y,0.04", "row 4: the 10Y swap at 39% .* the 5Y swap"),
        ("10Y,0.45\n1Y,0.04\n5Y,0.038", "row 2: the 10Y swap at 45%"),
    ],
)
def test_a_bootstrap_that_fails_names_the_quote(text, message):
    with pytest.raises(InputError, match=message):
        read(f"tenor,par rate\n{text}", **SOFR, rate_units="decimal")


def test_ores_short_swaps_start_today():
    market = read(case("ore_short_ois.txt")).market
    assert discount(market, "2024-04-08") == pytest.approx(1 / (1 + 0.031 * 3 / 360), abs=1e-12)
    assert discount(market, "2024-04-09") == pytest.approx(1 / (1 + 0.0311 * 4 / 360), abs=1e-12)


def test_ores_zero_curve():
    assert content(case("ore_zero_curve.txt"))["discount_curve"]["zero_rates"] == [0.031, 0.027]


EUR = "\n".join(
    f"20260115 {line}"
    for line in """IR_SWAP/RATE/EUR/2D/1D/10Y 0.024
IR_SWAP/RATE/EUR/2D/3M/10Y 0.025
BASIS_SWAP/BASIS_SPREAD/3M/6M/EUR/10Y 0.001
ZERO/RATE/EUR/BANK_EUR_LEND/A365/10Y 0.05
CAPFLOOR/RATE_SLNVOL/EUR/5Y/6M/0/0/0.03 0.2
CAPFLOOR/RATE_SLNVOL/EUR/5Y/6M/1/1/0 0.21
CAPFLOOR/RATE_SLNVOL/EUR/1Y/3M/0/0/0.03 0.2
CAPFLOOR/SHIFT/EUR/6M 0.02
CORRELATION/RATE/EUR-CMS-2Y/EUR-CMS-10Y/1Y/ATM 0.8""".splitlines()
)


def test_ores_basis_swaps_caps_and_correlations():
    market = content(EUR)
    assert market["forward_curve"]["quotes"][0]["rate"] == 0.026
    assert list(market["index_curves"]) == ["EUR-EURIBOR-3M"]
    assert [(q.get("strike"), q["shift"]) for q in market["cap_quotes"]] == [
        (None, 0.02),
        (0.03, 0.02),
    ]
    assert market["cms_spread_quotes"] == [
        {"expiry": "1Y", "long_tenor": "10Y", "short_tenor": "2Y", "correlation": 0.8}
    ]
    faulty = read(EUR.replace("0/0/0.03 0.2", "0/0/3 0.2"))
    assert (faulty.market.cap_quotes, "part_not_read" in codes(faulty)) == ((), True)


@pytest.mark.parametrize(
    "file",
    [
        case("overnight_history.csv"),
        "2026-01-13,USD-SOFR,0.0407\n2026-01-14,USD-SOFR,0.0405\n2026-01-14,EQ-SPX,6000",
        "observation_date,SOFR\n2026-01-12,\n2026-01-13,4.07\n2026-01-14,4.05\n2026-01-16,4",
        "Date,SOFR Index,SOFR,EFFR\n13 Jan 26,1.2,4.07,4.1\n14 Jan 26,1.2,4.05,4.1",
        "Effective Date,Rate Type,Rate (%),SOFR Index\n01/14/2026,SOFR,4.05,\n01/14/2026,TGCR,4,\n"
        "01/14/2026,SOFRAI,,1.2\n01/13/2026,SOFR,4.07,",
        ("sofr.csv", "Date,Rate\n2026-01-13,4.07\n2026-01-14,4.05"),
        ("sofr.csv", "2026-01-13,4.07\n2026-01-14,4.05"),
        '{"refRates": [{"effectiveDate": "2026-01-14", "type": "SOFR", "percentRate": 4.05},'
        '{"effectiveDate": "2026-01-13", "type": "SOFR", "percentRate": 4.07}]}',
        workbook(Results=case("overnight_history.csv")[1].decode()),
    ],
)
def test_histories_of_an_overnight_rate(file):
    fixings = content(file, CURVE, **SOFR)["fixings"]
    own = {each["date"]: each["rate"] for each in fixings if "index" not in each}
    assert own == {"2026-01-13": 0.0407, "2026-01-14": 0.0405}


def test_fixings_keep_their_indices_and_leave_other_currencies():
    fixings = content(case("ore_fixings.csv"), CURVE, **SOFR)["fixings"]
    assert [(each.get("index"), each["rate"]) for each in fixings] == [
        (None, 0.0407), ("USD-FEDFUNDS", 0.0411), (None, 0.0405),
    ]  # fmt: skip
    history = ("euribor.csv", "Date,3M,6M\n2026-01-13,3.9,4.0\n2026-01-14,3.8,4.1")
    fixings = content(history, CURVE, as_of="2026-01-15", conventions="EUR-EURIBOR-6M")["fixings"]
    assert [each.get("index") for each in fixings] == ["EUR-EURIBOR-3M", None] * 2


def test_near_zero_a_fixing_in_per_cent_is_not_taken_for_a_decimal():
    imported = read("date,SOFR\n2026-01-13,0.05\n2026-01-14,0.05", "t,df\n1,0.9995", **SOFR)
    assert imported.market.fixings[0].rate == 0.0005
