"""Vols in the layouts of real files, where a name or a title holds part of the meaning."""

import json

import pytest
from core.tests.files.samples import CURVE, SOFR, case, content, read, workbook

from sabrlmm.errors import InputError
from sabrlmm.files import FileWarning, read_market

ATM, WING = (case(name)[1].decode() for name in ("cube_atm.csv", "cube_minus100.csv"))
NORMAL = {"vol_type": "normal"}


def vols(*files, **options):
    quotes = read(*files, CURVE, **options).market.swaption_quotes
    return {
        (q.expiry, q.tenor, offset): vol
        for q in quotes
        for offset, vol in zip(q.strike_offsets, q.vols, strict=True)
    }


def caps(*files, **options):
    return {(q.maturity, q.strike): q.vol for q in read(*files, CURVE, **options).market.cap_quotes}


def test_columns_that_look_like_strikes_are_asked_about():
    file = case("expiry_by_strike.csv")
    for each in (file, file[1], workbook(vols=file[1].decode())):
        with pytest.raises(InputError, match=r"row 1: .*swap_tenor.*matrix_columns"):
            vols(each, **NORMAL)
    assert caps(file, **NORMAL, matrix_columns="cap_strikes")["2Y", 0.03] == 0.00884
    assert vols(file[1], **NORMAL, matrix_columns="tenors")["2Y", "3Y", 0] == 0.00884
    slices = vols(file, **NORMAL, swap_tenor="10Y", strikes="absolute")
    assert {key[:2] for key in slices} == {("1Y", "10Y"), ("2Y", "10Y"), ("5Y", "10Y")}


@pytest.mark.parametrize(
    "file",
    [
        case("cap_surface.csv"),
        ("caps.csv", "maturity,strike,normal vol\n2Y,3%,88.4\n5Y,ATM,91"),
        ("a.csv", "type,tenor,strike (%),vol (bp)\ncap,2Y,3,88.4\ncap,5Y,4,91"),
        ("a.xlsx", workbook(**{"Cap vols": "Normal,ATM,2%,3%\n2Y,86,101.7,88.4"})),
    ],
    ids=["surface", "rows", "typed rows", "with ATM"],
)
def test_caps(file):
    assert caps(file)["2Y", 0.03] == 0.00884
    assert vols(file) == {}


def titled(title, text):
    return f"{title}\n{text}"


@pytest.mark.parametrize(
    "files",
    [
        [case("cube_atm.csv"), case("cube_minus100.csv")],
        [case("cube_atm.csv"), case("titled_wing.csv")],
        *([("atm.csv", ATM), (f"{name}.csv", WING)] for name in
          ("vols_m100", "vols_-100", "vols-100bp", "ATM-1%", "cubeMinus100bps_20260115")),
        [workbook(**{"0": ATM, "-100": WING})],
        [titled("ATM", ATM) + titled("ATM - 100 bp", WING)],
        [titled("ATM", ATM) + "-100bp\n" + WING.split("\n", 1)[1]],
        ["offset,expiry,1Y,5Y\n0,3M,81,90.5\n-100,3M,121.4,112.9"],
        [ATM, titled("Skew at ATM-100bp", "expiry,1Y,5Y\n3M,40.4,2.4\n1Y,7.5,7.4")],
        ["Term x Tenor,-100bps,ATM\n3Mo X 1Yr,121.4,81"],
        [("3M expiry.csv", "tenor,-100,0,100\n1Y,121.4,81,90")],
        [workbook(**{"1Y": "expiry,-100,0,100\n3M,121.4,81,90"})],
        [json.dumps({"-100": {"3M": {"1Y": 121.4, "2Y": 99}}, "0": {"3M": {"1Y": 81, "2Y": 80}}})],
    ],
)  # fmt: skip
def test_a_cube_in_parts_is_one_cube(files):
    found = vols(*files, **NORMAL)
    assert (found["3M", "1Y", -0.01], found["3M", "1Y", 0]) == (0.01214, 0.0081)


def test_offsets_by_json_key_and_by_a_bare_number_beside_a_signed_one():
    found = vols(case("cube_by_offset.json"), **NORMAL)
    assert (found["1Y", "1Y", -0.01], found["1Y", "1Y", 0]) == (0.01118, 0.00943)
    book = workbook(**{"-100": WING, "ATM": ATM, "100": WING})
    assert {key[2] for key in vols(book, **NORMAL)} == {-0.01, 0, 0.01}
    assert {key[2] for key in vols(case("titled_wing.csv"))} == {-0.01}


def test_two_unnamed_matrices_are_not_told_to_overwrite_each_other():
    with pytest.raises(InputError, match="name each so") as refusal:
        vols(ATM, WING, **NORMAL)
    assert "duplicates" not in refusal.value.detail


def test_times_in_months():
    assert vols(case("months_across.csv"))["3M", "1Y", 0] == 0.0081
    bare = case("months_across.csv")[1].replace(b" (months)", b"")
    assert vols(bare, time_units="months") == vols(case("months_across.csv"))
    assert ("3M", "2Y", 0) in vols("Expiry (months)/Tenor (years),1,2\n3,0.008,0.009")
    assert ("3M", "2Y", 0) in vols("expiry,tenor,vol\n3,24,0.008", time_units="months")


@pytest.mark.parametrize(
    "files",
    [
        [case("sheet_a_day.xlsx")],
        [(f"vols_2026011{d}.csv", f"expiry,1Y,5Y\n3M,{v},90") for d, v in ((4, 81), (5, 83))],
        ["date,3Mx1Y,3Mx5Y\n2026-01-14,81,90\n2026-01-15,83,92"],
        ["expiry,tenor,2026-01-14,2026-01-15\n3M,1Y,81,83"],
        ["14 Jan 2026\nexpiry,1Y,5Y\n3M,81,90\n15 Jan 2026\nexpiry,1Y,5Y\n3M,83,90"],
    ],
    ids=["sheets", "files", "rows", "columns", "blocks"],
)
def test_a_history_gives_the_day_asked_for(files):
    assert vols(*files, **NORMAL, as_of="2026-01-15")["3M", "1Y", 0] == 0.0083
    for options in ({}, {"as_of": "2026-01-16"}):
        with pytest.raises(InputError, match=r"as_of"):
            vols(*files, **NORMAL, **options)


def test_partial_json_joins_the_other_files():
    assert vols(case("vols_only.json")) == {("1Y", "5Y", 0): 0.0092}
    fixings = json.dumps({"fixings": [{"date": "2026-01-14", "rate": 0.04}]})
    market = content(case("vols_only.json"), fixings, "expiry,tenor,vol\n2Y,5Y,0.01", CURVE, **SOFR)
    assert (len(market["swaption_quotes"]), len(market["fixings"])) == (2, 1)


def test_bids_and_asks_of_vols_and_shifts_in_titles():
    assert vols("expiry,tenor,bid vol,ask vol\n1Y,5Y,90,93", **NORMAL) == {("1Y", "5Y", 0): 0.00915}
    (quote,) = read("Black vols, shift 2%\nexpiry,1Y,5Y\n1Y,20,", CURVE).market.swaption_quotes
    assert (quote.shift, list(quote.vols)) == (0.02, [0.2])


def test_vol_type_picks_one_of_a_workbooks_cubes():
    book = workbook(**{"Normal": ATM, "Black": WING, "ATM strikes": "expiry,1Y,5Y\n3M,3.9,3.8"})
    assert vols(book, **NORMAL) == vols(ATM, **NORMAL)


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        ([("cube_plus50.csv", titled("ATM-100bp", WING))], NORMAL, "contradict"),
        ([("cube_atm.csv", titled("ATM-100bp", WING))], NORMAL, "contradict"),
        ([titled("Black vols", ATM)], NORMAL, "lognormal, but vol_type is normal"),
        ([titled("Shifted Black vols", ATM)], {}, "set shift"),
        ([titled("Straddle premiums", ATM)], NORMAL, "premiums, not vols"),
        ([titled("Normal vols, bp/day", ATM)], {}, "daily"),
        ([titled("Caplet vols", "expiry,2%,3%\n1Y,90,80")], NORMAL, "flat vols"),
        ([("caps.csv", ATM)], NORMAL, "caps go by strike"),
        (["expiry,tenor,Black vol (%)\n1Y,5Y,0.25"], {}, "unlikely in percent"),
        ([("eur.csv", ATM), ("usd.csv", "expiry,tenor,vol\n9Y,1Y,80")], NORMAL, "set currency"),
        ([workbook(vols=ATM.replace("81.0", "=80+1"))], NORMAL, "formulas in B2 were never"),
    ],
)
def test_what_a_file_says_against_the_reading_stops_it(files, options, message):
    with pytest.raises(InputError, match=message):
        vols(*files, **options)


def test_a_folder_of_two_currencies_gives_the_one_asked_for_and_warns(tmp_path):
    for name, text in {
        "usd_vols": ATM,
        "eur_vols": WING,
        "usd_curve": CURVE,
        ".hidden": "",
    }.items():
        (tmp_path / f"{name}.csv").write_text(text)
    with pytest.warns(FileWarning) as caught:
        market = read_market(tmp_path, currency="usd", **NORMAL)
    assert "eur_vols.csv: it is in EUR" in str(caught[0].message)
    assert market.swaption_quotes[0].vols[0] == 0.0081
