import json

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
    content,
    market_id,
    read,
    workbook,
)

from sabrlmm.errors import InputError
from sabrlmm.market.cube import build_cube
from sabrlmm_service.schemas.markets import MarketBody

SPREADS = "expiry,tenor,-100bp,0,100bp\n1M,2Y,-2.75,0,7.75\n18M,2Y,-3,0,6.5\n18M,10Y,-2,0,5\n"


def test_a_row_a_node():
    imported = read(NODES, CURVE)
    assert MarketBody(**imported.body).content()["swaption_quotes"][0] == {
        "expiry": "1M",
        "tenor": "2Y",
        "vol_type": "normal",
        "shift": 0,
        "strike_offsets": [-0.01, 0, 0.01],
        "vols": [0.00985, 0.010125, 0.0109],
    }
    cube, curve = imported.files
    assert (cube.layout, cube.vol_type, cube.smiles) == ("node_rows", "normal", "vols")
    assert cube.units == {"strikes": "bp", "vols": "bp"}
    assert curve.layout == "curve"
    assert imported.warnings == ()


@pytest.mark.parametrize(
    "files",
    [
        [QUOTES, CURVE],
        [CURVE, "Normal vols,2Y,10Y\n1M,101.25,N/A\n18M,100,93\n", SPREADS],
        [
            SPREADS.replace("-2.75", "-2.75bp"),
            CURVE,
            MATRIX.replace("1.0125%", "101.25")
            .replace("1%", "100")
            .replace("0.93%", "93")
            .replace("expiry/tenor", "normal"),
        ],
        [
            "expiry,tenor,ATM normal vol,-1%,+1%\n1M,2Y,101.25,-2.75,7.75\n"
            "18M,2Y,100,-3,6.5\n,10Y,93,-2,5",
            CURVE,
        ],
        [workbook(notes="Made up", cube=NODES, curve=CURVE)],
    ],
)
def test_every_layout_of_one_cube_gives_one_market(files):
    assert market_id(*files) == market_id(NODES, CURVE)


def test_a_matrix_may_run_either_way():
    expected = market_id(MATRIX, CURVE)
    assert [node["vols"] for node in content(MATRIX, CURVE)["swaption_quotes"]] == [
        [0.010125],
        [0.01],
        [0.0093],
    ]
    turned = "{},1M,18M\n2Y,1.0125%,1%\n10Y,,0.93%\n"
    assert market_id(turned.format("tenor\\expiry"), CURVE) == expected
    assert market_id(turned.format(""), CURVE, matrix_rows="tenor") == expected
    assert market_id("10Y,note,expiry,2Y\n,a,1M,1.0125%\n0.93%,b,18M,1%", CURVE) == expected


def test_absolute_strikes_become_offsets_from_the_curve_s_forward():
    quotes = "expiry,tenor,strike,black vol\n1Y,1Y,3%,28\n1Y,1Y,5%,24\n"
    forward = (0.96 / 0.82) ** 0.25 - 1
    (node,) = content(quotes, CURVE, strikes="absolute")["swaption_quotes"]
    assert node["strike_offsets"] == pytest.approx([0.03 - forward, 0.05 - forward])
    assert (node["vol_type"], node["vols"]) == ("lognormal", [0.28, 0.24])


def test_sabr_blocks_give_back_their_atm_vols():
    market = read(SABR, CURVE).market
    assert [node.atm_vol for node in build_cube(market).nodes] == pytest.approx(
        [0.01, 0.0093, 0.0095, 0.0088], abs=1e-10
    )
    node = market.swaption_sabr[-1]
    assert (node.shift, node.beta, node.rho, node.nu) == (0.02, 0.5, -0.25, 0.3)


def test_sabr_blocks_may_be_named_above_or_by_sheet_or_be_columns():
    blocks = {}
    for line in SABR.splitlines()[1:]:
        name, rest = line.split(",", 1)
        blocks[name] = blocks.get(name, "expiry,2Y,10Y\n") + rest + "\n"
    stacked = "".join(f"{name}\n{block}\n" for name, block in blocks.items())
    columns = (
        "expiry,tenor,normal ATM vol,shift,beta,rho (%),nu\n1,2,100,2,0.5,-10,0.5\n"
        "1,10,93,2,0.5,-20,0.45\n5,2,95,2,0.5,-15,0.35\n5,10,88,2,0.5,-25,0.3\n"
    )
    for file in (stacked, workbook(**blocks), columns):
        assert market_id(file, CURVE) == market_id(SABR, CURVE)


def test_an_ore_file_gives_the_cube_and_the_curve_of_its_name():
    imported = read(ORE)
    market = MarketBody(**imported.body).content()
    assert market.items() >= (SOFR | {"currency": "USD"}).items()
    assert market["swaption_quotes"][0]["vols"] == [0.0097, 0.01, 0.01065]
    quotes = market["discount_curve"]["quotes"]
    assert [each.get("rate") for each in quotes] == [0.0405, 0.038, 0.039, None]
    assert (quotes[3]["start"], quotes[3]["maturity"]) == ("2026-03-18", "2026-06-17")
    (reading,) = imported.files
    assert reading.smiles == "spreads"
    assert sorted(row for each in reading.rows_skipped for row in each.rows) == [2, 6]


EUR_ORE = """# two currencies, and spaces between the fields
20160205 IR_SWAP/RATE/EUR/2D/1D/1Y -0.003
20160205 IR_SWAP/RATE/EUR/2D/1D/10Y 0.004
20160205 MM/RATE/EUR/2D/6M 0.0002
20160205 FRA/RATE/EUR/6M/6M -0.0001
20160205 IR_SWAP/RATE/EUR/2D/6M/1Y 0.0001
20160205 IR_SWAP/RATE/EUR/2D/6M/10Y 0.007
20160205 SWAPTION/RATE_SLNVOL/EUR/1Y/5Y/ATM 0.25
20160205 SWAPTION/SHIFT/EUR/5Y 0.02
20160205 SWAPTION/RATE_NVOL/GBP/1Y/5Y/ATM 0.008
"""


def test_an_ore_file_with_two_curves_and_shifted_vols():
    market = read(EUR_ORE, currency="eur").market
    assert market.forward(market.swap_schedule("0D", "10Y")) == pytest.approx(0.007, abs=1e-12)
    assert [quote.type for quote in market.forward_curve.quotes] == ["deposit", "swap", "swap"]
    assert market.discount_curve.discount(1) > 1
    assert market.swaption_quotes[0].shift == 0.02


def test_curve_sheets():
    par = read(PAR, **SOFR).market
    assert par.forward(par.swap_schedule("0D", "30Y")) == pytest.approx(0.039, abs=1e-12)
    zero = content(
        "date,zero rate (annual)\n31.01.2028,4.5%\n15-Jan-27,400bp\n", as_of="2026-01-15"
    )
    assert zero["discount_curve"] == {
        "times": [1, pytest.approx(746 / 365)],
        "zero_rates": [0.04, 0.045],
        "compounding": "annual",
    }
    two = content(("euribor.csv", CURVE.replace("0.96", "0.95")), ("ois.csv", CURVE))
    assert two["forward_curve"]["discount_factors"][0] == 0.95
    assert two.pop("currency") == "EUR"
    assert two == content(
        "curve,t,df\n"
        + "".join(
            f"{name},{point}\n"
            for name, first in (("discount", "1,0.96"), ("forward", "1,0.95"))
            for point in (first, "5,0.82", "30,0.31")
        )
    )


def test_fixings_spread_quotes_and_a_json_market_s_curve():
    market = content(
        json.dumps(content(NODES, CURVE, as_of="2026-01-15")),
        "date,fixing,tenor\n1/14/2026,4.04,\n1/2/2026,3.9,10Y\n",
        "expiry,long tenor,short tenor,normal vol,correlation\n1,10,2,45,\n5,10,2,,0.85\n",
        MATRIX,
    )
    assert market["fixings"] == [
        {"date": "2026-01-14", "rate": 0.0404},
        {"date": "2026-01-02", "rate": 0.039, "tenor": "10Y"},
    ]
    assert [each.get("normal_vol") for each in market["cms_spread_quotes"]] == [0.0045, None]
    assert market["swaption_quotes"] == content(MATRIX, CURVE)["swaption_quotes"]


UNTYPED = NODES.replace("normal", "")
DATED = "date,expiry,tenor,vol\n{},1Y,5Y,0.01\n{},2Y,5Y,0.01\n"


@pytest.mark.parametrize(
    ("files", "option", "value"),
    [
        ([UNTYPED, CURVE], "vol_type", "lognormal"),
        (["expiry,tenor,ATM,-50bp\n1Y,5Y,0.01,0.005", CURVE], "smiles", "spreads"),
        (["expiry,tenor,-1%,0%,1%,3%\n1Y,5Y,0.01,0.01,0.01,0.01", CURVE], "strikes", "offsets"),
        (["expiry,tenor,model,ATM\n1Y,5Y,shifted black,20", CURVE], "shift", 0.02),
        ([",1M,1Y\n2Y,0.01,0.01\n5Y,0.01,0.01", CURVE], "matrix_rows", "tenor"),
        ([DATED.format("03/05/2024", "03/05/2024"), CURVE], "date_order", "day_first"),
        ([DATED.format("2024-03-05", "2024-03-06"), CURVE], "as_of", "2024-03-06"),
        (["tenor,rate\n1Y,0.04"], "curve_type", "zero_rates"),
        (["tenor,zero rate\n1Y,0.2"], "rate_units", "percent"),
        ([("a", CURVE), ("b", CURVE)], "forward_curve", "b"),
        ([EUR_ORE], "currency", "EUR"),
    ],
)
def test_what_a_file_leaves_open_is_asked_for_by_name(files, option, value):
    with pytest.raises(InputError, match=f"(set|with) {option}"):
        read(*files)
    assert read(*files, **{option: value}).files[0].rows_read


@pytest.mark.parametrize(
    ("files", "code"),
    [
        (["tenor,zero rate\n1Y,0.04"], "assumed"),
        ([NODES.replace(",98\n", "\n"), CURVE], "short_row"),
        ([SABR.replace("-0.25", "N/A"), CURVE], "node_dropped"),
        ([SABR + "Forward,1Y,2.5,2.6", CURVE], "forward_mismatch"),
        ([ORE, CURVE], "curve_replaced"),
    ],
)
def test_what_could_change_prices_is_a_warning(files, code):
    assert code in [warning.code for warning in read(*files).warnings]


@pytest.mark.parametrize(
    ("files", "rows"),
    [
        ([NODES + "1Y6M,24M,normal,97,100,107", CURVE], (3, 5)),
        ([SABR + "rho,12M,-0.1,-0.3", CURVE], (8, 12)),
        ([CURVE + "60M,0.83"], (3, 5)),
        ([CURVE + "5,0.83"], (3, 5)),
        ([ORE + "2026-01-15,IR_SWAP/RATE/USD/SOFR/0D/1D/2Y,0.04"], (4, 11)),
    ],
)
def test_a_key_repeated_with_two_values_is_reported(files, rows):
    with pytest.raises(InputError, match=f"row {rows[1]}: .* two values: .* in row {rows[0]}"):
        read(*files)
    first, last = (read(*files, duplicates=keep) for keep in ("first", "last"))
    assert first.body != last.body
    assert "duplicate_key" in [warning.code for warning in last.warnings]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ([NODES.replace("106.5", "1O6"), CURVE], "file0, row 3: '1O6' is not a number"),
        ([NODES.replace("106.5", "0"), CURVE], r"file0, row 3: .*\+100 bp .*N/A"),
        ([NODES.replace("106.5", "106,5"), CURVE], "file0, row 3: .*decimal marks"),
        ([NODES.replace("10Y", "10X"), CURVE], "file0, row 4: '10X' is not a length of time"),
        ([NODES, CURVE.replace("0.82", "82")], "file1, row 3: 82 at 5 years"),
        ([SABR.replace("-0.25", "-1"), CURVE], "file0, row 3: 5Y x 10Y: rho"),
        ([SABR.replace("Rho", "Skew"), CURVE], "file0, row 8: 'Skew' is not a block"),
        (
            [NODES.replace("100,106.5", ",106.5").replace(",97,", ",-3,"), CURVE],
            "file0, row 3: .*above zero",
        ),
        ([PAR], "set conventions"),
        ([NODES], "no file holds a curve"),
        (["a,b\n1,2"], r"no layout fits it; row 1 reads 'a \| b'"),
        ([b""], "the file is empty"),
    ],
)
def test_a_fault_names_its_file_and_row(files, message):
    with pytest.raises(InputError, match=message) as caught:
        read(*files)
    assert caught.value.field[0] == "files"
