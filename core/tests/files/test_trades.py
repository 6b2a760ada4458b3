import json

import pytest
from core.tests.files.samples import case, workbook
from hypothesis import given, strategies as st

from sabrlmm import products as p
from sabrlmm.errors import InputError
from sabrlmm.files import FileWarning, import_trades, read_trades

TABLE = """Book one
id,type,notional,start,maturity,side,coupon.type,coupon.strike,coupon.floor,target.level
Tarn,structured_swap,2500000,2026-03-16,10Y,Receiver,inverse_floating,8.5%,null,15%
"""
TERMS = {
    "id": "Tarn",
    "notional": 2.5e6,
    "start": "2026-03-16",
    "maturity": "10Y",
    "side": "receiver",
}
JSON = TERMS | {
    "type": "structured_swap",
    "coupon": {"type": "inverse_floating", "strike": 0.085, "floor": None},
    "target": {"level": 0.15},
}
SWAPTION = "type,side,expiry,tenor,strike,notional\nswaption,payer,2Y,5Y,{},{}"


def imported(data):
    return import_trades(("book", data.encode() if isinstance(data, str) else data))


@pytest.mark.parametrize(
    "data",
    [
        TABLE,
        TABLE.replace(",", ";").replace("8.5%", "850 bp").encode("utf-16"),
        TABLE.replace("strike", "strike (%)").replace("8.5%", "8.5"),
        TABLE.replace("notional", "Notional (mm)").replace("2500000", "2.5"),
        workbook(Notes="Made up", Trades=TABLE),
        json.dumps(JSON),
        json.dumps([JSON]).encode("utf-8-sig"),
        json.dumps({"trades": [JSON]}),
    ],
    ids=["csv", "utf-16", "units", "millions", "xlsx", "a trade", "a list", "a request"],
)
def test_every_form_gives_the_same_trades(data):
    coupon = p.InverseFloatingCoupon(strike=0.085, floor=None)
    assert imported(data).trades == (
        p.StructuredSwap(**TERMS, coupon=coupon, target=p.Target(level=0.15)),
    )


@pytest.mark.parametrize(
    "text",
    ["2.5m", "2500K", "2.5 mm", "2.5e6", '"2,500,000.00"', "2 500 000", "2'500'000", '"$2,500,000"',
     "2.500.000", '"2.500.000,00"', '"2,500k"'],
)  # fmt: skip
def test_amounts_as_people_type_them(text):
    assert imported(SWAPTION.format("4%", text)).trades[0].notional == 2.5e6


@pytest.mark.parametrize(
    ("text", "offset"), [("ATM", 0), ("ATM+50", 0.005), ("atm - 0.5%", -0.005)]
)
def test_strikes_from_the_money(text, offset):
    (trade,) = imported(SWAPTION.format(text, "(1m)")).trades
    assert (trade.strike, trade.strike_offset, trade.notional) == (None, offset, -1e6)


def test_a_list_in_every_row_does_not_make_bars_the_separator():
    table = "type,start,maturity,side,notional,coupon.type,coupon.rate\n"
    (trade,) = imported(table + "structured_swap,0,3,payer,3m|2m|1m,fixed,4%").trades
    assert trade.notional == (3e6, 2e6, 1e6)


def test_serial_dates_extra_columns_and_totals():
    assert read_trades(case("trades_serial_date.csv"))[0].expiry == "2028-01-15"
    for name, note in (("extra_column", "'book'"), ("total_row", "row 3 is a total")):
        with pytest.warns(FileWarning, match=note):
            (trade,) = read_trades(case(f"trades_{name}.csv"))
        assert trade.notional == 10_000_000


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (case("trades_blank_notional.csv")[1], "row 3: `notional`: is empty"),
        (case("trades_formulas.xlsx")[1], "sheet 'Sheet': the formulas in C2, H2, I2"),
        (case("trades_bare_strike.csv")[1], r"row 2: `strike`: 0.75 would be 75%.* 0.75% or"),
        ("id,kind\na,swap", "headed `type`"),
        ("type,strike,strike\nswap,1,2", "row 1: two columns"),
        ("type,strike\nswap,4,5", "row 2: '5' is in a column with no heading"),
        ("type;notional\nswap;1.000", "row 2: `notional`: '1.000' could be 1000 or 1.000"),
        ("type,coupon,coupon.rate\nswap,fixed,1", "row 2: give `coupon` by its fields"),
        ("type,start\nswap,03/05/2026", "set date_order"),
        ("type,notionl\nswap,5m", "did you mean `notional`"),
        ("type,Buy Sell\nswap,sell", "may change its value"),
        ("type,side\nswap,up\nswop,payer", "row 2: `side`: must be payer.* Row 3: `type`"),
        (json.dumps(JSON | {"notional": "1"}), "trades/0/notional: must be a number"),
        ("[{", "not JSON"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_fault_is_named(data, message):
    with pytest.raises(InputError, match=message):
        imported(data)


@given(
    st.sampled_from([TABLE, json.dumps(JSON)]),
    st.integers(0, 250),
    st.text(',;."\n{[%-1a|', max_size=6),
)
def test_an_edited_file_gives_trades_or_a_clear_error(sample, place, text):
    try:
        outcome = imported(sample[:place] + text + sample[place:]).trades
    except InputError as error:
        outcome = error.detail
    assert outcome.startswith("book") if isinstance(outcome, str) else all(outcome)
