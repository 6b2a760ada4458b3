"""A random market and book, written in each way, read back the same or with a question."""

import datetime

import pytest
from hypothesis import given, settings, strategies as st

from sabrlmm import products as p
from sabrlmm.files import OpenQuestionsError, import_market, import_trades

SCALES = {"decimal": 1, "percent": 100, "bp": 10_000}
SIGNS = {"decimal": "decimal", "percent": "%", "bp": "bp"}
FORMATS = {
    "iso": "%Y-%m-%d",
    "day_first": "%d/%m/%Y",
    "month_first": "%m/%d/%Y",
    "named": "%d-%b-%y",
}
TERMS, EXPIRIES, TENORS, OFFSETS = (
    (1, 2, 5, 10, 30),
    ("3M", "1Y", "5Y"),
    ("2Y", "10Y"),
    (-0.01, 0, 0.01),
)


class Writer:
    """How one desk saves its files. It remembers the answer to any question about them."""

    def __init__(self, draw, states_units):
        self.draw, self.states_units, self.answers = draw, states_units, {}
        self.separator = draw(st.sampled_from([",", ";", "\t"]))
        self.mark = "," if self.separator != "," and draw(st.booleans()) else "."
        self.order = draw(st.sampled_from(list(FORMATS)))

    def units(self, file, option):
        """A heading's suffix, and what writes a number under it."""
        name = self.draw(st.sampled_from(list(SCALES)))
        self.answers[file, option] = name

        def written(value):
            return f"{value * SCALES[name]:.8f}".replace(".", self.mark)

        return f" ({SIGNS[name]})" * self.states_units, written

    def day(self, date):
        return date.strftime(FORMATS[self.order])

    def file(self, name, rows):
        self.answers[name, "date_order"] = self.order
        self.answers[name, "vol_type"] = "normal"
        return name, "\n".join(self.separator.join(row) for row in rows).encode()

    def read(self, reader, *files, **options):
        """Each question is answered truly. The truth must be among its choices."""
        by_file = {}
        for _ in range(4):
            try:
                return reader(*files, **options, by_file=by_file), by_file
            except OpenQuestionsError as error:
                questions = error.questions
            for each in questions:
                answer = self.answers[each.file, each.option]
                assert answer in each.choices, each
                by_file.setdefault(each.file, {})[each.option] = answer
        raise AssertionError(questions)


def curve_file(writer, day, rates):
    suffix, rate = writer.units("curve.csv", "rate_units")
    if writer.draw(st.booleans()):
        rows = [[writer.day(day), f"{t}Y", rate(x)] for t, x in zip(TERMS, rates, strict=True)]
        return writer.file("curve.csv", [["date", "tenor", f"zero rate{suffix}"], *rows])
    days = [
        [writer.day(day - datetime.timedelta(k)), *(rate(x + k * 1e-4) for x in rates)]
        for k in (1, 0)
    ]
    return writer.file(
        "curve.csv", [[f"Zero rates{suffix}"], ["date", *(f"{t}Y" for t in TERMS)], *days]
    )


def vol_files(writer, vol):
    layout = writer.draw(st.sampled_from(["node_rows", "quote_rows", "offset_matrix"]))
    nodes = [(expiry, tenor) for expiry in EXPIRIES for tenor in TENORS]
    suffix, written = writer.units("vols.csv", "vol_units")
    title = [[f"Normal vols{suffix}"]] * writer.states_units
    if layout == "node_rows":
        rows = [[*node, *(written(vol(*node, x)) for x in OFFSETS)] for node in nodes]
        return writer.file("vols.csv", [*title, ["expiry", "tenor", "-100", "ATM", "100"], *rows])
    if layout == "quote_rows":
        of_strikes, strike = writer.units("vols.csv", "strike_units")
        rows = [[*node, strike(x), written(vol(*node, x))] for node in nodes for x in OFFSETS]
        return writer.file(
            "vols.csv", [*title, ["expiry", "tenor", f"offset{of_strikes}", "vol"], *rows]
        )
    rows = [*title]
    for x in OFFSETS:
        rows += [[f"ATM{1e4 * x:+.0f}bp" if x else "ATM"], ["expiry/tenor", *TENORS]]
        rows += [[e, *(written(vol(e, t, x)) for t in TENORS)] for e in EXPIRIES]
    return writer.file("vols.csv", rows)


@settings(max_examples=300)
@given(
    st.data(), st.booleans(), st.dates(datetime.date(2020, 1, 6), datetime.date(2030, 1, 1)),
    st.integers(-100, 1100), st.integers(20, 100), st.integers(25, 200),
)  # fmt: skip
def test_a_market_reads_back_the_same(data, states_units, day, short, slope, level):
    day -= datetime.timedelta(day.weekday() - 2)
    rates = [round(1e-4 * (short + slope * k / 4), 8) for k in range(len(TERMS))]

    def vol(expiry, tenor, offset):
        return 1e-4 * (level + EXPIRIES.index(expiry) - TENORS.index(tenor) + 300 * abs(offset))

    writer = Writer(data.draw, states_units)
    suffix, rate = writer.units("fixings.csv", "rate_units")
    history = [[writer.day(day - datetime.timedelta(k)), rate(rates[0])] for k in (2, 1)]
    fixings = writer.file("fixings.csv", [["date", f"fixing{suffix}"], *history])
    files = curve_file(writer, day, rates), vol_files(writer, vol), fixings
    imported, asked = writer.read(import_market, *files, as_of=day)
    body = imported.body
    assert body["discount_curve"]["zero_rates"] == pytest.approx(rates, abs=1e-10)
    assert [each["rate"] for each in body["fixings"]] == pytest.approx([rates[0]] * 2, abs=1e-10)
    assert [each["date"] for each in body["fixings"]] == [
        str(day - datetime.timedelta(k)) for k in (2, 1)
    ]
    assert len(body["swaption_quotes"]) == len(EXPIRIES) * len(TENORS)
    for node in body["swaption_quotes"]:
        expected = [vol(node["expiry"], node["tenor"], x) for x in node["strike_offsets"]]
        assert (node["vol_type"], sorted(node["strike_offsets"])) == ("normal", list(OFFSETS))
        assert node["vols"] == pytest.approx(expected)
    if states_units and writer.order in ("iso", "named"):
        assert asked == {}


@given(
    st.data(),
    st.dates(datetime.date(2020, 1, 6), datetime.date(2030, 1, 1)),
    st.integers(-100, 1200),
)
def test_a_book_reads_back_the_same(data, start, strike):
    writer, maturity = Writer(data.draw, True), start + datetime.timedelta(1826)
    suffix, rate = writer.units("book.csv", "rate_units")
    row = ["swap", "2500000", "payer", rate(1e-4 * strike), writer.day(start), writer.day(maturity)]
    file = writer.file(
        "book.csv", [["type", "notional", "side", f"strike{suffix}", "start", "maturity"], row]
    )
    (trade,) = writer.read(import_trades, file)[0].trades
    span = {"start": str(start), "maturity": str(maturity)}
    assert trade == p.Swap(**span, notional=2.5e6, side="payer", strike=round(1e-4 * strike, 8))
