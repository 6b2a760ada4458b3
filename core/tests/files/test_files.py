"""Files as people save them, and as accidents leave them."""

import io
import re
import zipfile
from pathlib import Path

import pytest
from core.tests.files.samples import (
    CURVE,
    MATRIX,
    NODES,
    ORE,
    PAR,
    QUOTES,
    SABR,
    SOFR,
    case,
    content,
    market_id,
    read,
    workbook,
)
from hypothesis import given, settings, strategies as st

from sabrlmm.errors import InputError
from sabrlmm.files.sheets import upload
from sabrlmm.files.sheets.sheet import FileTooLargeError
from sabrlmm.files.sheets.workbook import MAX_UNPACKED_BYTES
from sabrlmm_service.schemas.markets import MarketBody

# Each sample, and the files that go with it.
SAMPLES = {
    "nodes": (NODES, CURVE),
    "quotes": (QUOTES, CURVE),
    "matrix": (MATRIX, CURVE),
    "sabr": (SABR, CURVE),
    "curve": (CURVE,),
    "par": (PAR,),
    "ore": (ORE,),
}
TITLE = "Marché € \u2013 clôture\n\n"


def with_cells(text, change):
    return "\n".join(",".join(map(change, line.split(","))) for line in text.splitlines())


def european(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))


SAVED = {
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows code page": lambda text: (TITLE + text).encode("cp1252"),
    "japanese code page": lambda text: ("金利\n" + text).encode("cp932"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "decimal commas": european,
    "declared separator": lambda text: "sep=;\n" + european(text),
    "quoted decimal commas": lambda text: with_cells(text, lambda c: f'"{c.replace(".", ",")}"'),
    "titles and notes": lambda text: f"Close, London\n,,\n{text}\n\nSource: made up,,\n",
    "empty rows": lambda text: text.replace("\n", "\n,,\n\n"),
    "empty columns": lambda text: "".join(f",{line},,\n" for line in text.splitlines()),
    "padding": lambda text: with_cells(text, lambda cell: f" {cell}\u00a0"),
    "upper case": str.upper,
    "lower case": str.lower,
    "typeset minus": lambda text: re.sub(r"(?<=,)-", "\u2212", text),
    "labels": lambda text: text.replace("18M", "1Y6M").replace("1M", "1Mo").replace("2Y", "2 YR"),
    "rows reversed": lambda text: "\n".join([text.splitlines()[0], *text.splitlines()[:0:-1]]),
    "rows repeated": lambda text: text + text,
    "workbook": lambda text: workbook(Sheet1=text),
}


@pytest.mark.parametrize("saved", SAVED)
def test_a_file_as_people_save_it_gives_the_same_market(saved):
    for name, (text, *others) in SAMPLES.items():
        clean = market_id(text, *others, **SOFR)
        assert market_id(SAVED[saved](text), *others, **SOFR) == clean, name


def test_units_may_be_written_in_each_cell():
    written = NODES.replace("98.5", "98.5bp").replace("109", "1.09%").replace("+100", "ATM+1%")
    assert market_id(written, CURVE) == market_id(NODES, CURVE)


@pytest.mark.parametrize("hole", ["", "N/A", "#N/A", "#N/A N/A", "NaN", "-"])
def test_a_missing_vol_is_a_hole(hole):
    imported = read(NODES.replace("98.5", hole), CURVE)
    assert MarketBody(**imported.body).content()["swaption_quotes"][0]["strike_offsets"] == [
        0,
        0.01,
    ]
    assert imported.files[0].empty_cells == 1


@pytest.mark.parametrize(
    "day",
    [
        "20240325",
        "25/03/2024",
        "3/25/24",
        "25-Mar-2024",
        "March 25th 2024",
        "45376",
        "2024-03-25 00:00:00",
    ],
)
def test_dates_as_people_write_them(day):
    assert content(f"date,tenor,df\n{day},1,0.96\n{day},2,0.92")["as_of"] == "2024-03-25"


def repacked(change):
    """A sound workbook with `change` made to the bytes of its sheet."""
    buffer = io.BytesIO()
    source = zipfile.ZipFile(io.BytesIO(workbook(curve=CURVE)))
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in source.namelist():
            data = source.read(name)
            archive.writestr(name, change(data) if "worksheets/" in name else data)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda: b" " * (upload.MAX_FILE_BYTES + 1), "5 MB"),
        (lambda: b"1,2,3\n" * (upload.MAX_CELLS // 3 + 1), "300,000 cells"),
        (lambda: repacked(lambda xml: xml + b" " * MAX_UNPACKED_BYTES), "unpack to 10 MB"),
        (lambda: repacked(lambda xml: xml.replace(b'r="4"', b'r="900000000"')), "300,000 cells"),
    ],
)
def test_too_large_a_file_is_refused(make, limit):
    with pytest.raises(FileTooLargeError, match=limit):
        read(make())


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (workbook(curve=CURVE)[:900], "not a sound xlsx"),
        (repacked(lambda xml: b'<!DOCTYPE a [<!ENTITY e "x">]>' + xml), "not a sound xlsx"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old .xls"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + b"x" * 50, "neither text nor"),
        (NODES.replace("1M", '"1M').encode() * 2, "quotation mark"),
        (b'{"discount_curve": 1}', "/discount_curve"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file_gets_its_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        read(data)


def imports_or_is_refused(*data, **options):
    try:
        imported = read(*data, **options)
        MarketBody(**imported.body)
    except InputError as error:
        fault = error
    else:
        assert imported.market.discount_curve.discount(1.0) > 0
        assert imported.files
        return
    assert fault.field[0] in ("files", "as_of"), fault
    assert len(fault.detail) > 20


seeded = settings(max_examples=100)
PIECES = sorted({piece for text, *_ in SAMPLES.values() for piece in re.split("[,\n/]", text)})
WORDS = [
    "bid",
    "ask",
    "unit",
    "cap",
    "strike",
    "ATM",
    "SOFR",
    "SFRH6",
    "1Yx5Y",
    "days",
    "2026-01-15",
]
ODD = [
    "0",
    "-1",
    "1e99",
    "1e-99",
    "999",
    "119Y",
    "0D",
    "1Y1D",
    "2199-01-01",
    "1950-01-01",
    "9999-12",
    "99/99/99",
    "N/A",
    '"',
    ";",
    "\t",
    "#",
    "\n",
    "date",
    "shift",
    "currency",
    "alpha",
]


@pytest.mark.parametrize("name", SAMPLES)
@seeded
@given(
    edits=st.lists(
        st.tuples(
            st.integers(0, 999),
            st.sampled_from(PIECES) | st.sampled_from(ODD) | st.text(max_size=4),
        ),
        min_size=1,
        max_size=4,
    ),
    options=st.sampled_from([SOFR, {}, SOFR | {"duplicates": "last", "strikes": "absolute"}]),
)
def test_edited_cells_give_a_market_or_a_clear_error(name, edits, options):
    text, *others = SAMPLES[name]
    pieces = re.split("([,\n/])", text)
    for position, piece in edits:
        pieces[position % len(pieces)] = piece
    imports_or_is_refused("".join(pieces), *others, **options)


CASES = sorted(x.name for x in (Path(__file__).parent / "cases").iterdir() if x.suffix != ".xlsx")


@settings(max_examples=600)
@given(
    name=st.sampled_from([name for name in CASES if not name.startswith("trades")]),
    edits=st.lists(
        st.tuples(st.integers(0, 999), st.sampled_from([*PIECES, *ODD, *WORDS, ""])),
        min_size=1,
        max_size=3,
    ),
    options=st.sampled_from([SOFR | {"vol_type": "normal", "curve_type": "par_rates"}, SOFR, {}]),
    is_alone=st.booleans(),
)
def test_edited_real_layouts_give_a_market_or_a_clear_error(name, edits, options, is_alone):
    pieces = re.split("([,\n/ ])", case(name)[1].decode())
    for position, piece in edits:
        pieces[position % len(pieces)] = piece
    imports_or_is_refused((name, "".join(pieces)), *[CURVE] * (not is_alone), **options)


BOOK = workbook(cube=NODES, curve=CURVE)


@seeded
@given(
    data=st.sampled_from([b"", BOOK, NODES.encode("utf-16"), ORE.encode(), b'{"as_of": "2024"}']),
    position=st.integers(0, len(BOOK)),
    cut=st.integers(0, 50),
    noise=st.binary(max_size=50),
)
def test_damaged_bytes_give_a_market_or_a_clear_error(data, position, cut, noise):
    position %= len(data) + 1
    imports_or_is_refused(data[:position] + noise + data[position + cut :])
