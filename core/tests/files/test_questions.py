"""Files that leave something open: each refusal, and the market that its advice leads to."""

import math
import re
from pathlib import Path

import pytest
from core.tests.files.samples import CURVE, MATRIX, NODES, SOFR, case, content, read, workbook

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.errors import InputError
from sabrlmm.files import OpenQuestionsError, import_trades, read_trades
from sabrlmm.market.fixings import OWN

EXAMPLES = Path(__file__).parents[3] / "examples"
EURIBOR = {"as_of": "2026-01-15", "conventions": "EUR-EURIBOR-6M"}
YEN = {"as_of": "2024-02-19", "conventions": "JPY-TONA"}
NEAR_ZERO = "tenor,df\n1Y,0.9995\n5Y,0.9975"


def discounts(slipped=None):
    rows = (
        f"{t}Y,{slipped if t == 5 and slipped else math.exp(-0.04 * t):.4f}" for t in range(1, 9)
    )
    return "\n".join(["tenor,df", *rows])


def pars(*rates, heading="type,maturity,rate (%)"):
    return "\n".join([heading, *(f"swap,{t}Y,{x}" for t, x in enumerate(rates, 3))])


def questions(*files, **options):
    with pytest.raises(OpenQuestionsError) as caught:
        read(*files, **options)
    return caught.value.questions


# The files and their options; the question and its answer; and the same market with nothing open.
OPEN = [
    (
        ["tenor,zero rate\n1Y,0.02\n5Y,0.05\n10Y,0.09"],
        {},
        "rate_units",
        "percent",
        ["tenor,zero rate\n1Y,0.02%\n5Y,0.05%\n10Y,0.09%"],
    ),
    (
        ["tenor,zero rate\n1Y,0.07\n5Y,0.08"],
        {},
        "rate_units",
        "decimal",
        ["t,zero rate\n1Y,7%\n5Y,8%"],
    ),
    (["tenor,zero rate\n1Y,7\n5Y,9"], {}, "rate_units", "bp", ["t,zero rate (bp)\n1Y,7\n5Y,9"]),
    (
        ["tenor,zero rate (decimal)\n1Y,0.31"],
        {},
        "rate_units",
        "percent",
        ["t,zero rate\n1Y,0.31%"],
    ),
    (
        [NEAR_ZERO, "date,TONA\n2024-02-16,-0.006"],
        YEN,
        "rate_units",
        "percent",
        [NEAR_ZERO, "date,TONA (%)\n2024-02-16,-0.006"],
    ),
    (
        ["expiry,tenor,vol\n1,5Y,0.01\n3,5Y,0.01\n6,5Y,0.01\n12,5Y,0.01", CURVE],
        {},
        "time_units",
        "months",
        ["expiry,tenor,vol\n1M,5Y,0.01\n3M,5Y,0.01\n6M,5Y,0.01\n1Y,5Y,0.01", CURVE],
    ),
    (["tenor,df\n90D,0.99\n720D,0.92"], SOFR, "days", "calendar", ["t,df\n90CD,0.99\n720CD,0.92"]),
    (
        ["tenor,df,zero rate (%)\n1Y,0.960789,4\n5Y,0.818731,4\n10Y,0.60732,4"],
        {},
        "curve_type",
        "zero_rates",
        ["tenor,zero rate (%)\n1Y,4\n5Y,4\n10Y,4"],
    ),
    (
        ["tenor,df,haircut\n1Y,0.96,2\n5Y,0.82,3\n30Y,0.31,3"],
        {},
        "ignore_columns",
        "haircut",
        [CURVE],
    ),
    ([workbook(curve=CURVE, scratch="a,1,2\nb,4,3")], {}, "ignore_sheets", "scratch", [CURVE]),
    (["curve,t,df\na,1,0.96\nb,1,0.95\nc,1,0.94"], {}, "curve_name", "b", ["t,df\n1,0.95"]),
    (["t,df\n1,0.96\n1,0.95"], {}, "duplicates", "last", ["t,df\n1,0.95"]),
    (["tenor,rate\n1Y,4%"], {}, "curve_type", "zero_rates", ["tenor,zero rate\n1Y,4%"]),
    (
        ["expiry,tenor,vol\n1Y,5Y,30", CURVE],
        {},
        "vol_type",
        "normal",
        ["expiry,tenor,vol\n1Y,5Y,0.003", CURVE],
    ),
    (
        ["expiry,tenor,vol (%)\n1Y,5Y,0.0095", CURVE],
        {"vol_type": "normal"},
        "vol_units",
        "decimal",
        ["expiry,tenor,vol\n1Y,5Y,0.0095", CURVE],
    ),
    (
        ["expiry,tenor,-10,ATM,10\n1Y,5Y,0.01,0.01,0.01", CURVE],
        {},
        "strike_units",
        "bp",
        ["expiry,tenor,-10bp,ATM,10bp\n1Y,5Y,0.01,0.01,0.01", CURVE],
    ),
    (
        ["expiry,tenor,ATM,-50bp\n1Y,5Y,0.01,0.005", CURVE],
        {},
        "smiles",
        "spreads",
        ["expiry,tenor,ATM,-50bp\n1Y,5Y,0.01,0.015", CURVE],
    ),
    (
        [",1M,1Y\n2Y,0.01,0.02", CURVE],
        {},
        "matrix_rows",
        "tenor",
        ["expiry,tenor,vol\n1M,2Y,0.01\n1Y,2Y,0.02", CURVE],
    ),
    (
        ["date,t,df\n03/05/2024,1,0.96"],
        {},
        "date_order",
        "month_first",
        ["date,t,df\n2024-03-05,1,0.96"],
    ),
    (
        [case("curve_history.csv")],
        {},
        "as_of",
        "2026-01-14",
        [
            "date,t,df\n"
            + "".join(
                f"2026-01-14,{x}\n" for x in ("6M,0.9805", "1Y,0.9622", "2Y,0.927", "5Y,0.8291")
            )
        ],
    ),
    (
        [pars(4, 4)],
        {"as_of": "2026-01-15"},
        "conventions",
        "CHF-SARON",
        [("saron_swaps.csv", pars(4, 4))],
    ),
]


@pytest.mark.parametrize(("files", "options", "option", "answer", "plain"), OPEN)
def test_a_question_s_answer_gives_the_market_that_was_meant(files, options, option, answer, plain):
    (asked,) = questions(*files, **options)
    assert (asked.option, answer in asked.choices) == (option, True)
    assert f"set {option}" in asked.detail
    meant = content(*plain, **options) | {"currency": None}
    assert content(*files, **options | {option: answer}) | {"currency": None} == meant
    if asked.file:
        by_file = {asked.file: {option: answer}}
        assert content(*files, **options, by_file=by_file) | {"currency": None} == meant


def test_one_refusal_has_the_questions_of_every_file():
    files = [
        ("vols.csv", "expiry,tenor,vol\n1,5Y,30\n3,5Y,30\n6,5Y,30\n12,5Y,30"),
        ("curve.csv", "tenor,rate\n1Y,0.07\n5Y,0.08"),
    ]
    assert {(each.file, each.option) for each in questions(*files)} == {
        ("vols.csv", "time_units"), ("vols.csv", "vol_type"),
        ("curve.csv", "curve_type"), ("curve.csv", "rate_units"),
    }  # fmt: skip


@pytest.mark.parametrize(
    ("wrong", "message", "mended"),
    [
        (discounts(0.8915), "row 6: forward rates", discounts()),
        (
            pars(3.26, 3.26, 3.77, 3.35, 3.41),
            "row 4: forward rates",
            pars(3.26, 3.26, 3.3, 3.35, 3.41),
        ),
        (CURVE.replace("0.82", "#DIV/0!"), "row 3: the cell holds the error", CURVE),
        (CURVE.replace("5Y", "#REF!"), "row 3: ", CURVE),
        (CURVE.replace("0.82", "#N/A"), "row 3: its value is #N/A", CURVE),
        (
            pars("3.25,3.26", "3.296,4.247", "3.34,3.35", heading="type,t,bid,ask"),
            "row 3: a bid of",
            pars(3.3, 3.3),
        ),
        (
            pars("3.25,3.26", "3.31,3.30", heading="type,t,bid,ask"),
            "row 3: a bid of",
            pars(3.3, 3.3),
        ),
        (
            pars("3.25,3.26", "3.31,", heading="type,t,bid,ask"),
            "row 3: its bid and its ask",
            pars(3.3, 3.3),
        ),
        (
            pars(4) + "\nfuture,ERH6,96.1",
            "row 3: ERH6 is a future on EUR-EURIBOR",
            pars(4) + "\nfuture,SFRH6,96.1",
        ),
        ("Curve of 2026-01-14\n" + CURVE, "dated 2026-01-14", "Curve of 2026-01-15\n" + CURVE),
        ("t,df,надбавка\n3,0.9,2", "row 1: the column", "t,df\n3,0.9"),
        ("EUR curve\n" + CURVE, "it is in EUR", "USD curve\n" + CURVE),
    ],
)
def test_what_could_change_a_value_is_refused_by_its_row(wrong, message, mended):
    with pytest.raises(InputError, match=message):
        read(wrong, **SOFR)
    assert read(mended, **SOFR).market.discount_curve.discount(3) == pytest.approx(0.895, abs=0.015)


def test_a_curve_that_looks_slipped_can_be_kept():
    assert read(discounts(0.8915), slips="keep").market.discount_curve.discount(5) == 0.8915


def test_daily_vols_are_named_whatever_the_options():
    for options in ({}, {"vol_units": "bp"}):
        with pytest.raises(InputError, match="daily vols"):
            read("expiry,1Y,5Y\n1Y,6.1,5.9", CURVE, vol_type="normal", **options)


def test_a_slipped_vol_is_named_with_its_row():
    cube = (EXAMPLES / "market/cube.csv").read_text().replace("119.37", "191.37", 1)
    (slip,) = read(("cube.csv", cube), CURVE).warnings
    assert slip.code == "slipped_quote"
    assert slip.detail.startswith("cube.csv, row 3: ")


def test_a_term_index_never_projects_on_the_overnight_curve_unasked():
    estr, euribor = case("estr_swaps.csv"), case("euribor_swaps.csv")
    (asked,) = questions(estr, **EURIBOR, curve_type="par_rates")
    assert read(estr, **EURIBOR, forward_curve=asked.choices[0]).market.forward_curve is None
    whole = '{"discount_curve": %s, "forward_curve": %s}' % (
        ('{"times": [9], "zero_rates": [0.028]}',) * 2
    )
    assert read(("m.json", whole), estr, **EURIBOR).market.forward_curve.discount(
        1
    ) == pytest.approx(math.exp(-0.028))
    assert read(estr, euribor, **EURIBOR).market.forward_curve is not None


def test_a_par_file_s_own_fixed_leg_is_used():
    text = "type,t,rate (%),day count,frequency\nswap,2Y,4,30/360,semiannual\nswap,9Y,4,ACT/360,1"
    market, span = read(text, **SOFR).market, {"start": "0D", "maturity": "2Y"}
    fixed = p.Leg(
        **span, side="payer", period="6M", day_count="30/360", coupon=p.FixedCoupon(rate=0.04)
    )
    floating = p.Leg(**span, side="receiver", period="6M", coupon=p.FloatingCoupon())
    trades = (
        p.MultiLegTrade(legs=[fixed, floating]),
        p.Swap(start="0D", maturity="9Y", side="payer", strike=0.04),
    )
    assert [each.pv for each in price(market, trades)] == pytest.approx([0, 0], abs=1e-9)


def test_a_file_s_name_gives_its_currency_and_its_conventions():
    body = read(("USD_SOFR_curve_20260115.csv", CURVE)).body
    assert (body["as_of"], body["currency"], body["conventions"]) == (
        "2026-01-15",
        "USD",
        "USD-SOFR",
    )


@pytest.mark.parametrize("gap", ["", ","])
def test_a_curve_beside_or_under_a_matrix_is_read_too(gap):
    sides = zip([*MATRIX.splitlines(), ",,"], CURVE.splitlines(), strict=True)
    beside = "\n".join(f"{left},{gap}{right}" for left, right in sides)
    for text in (beside, f"{MATRIX}\nThe curve\n{CURVE}", f"{CURVE}\n{MATRIX}"):
        assert content(workbook(all=text)) == content(text) == content(MATRIX, CURVE)
    assert content(f"{NODES}\n{CURVE}") == content(NODES, CURVE)


DOWNLOADS = {
    "CAD-CORRA": '"SERIES"\n"id","label"\n"AVG.INTWO","CORRA (%)"\n\n"OBSERVATIONS"\n'
    '"date","AVG.INTWO","CORRA_TOTAL_VOLUME","CORRA_RATE_AT_TRIM"\n"2026-01-14","3.97","31000","3.9"',
    "AUD-AONIA": "F1 MONEY MARKET\nTitle,Cash Rate Target,Interbank Overnight Cash Rate\n"
    "Frequency,Daily,Daily\nUnits,Per cent,Per cent\nPublication date,15-Jan-2026,15-Jan-2026\n"
    "Series ID,FIRMMCRTD,FIRMMCRID\n13-Jan-2026,4.1,3.96\n14-Jan-2026,4.1,3.97",
    "JPY-TONA": "Series code,FM01'STRDCLUCON\nName of time-series,Call Rate\n"
    "Unit,percent per annum\n2026/01/12,NA\n2026/01/13,3.96\n2026/01/14,3.97",
    "CHF-SARON": '"CubeId";"zirepo"\n\n"Date";"D0";"Value"\n"2026-01-14";"H0";"3.9"\n'
    '"2026-01-13";"SARON";"3.96"\n"2026-01-14";"SARON";"3.97"',
    "GBP-SONIA": "Date,Daily Sterling overnight index average (SONIA) rate [a] IUDSOIA\n"
    "14 Jan 26,3.97\n13 Jan 26,3.96",
    "EUR-ESTR": '"DATE","TIME PERIOD","Euro short-term rate - Volume-weighted trimmed mean '
    'rate (EST.B.EU000A2X2A25.WT)"\n"2026-01-13","13 Jan 2026","3.96"\n'
    '"2026-01-14","14 Jan 2026","3.97"',
    "USD-SOFR": "observation_date,SOFR\n2026-01-12,.\n2026-01-13,3.96\n2026-01-14,3.97",
}


@pytest.mark.parametrize("conventions", DOWNLOADS)
def test_a_central_bank_s_download_needs_no_option(conventions):
    market = read(DOWNLOADS[conventions], CURVE, as_of="2026-01-15", conventions=conventions).market
    assert market.history.settled(OWN, market.time("2026-01-14")) == 0.0397


@pytest.mark.parametrize(
    "text",
    [
        ",OIS spot curve,,\nMaturity,,,\nyears:,0.5,1,2\n,,,\n"
        "2026-01-14,3.8,3.7,3.64\n2026-01-15,3.8,3.7,3.6",
        "Zero-coupon yields\nDate,ZC050YR,ZC100YR,ZC200YR\n"
        "2026-01-14,.038,.037,.0364\n2026-01-15,.038,.037,.036",
    ],
    ids=["Bank of England", "Bank of Canada"],
)
def test_a_history_of_curves_gives_that_day_s(text):
    assert read(text, as_of="2026-01-15").market.discount_curve.discount(2) == pytest.approx(
        math.exp(-0.072)
    )


def test_the_layout_can_be_named():
    text = "date,rate\n2026-01-13,3.96\n2026-01-14,3.97"
    assert read(text, CURVE, **SOFR, layout="fixings").files[0].layout == "fixings"
    surface = "maturity,3,4,5\n2Y,0.01,0.01,0.01"
    assert len(read(surface, CURVE, layout="caps").market.cap_quotes) == 3


def ore_file(day, currency, terms):
    rows = [
        f"IR_SWAP/RATE/{currency}/0D/{index}/{years}Y {rate}"
        for index, rate in terms
        for years in (1, 5, 9)
    ]
    rows = ["# Normal cap vols to follow", *(f"{day} {row}" for row in rows)]
    return "\n".join([*rows, f"{day} SWAPTION/RATE_LNVOL/{currency}/1Y/5Y/ATM 0.5"])


@pytest.mark.parametrize(
    ("currency", "tenor"), [("GBP", "6M"), ("USD", "3M"), ("CHF", "6M"), ("AUD", "6M")]
)
def test_an_ore_file_s_swaptions_are_on_its_own_term_swaps(currency, tenor):
    market = read(ore_file("20160205", currency, [("1D", 0.005), (tenor, 0.009)])).market
    (swap,) = price(market, [p.Swap(start="0D", maturity="5Y", side="payer", strike=0.01)])
    assert (swap.forward, len(market.swaption_quotes)) == (pytest.approx(0.009, abs=2e-6), 1)


BOOK = "type,{},side,strike,expiry,tenor,{}\nswaption,10m,payer,4%,5,5,{}"


def trades(*cells, **options):
    return read_trades(("book.csv", BOOK.format(*cells).encode()), **options)


def test_a_book_s_unknown_column_is_mapped_or_ignored_but_never_dropped():
    with pytest.raises(OpenQuestionsError, match="negative notional") as caught:
        trades("Face", "Bought/Sold", "Sold")
    assert [each.choices for each in caught.value.questions] == [("Face",), ("Bought/Sold",)]
    options = {"columns": {"face": "notional"}, "ignore_columns": ["Bought/Sold"]}
    assert trades("Face", "Bought/Sold", "Bought", **options)[0].notional == 1e7


@pytest.mark.parametrize("heading", ["Book", "Trader name", "Counterparty", "Trade Date"])
def test_a_desk_s_usual_columns_are_harmless(heading):
    book = import_trades(("book.csv", BOOK.format("notional", heading, "x").encode()))
    assert [each.notional for each in book.trades] == [1e7]


def test_a_trade_in_another_currency_is_refused():
    with pytest.raises(InputError, match="trades/0/currency: the market is in USD"):
        price(read(NODES, CURVE, **SOFR).market, trades("notional", "Ccy", "EUR"))


def test_a_book_with_a_skipped_trade_is_not_read_in_part():
    text = (EXAMPLES / "portfolio.xml").read_text()
    other = '<Trade id="fx"><TradeType>FxForward</TradeType></Trade></Portfolio>'
    file = "book.xml", text.replace("</Portfolio>", other).encode()
    with pytest.raises(InputError, match=r"`import_trades`\. 'fx'"):
        read_trades(file)
    assert len(import_trades(file).trades) == 1


def test_the_manual_s_best_layout_needs_no_option():
    manual = (EXAMPLES.parent / "docs/market-data.md").read_text()
    imported = read(*re.findall(r"```csv\n(.*?)```", manual, re.DOTALL))
    assert (imported.body["conventions"], imported.body["as_of"]) == ("USD-SOFR", "2026-01-15")
    assert imported.market.swaption_quotes[0].vols == pytest.approx([0.0101, 0.01032, 0.01048])
    assert imported.market.swaption_quotes[0].strike_offsets == pytest.approx([0, -0.01, 0.01])
    assert imported.warnings == ()
