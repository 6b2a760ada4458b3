"""Stored books, `since`, names on jobs, workbooks, and `sabrlmm close` beside the library's."""

import io
import json
import shutil
import signal
import subprocess
import sys
import uuid

import openpyxl
import pytest

from api_tests.calls import BERMUDAN, SWAPTION, given_model, job, ok, refused, result, submit
from api_tests.stacks import ROOT, caller, scratch, serve, until
from sabrlmm.close import close
from sabrlmm.errors import InputError
from sabrlmm.simulation import Simulation
from sabrlmm_service.client import Client

FEW = {"simulation": {"paths": 1024}}
TRICKS = ['=HYPERLINK("x")', "#N/A", "+1", "bell\x07", "007"]


def sheets(data):
    book = openpyxl.load_workbook(io.BytesIO(data))
    assert not any(cell.data_type in "fe" for sheet in book for row in sheet for cell in row)
    tables = {sheet.title: list(sheet.values) for sheet in book}
    return {
        name: [dict(zip(head, row, strict=False)) for row in rows]
        for name, (head, *rows) in tables.items()
    }


def stored(client, *trades, **options):
    return client.post("/v1/books", json={"trades": list(trades), **options})


def test_a_book_stands_for_its_trades(client, model_id):
    trades = [SWAPTION | {"id": uuid.uuid4().hex}, SWAPTION | {"strike": 0.05}]
    book_id = ok(stored(client, *trades), 201)["id"]
    assert (
        ok(stored(client, *(dict(reversed(each.items())) for each in trades)), 200)["id"] == book_id
    )
    assert ok(client.get(f"/v1/books/{book_id[:10]}")) == {"id": book_id, "trades": trades}
    ok(client.put(f"/v1/names/{book_id}", json={"book_id": book_id}))
    by_name = ok(client.post("/v1/price", json={"model_id": model_id, "book_id": f"@{book_id}"}))
    inline = ok(client.post("/v1/price", json={"model_id": model_id, "trades": trades}))
    assert by_name == inline | {"book_id": book_id}
    (listed,) = ok(client.get("/v1/books", params={"prefix": book_id}))["books"]
    assert (listed["trades"], listed["names"]) == (2, [book_id])
    refused(client.delete(f"/v1/books/{book_id}"), 409)
    client.delete(f"/v1/names/{book_id}")

    request = {"model_id": model_id, "book_id": book_id, "simulation": {"paths": 2**20}}
    job_id = submit(client, request)
    assert client.delete(f"/v1/books/{book_id}").status_code == 204
    assert len(result(client, job_id)["results"]) == 2
    assert "/book_id" in refused(client.post("/v1/jobs", json=request), 404)
    for body in ({"trades": trades, "book_id": book_id}, {}):
        assert "/trades" in refused(client.post("/v1/price", json={"model_id": model_id, **body}))


def test_a_book_keeps_a_bad_trade_only_if_asked(client, model_id):
    trades = SWAPTION, SWAPTION | {"side": "long", "id": "bad"}
    assert refused(stored(client, *trades)).keys() == {"/trades/1/side"}
    request = {"model_id": model_id, "book_id": ok(stored(client, *trades, on_error="skip"))["id"]}
    assert refused(client.post("/v1/jobs", json=request)).keys() == {"/trades/1/side"}
    assert (
        ok(client.post("/v1/price", json=request | {"on_error": "skip"}))["total"]["left_out"] == 1
    )


def test_since_starts_from_a_jobs_own_marks_however_large_its_request(client, model_id):
    many = [SWAPTION | {"id": f"{k:0200}"} for k in range(2000)]
    first = submit(
        client, {"model_id": model_id, "trades": [BERMUDAN, *many], "pricer": "best"} | FEW
    )
    opening = result(client, first)["total"]["pv"]
    request = {
        "model_id": given_model(client, vol=0.0091),
        "trades": [BERMUDAN, many[0]],
        "since": first,
    }
    ended = job(client, submit(client, request | FEW), 300)
    assert (ended["since"], ended["explain_from"]) == (first, None)
    assert ended["release"] == ok(client.get(f"/v1/models/{model_id}"))["release"]
    explain = ended["result"]["book"]["explain"]
    assert (explain["from_pv"], len(ended["result"]["departed"])) == (opening, 1999)
    assert explain["vega"] > 0
    solved = submit(
        client,
        {
            "model_id": model_id,
            "trades": [SWAPTION],
            "solve": {"pointer": "/trades/0/strike", "pv": 0.02},
        }
        | FEW,
    )
    result(client, solved)
    assert "solved" in refused(client.post("/v1/jobs", json=request | {"since": solved}))["/since"]
    assert "/since" in refused(client.post("/v1/jobs", json=request | {"since": "0" * 32}), 404)


def test_a_workbook_has_every_table_and_its_text_stays_text(client, model_id):
    trades = [SWAPTION | {"id": name, "tags": {"=d": name}} for name in TRICKS] + [{"id": "bad"}]
    options = {"greeks": ["delta"], "group_by": ["=d"], "on_error": "skip", "flows": True}
    request = {"model_id": model_id, "trades": trades, **options}
    reply = result(client, job_id := submit(client, request | FEW))
    tables = sheets(client.get(f"/v1/jobs/{job_id}?format=xlsx").content)
    assert tables.keys() == {
        "about",
        "results",
        "groups",
        "flows",
        "greeks",
        "left_out",
        "warnings",
    }
    assert [row["id"] for row in tables["results"]] == [*TRICKS[:3], "bell\\x07", "007", "bad"]
    assert tables["results"][0]["pv"] == pytest.approx(reply["results"][0]["pv"], rel=1e-14)
    about = {row["item"]: row["value"] for row in tables["about"]}
    assert (about["model_id"], about["total.left_out"]) == (model_id, 1)
    assert (
        sheets(client.post("/v1/price?format=xlsx", json=request).content).keys() == tables.keys()
    )


def test_books_and_closes_are_their_desks_own_and_a_name_keeps_all_that_a_close_read():
    keys, second = {"a": "a" * 20, "b": "b" * 20}, 1 / 86400
    days = {f"{kind}_days": 3 * second for kind in ("market", "model", "book", "job")}
    with serve(workers=1, named_keys=",".join(map(":".join, keys.items())), **days) as service:
        ours, theirs = (caller(service.url(), key) for key in keys.values())
        jobs = []
        for k in range(2):
            book_id = ok(stored(ours, BERMUDAN | {"notional": 1 + k}))["id"]
            request = {"model_id": given_model(ours, vol=0.009 + k / 1e4), "book_id": book_id}
            jobs.append(
                job(
                    ours, submit(ours, request | FEW | {"since": jobs[0]["id"] if k else None}), 300
                )
            )
        ok(ours.put("/v1/names/eod", json={"job_id": jobs[1]["id"]}))
        request = {"model_id": given_model(theirs), "trades": [SWAPTION]}
        for reply in (
            theirs.get(f"/v1/books/{book_id}"),
            theirs.get("/v1/jobs/@eod"),
            theirs.put("/v1/names/mine", json={"book_id": book_id}),
            theirs.put("/v1/names/mine", json={"job_id": "@eod"}),
            theirs.post("/v1/price", json=request | {"since": "@eod"}),
            theirs.post("/v1/price", json={"model_id": request["model_id"], "book_id": book_id}),
        ):
            refused(reply, 404)
        assert ok(theirs.get("/v1/books"))["books"] == []
        assert "eod" in refused(ours.delete(f"/v1/jobs/{jobs[0]['id']}?purge=true"), 409)[""]

        unnamed = ok(stored(ours, SWAPTION))["id"]
        until(lambda: not ok(ours.get("/v1/books", params={"prefix": unnamed}))["books"])
        again = ok(ours.get("/v1/jobs/@eod/request"))
        assert result(ours, submit(ours, again)) == jobs[1]["result"]


@pytest.fixture
def days(tmp_path):
    folders = tmp_path / "first", tmp_path / "second"
    for folder, source in zip(folders, ("market", "next-day"), strict=True):
        folder.mkdir()
        for name in ("cube.csv", "curve.csv"):
            shutil.copy(ROOT / "examples" / source / name, folder)
        lines = (ROOT / "examples/book.csv").read_text().splitlines()
        (folder / "book.csv").write_text(
            "\n".join([lines[0], *lines[2:], lines[3].replace("7y swap,swap", "odd,swop")])
        )
    return folders


def test_a_close_that_is_killed_gives_the_same_workbook_and_so_does_the_library(days):
    def command(folder, data):
        flags = ["--maturity", "11", "--paths", "32768", "--data-dir", data]
        return [sys.executable, "-m", "sabrlmm_service", "close", folder, *flags]

    def closed(folder, data):
        ran = subprocess.run(command(folder, data), capture_output=True, text=True, check=False)
        assert ran.returncode == 0, ran.stderr
        assert "left out: odd" in ran.stderr
        return (folder / "close.xlsx").read_bytes()

    with scratch() as data, serve(workers=1, data_dir=data) as service:
        first, whole = (closed(folder, data) for folder in days)
        assert closed(days[0], data) == first
        with Client(service.url(), api_key=service.key) as client:
            assert [str(x.as_of) for x in client.get_name("eod").history] == [
                "2026-01-16",
                "2026-01-15",
            ]
    (days[1] / "close.xlsx").unlink()
    with scratch() as data:
        closed(days[0], data)
        with subprocess.Popen(command(days[1], data), stderr=subprocess.PIPE, text=True) as killed:
            assert any(line.startswith("marking") for line in killed.stderr)
            killed.send_signal(signal.SIGKILL)
        assert closed(days[1], data) == whole

    tables, settings = sheets(whole), {"maturity": 11, "simulation": Simulation(paths=32768)}
    opening = {row["item"]: row["value"] for row in sheets(first)["about"]}["total.pv"]
    assert tables["explain"][-1]["from_pv"] == opening
    assert "book.csv, row 4" in tables["left_out"][0]["error"]
    close(days[0], **settings)
    local = close(days[1], days[0], **settings)
    assert [name for name, _ in local.left_out] == ["odd"]
    own = sheets(local.workbook.read_bytes())
    assert [own[name] == tables[name] for name in ("results", "explain", "greeks")] == [True] * 3


def test_a_close_never_writes_over_a_file_of_ones_own(days):
    (days[0] / "close.xlsx").write_bytes(b"mine")
    with pytest.raises(InputError, match="not from an earlier close"):
        close(days[0])
    (days[1] / "book.csv").unlink()
    (days[1] / "x.json").write_text(json.dumps({"currency": "USD"}))
    with pytest.raises(InputError, match="has no trades"):
        close(days[1])
