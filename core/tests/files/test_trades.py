import json

import pytest
from core.tests.files.samples import workbook
from hypothesis import given
from hypothesis import strategies as st
from sabrlmm_service.importers.trades import read_request

from sabrlmm.errors import InputError

TABLE = """Book one
id,type,notional,start,maturity,side,coupon.type,coupon.strike,coupon.floor,target.guaranteed
Tarn,structured_swap,2500000,2026-03-16,10Y,Receiver,inverse_floating,8.5%,null,TRUE
"""
TRADE = {
    "id": "Tarn",
    "type": "structured_swap",
    "notional": 2_500_000,
    "start": "2026-03-16",
    "maturity": "10y",
    "side": "receiver",
    "coupon": {"type": "inverse_floating", "strike": 0.085, "floor": None},
    "target": {"guaranteed": True},
}


@pytest.mark.parametrize(
    "data",
    [
        TABLE.encode(),
        TABLE.replace(",", ";").replace("8.5%", "850 bp").encode("utf-16"),
        workbook(Trades=TABLE),
        json.dumps(TRADE).encode(),
        json.dumps([TRADE]).encode("utf-8-sig"),
        json.dumps({"trades": [TRADE]}).encode(),
    ],
    ids=["csv", "utf-16", "xlsx", "a trade", "a list", "a request"],
)
def test_every_form_gives_the_same_trades(data):
    assert read_request("book", data).request == {"trades": [TRADE]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,kind\na,swap", "headed `type`"),
        ("type,strike,strike\nswap,1,2", "row 1: two columns"),
        ("type,strike\nswap,4,5", "row 2: '5' is in a column with no heading"),
        ("type;notional\nswap;1.000", "row 2: write the notional"),
        ("type,coupon,coupon.rate\nswap,fixed,1", "row 2: give `coupon` by its fields"),
        ("type,start\nswap,03/05/2026", "row 2: .*YYYY-MM-DD"),
        ("[{", "not JSON"),
    ],
)
def test_a_fault_is_named(text, message):
    with pytest.raises(InputError, match=message):
        read_request("book", text.encode())


@given(st.integers(0, len(TABLE)), st.text(',;."\n{[%-1a', max_size=6))
def test_an_edited_table_gives_trades_or_a_clear_error(place, text):
    try:
        outcome = read_request("book", (TABLE[:place] + text + TABLE[place:]).encode()).request[
            "trades"
        ]
    except InputError as error:
        outcome = error.detail
    assert outcome.startswith("book") if isinstance(outcome, str) else all(outcome)
