"""Whatever is done to a portfolio's XML or to a label, there is a price or a clear error."""

import datetime
import math
import xml.etree.ElementTree as ET
from pathlib import Path

from hypothesis import given, settings, strategies as st

from sabrlmm import products as p
from sabrlmm.analytic import price
from sabrlmm.errors import InputError
from sabrlmm.files import import_trades
from sabrlmm.market import Conventions, Curve, Market
from sabrlmm.products.sizes import size_of

PORTFOLIO = (Path(__file__).resolve().parents[3] / "examples/portfolio.xml").read_text()
MARKET = Market(
    as_of=datetime.date(2026, 1, 15),
    conventions=Conventions.named("USD-SOFR"),
    discount_curve=Curve.flat(0.03),
)
ODD = [
    *("", " ", "0", "-1", "1e400", "nan", "1e-300", "9" * 30, "true", "0D", "-3M", "999999Y", "1D"),
    *(
        "0001-01-01",
        "9999-12-31",
        "2026-02-30",
        "19000101",
        "2199-12-31",
        "Y",
        "1Y" * 20,
        "\u0663M",
    ),
]


def outcome(make_trades):
    """The field at fault, or else whether each trade has a finite price or says why not."""
    try:
        trades = make_trades()
        for trade in trades:
            size_of(trade, MARKET)
        results = price(MARKET, trades, flows=True)
    except InputError as error:
        return error.field or error.detail
    return all(each.error or math.isfinite(each.pv) for each in results)


@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(st.integers(0, 999), st.sampled_from([*ODD, "drop", "double", "swap"])),
        min_size=1,
        max_size=3,
    )
)
def test_edited_xml(edits):
    root = ET.fromstring(PORTFOLIO)
    for place, edit in edits:
        if not (pairs := [(parent, child) for parent in root.iter() for child in parent]):
            break
        (parent, child), (_, other) = pairs[place % len(pairs)], pairs[place * 7 % len(pairs)]
        if edit == "drop":
            parent.remove(child)
        elif edit == "double":
            parent.append(child)
        else:
            child.text = other.text if edit == "swap" else edit
    assert outcome(lambda: import_trades(("book.xml", ET.tostring(root))).trades)


LABELS = st.sampled_from([*ODD, "1Y", "5Y", "3M", "2031-01-31"]) | st.text(
    "019.-YMWDB ", max_size=6
)


@settings(max_examples=400)
@given(LABELS, LABELS, st.none() | LABELS, st.just(0.0) | LABELS)
def test_any_labels(first, last, period, notice):
    terms = {"side": "payer", "strike": 0.03, "fixed_period": period}
    assert outcome(lambda: [p.Swap(start=first, maturity=last, **terms)])
    assert outcome(lambda: [p.Swaption(expiry=first, tenor=last, **terms)])
    terms |= {"first_exercise": first, "maturity": last, "notice": notice}
    assert outcome(lambda: [p.BermudanSwaption(**terms)])
