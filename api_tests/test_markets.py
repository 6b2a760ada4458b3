"""Markets as JSON and as files."""

import datetime
import io
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from api_tests.calls import CURVE, PARAMETERS, calibration_request, ok, refused
from api_tests.stacks import ROOT

CUBE, CURVE_SHEET, PAR_QUOTES = (
    ROOT / "examples/market" / name for name in ("cube.csv", "curve.csv", "par_quotes.csv")
)


def upload(client, *files, **form):
    named = [each if isinstance(each, tuple) else (each.name, each.read_bytes()) for each in files]
    return client.post("/v1/markets/import", files=[("files", each) for each in named], data=form)


def test_a_market_has_one_id_however_it_is_written_and_can_be_posted_back(client):
    market = calibration_request()["market"]
    made = ok(client.post("/v1/markets", json=market), 201)
    nodes = [node | {"expiry": float(node["expiry"])} for node in market["swaption_quotes"][::-1]]
    assert ok(client.post("/v1/markets", json=market | {"swaption_quotes": nodes}), 200) == made
    stored = ok(client.get(f"/v1/markets/{made['id']}"))["market"]
    assert ok(client.post("/v1/markets", json=stored), 200) == made


def test_an_import_says_how_it_read_each_file(client):
    imported = ok(upload(client, CUBE, CURVE_SHEET))
    cube, curve = imported["files"]
    assert (cube["layout"], cube["vol_type"], cube["units"]["vols"]) == (
        "node_rows",
        "normal",
        "bp",
    )
    assert (curve["layout"], curve["rows_skipped"][0]["rows"]) == ("curve", [1])
    german = CUBE.read_text().replace(",", ";").replace(".", ",").replace("\n", "\r")
    saved = ok(upload(client, CURVE_SHEET, ("Würfel.txt", german.encode("utf-16"))), 200)
    assert saved["id"] == imported["id"]


def test_a_faulty_file_is_named_with_its_row(client):
    spoilt = CUBE.read_bytes().replace(b"113.00", b"1l3.00")
    errors = refused(upload(client, CURVE_SHEET, ("mine.csv", spoilt)))
    assert "mine.csv, row 3" in errors["/files/1"]
    assert list(refused(upload(client, CUBE, CURVE_SHEET, vol_units="furlongs"))) == ["/vol_units"]


def test_a_large_file_and_a_workbook_that_unpacks_too_far_are_refused(client):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(11 * 2**20))
    assert "10 MB" in refused(upload(client, ("a.xlsx", packed.getvalue())), 413)["/files/0"]
    assert "5 MB" in refused(upload(client, ("a.csv", b"1," * 3 * 2**20)), 413)["/files/0"]


@pytest.mark.parametrize(
    ("names", "maturity"),
    [
        (
            ["files/finm_swaption_vol_data_registry.xlsx", "files/finm_cap_curves_2024-03-05.xlsx"],
            10,
        ),
        (["files/ore_market_sabr_2024-03-19.csv"], 30),
        (["files/pysabr_vols.csv", "markets/usd_sabr_parameters.json"], 30),
    ],
    ids=["workbooks", "ore", "sabr blocks"],
)
def test_files_as_their_authors_saved_them_import_and_calibrate(
    client, shared_file, names, maturity
):
    market_id = ok(upload(client, *map(shared_file, names)))["id"]
    body = {
        "market_id": market_id,
        "grid": {"maturity": maturity},
        "calibration": {"polish": False},
    }
    fit = ok(client.post("/v1/models?wait=300", json=body))["fit"]
    # Annual rates cannot tell a swap of a few months from one of a year.
    yearly = [n["rms_error"] for n in fit["nodes"] if n["tenor"] > 0.9 and n["rms_error"]]
    assert sum(error**2 for error in yearly) / len(yearly) < 1e-4**2
    assert fit["rms_error"] < 2e-4


def test_requests_on_different_dates_do_not_affect_each_other(client):
    rates = {"2Y": 0.038, "5Y": 0.039, "10Y": 0.041}
    quotes = [{"type": "ois", "maturity": tenor, "rate": rate} for tenor, rate in rates.items()]
    swap = {"type": "swap", "start": "0D", "side": "payer", "strike": 0.04}

    def par_rates(days):
        as_of = datetime.date(2026, 1, 13) + datetime.timedelta(days)
        market = {"as_of": str(as_of), "conventions": "USD-SOFR"}
        body = {"market": market | {"discount_curve": {"quotes": quotes}}, "grid": {"maturity": 11}}
        model = ok(client.post("/v1/models", json=body | {"parameters": PARAMETERS}))
        trades = [swap | {"maturity": tenor} for tenor in rates]
        prices = ok(client.post("/v1/price", json={"model_id": model["id"], "trades": trades}))
        return [each["forward"] for each in prices["results"]]

    with ThreadPoolExecutor(8) as pool:
        for found in pool.map(par_rates, range(0, 24 * 35, 35)):
            assert found == pytest.approx(list(rates.values()), abs=1e-6)


def test_vols_in_the_wrong_units_get_a_hint(client):
    node = {"expiry": 1, "tenor": 1, "vol_type": "normal", "vols": [92]}
    reply = client.post("/v1/markets", json={"discount_curve": CURVE, "swaption_quotes": [node]})
    assert "basis points" in "".join(refused(reply).values())


def test_a_file_s_questions_are_answered_for_that_file(client):
    files = [("files", ("curve.csv", "tenor,rate\n1Y,0.07\n5Y,0.08"))]
    asked = ok(client.post("/v1/markets/import", files=files), 422)["questions"]
    choices = {each["option"]: each["choices"] for each in asked if each["file"] == "curve.csv"}
    assert choices.keys() == {"curve_type", "rate_units"}
    assert choices["rate_units"] == ["decimal", "percent"]
    by_file = json.dumps({"curve.csv": {"curve_type": "zero_rates", "rate_units": "percent"}})
    made = ok(client.post("/v1/markets/import", files=files, data={"by_file": by_file}))
    plain = [("files", ("curve.csv", "tenor,zero rate\n1Y,0.07%\n5Y,0.08%"))]
    assert made["id"] == ok(client.post("/v1/markets/import", files=plain))["id"]
