"""`sabrlmm serve` with no settings: its own key, callers without it, slow bodies, and its log."""

import contextlib
import json
import signal
import stat

import pytest

from api_tests.calls import (
    CURVE,
    SWAPTION,
    begun,
    calibration_request,
    given_model,
    job_request,
    ok,
    published,
    refused,
    result,
    submit,
)
from api_tests.stacks import caller, is_alive, megabytes, ran, scratch, serve, until
from sabrlmm_service.client import Client


@pytest.fixture(scope="module")
def service():
    with scratch() as folder, serve(workers=1, body_seconds=3, log_file=folder / "log") as service:
        service.guest, service.log = caller(service.url()), folder / "log"
        yield service


def children(service, name):
    lines = map(json.loads, service.log.read_text().splitlines())
    ids = {line["process_id"] for line in lines if line.get("process") == name}
    return [child for child in service.process.children() if child.pid in ids]


def test_a_caller_with_no_key_works_but_lists_and_destroys_nothing(service):
    guest, model = service.guest, published(service.client, "live")
    job_id = submit(service.client, job_request("@live", paths=64))
    own = ok(guest.post("/v1/models?wait=300", json=calibration_request()))
    ok(guest.get(f"/v1/models/{own['id']}"))
    ok(guest.post("/v1/price", json={"model_id": "@live", "trades": [SWAPTION]}))
    assert result(guest, submit(guest, job_request(model["id"], paths=64))) == result(guest, job_id)
    for reply in (
        *(
            guest.get(f"/v1/{path}")
            for path in ("jobs", "markets", "models", "names", "names/live")
        ),
        guest.get(f"/v1/models/{model['id'][:8]}"),
        guest.put("/v1/names/live", json={"model_id": own["id"]}),
        guest.delete("/v1/names/live"),
        guest.delete(f"/v1/models/{own['id']}"),
        guest.delete(f"/v1/markets/{own['market_id']}"),
    ):
        assert "key" in refused(reply, 401)[""]


def test_its_owner_s_link_client_and_commands_carry_the_key(service):
    assert f"{service.url()}/#key={service.key}" in service.out.read_text()
    assert service.key not in service.log.read_text()
    for path in (service.data_dir / "key", service.log):
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
    with Client(service.url().replace("127.0.0.1", "localhost")) as client:
        client.set_name("mine", given_model(service.guest))
    for place in (["--url", service.url()], ["--data-dir", service.data_dir]):
        assert "mine" in ran("names", *place).stdout


def test_uploads_that_stall_hold_up_nobody_and_are_timed_out(service):
    (api,) = children(service, "api")
    before, body = megabytes(api), b" " * (32 * 2**20)
    with contextlib.ExitStack() as stack:
        stalled = [
            stack.enter_context(begun(service.url(), "markets", body, share=0.99)) for _ in range(6)
        ]
        large = json.dumps({"discount_curve": CURVE}).ljust(2**23)
        assert megabytes(api) - before < 50
        ok(
            service.guest.post(
                "/v1/markets", content=large, headers={"Content-Type": "application/json"}
            )
        )
        for connection in stalled:
            assert connection.recv(100).startswith(b"HTTP/1.1 408")


def test_a_body_in_utf_16_is_read_and_counted_like_any_other(service):
    def post(text):
        headers = {"Content-Type": "application/json"}
        return service.guest.post("/v1/markets", content=text.encode("utf-16"), headers=headers)

    market = {"discount_curve": CURVE, "description": "∢"}
    plain = ok(service.guest.post("/v1/markets", json=market))
    assert ok(post(json.dumps(market, ensure_ascii=False)), 200) == plain
    # One byte of that sign is a quotation mark's.
    refused(post('["∢",' + "0," * 1_100_000 + "0]"), 413)


@pytest.mark.parametrize(
    ("total", "why"), [(990_000, b"450,000 fields"), (449_000, b"faults; the first")]
)
def test_a_million_unknown_fields_are_refused_in_little_memory(service, total, why):
    fields = {f"k{number}": 0 for number in range(total // 2000)}
    body = {"smiles": [fields] * 2000}
    helpers, peak = children(service, "helper"), 0.0
    with begun(service.url(), "sabr/fit", body) as connection:
        connection.setblocking(False)
        reply = b""
        while not reply.endswith(b"}"):
            with contextlib.suppress(BlockingIOError):
                reply += connection.recv(2**16)
            peak = max([peak, *(megabytes(each) for each in helpers if is_alive(each))])
    assert why in reply
    assert peak < 1000


def test_the_log_follows_a_rotation_and_sighup_stops_nothing(service):
    processes = [service.process, *service.process.children()]
    service.log.rename(service.log.with_suffix(".1"))
    for process in processes:
        process.send_signal(signal.SIGHUP)
    result(
        service.client, submit(service.client, job_request(given_model(service.client), paths=64))
    )
    until(lambda: service.log.exists() and "job succeeded" in service.log.read_text())
    assert all(map(is_alive, processes))
