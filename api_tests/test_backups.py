"""Backups, copies of a data folder, and a model's file."""

import shutil
import stat
import time

from api_tests.calls import (
    LONG_SWAPTION,
    SWAPTION,
    given_model,
    job,
    job_request,
    ok,
    opens,
    published,
    refused,
    result,
    submit,
    under_way,
)
from api_tests.stacks import (
    api_and_worker,
    caller,
    outside_store,
    paused,
    ran,
    scratch,
    serve,
    store_of,
)
from sabrlmm_service.client import Client

SECOND = 1 / 86_400
KEYS = {"api_keys": "a", "named_keys": "rates:r, credit:c"}
# What PTTL gives for a key that went after it was listed.
GONE = -2


def test_a_backup_of_a_running_service_restores_whole_into_any_store(tmp_path):
    file, long = tmp_path / "backup.zip", {"paths": 300_000}
    with serve(workers=1, job_days=20, **KEYS) as service:
        rates = caller(service.url(), "r")
        closes = [published(rates, "close", day) for day in range(3)]
        repeated = {"json": job_request("@close", paths=64), "headers": {"Idempotency-Key": "k"}}
        ended = ok(rates.post("/v1/jobs?wait=60", **repeated), 200)
        # Its model is deleted while it runs.
        running = submit(rates, job_request(model_id := given_model(rates), LONG_SWAPTION, **long))
        under_way(rates, running)
        assert rates.delete(f"/v1/models/{model_id}").status_code == 204
        with paused(*service.children("worker")):
            made = ran("backup", file, "--data-dir", service.data_dir)
        assert "4 markets, 3 models, 1 name, 2 jobs" in made.stdout, made.stderr
        assert stat.S_IMODE(file.stat().st_mode) == 0o600
        name, expected = ok(rates.get("/v1/names/close")), result(rates, running)

    # Through a data folder that is not running, and from that into an outside store.
    assert ran("restore", file, "--data-dir", tmp_path / "new").returncode == 0
    assert ran("backup", file, "--data-dir", tmp_path / "new").returncode == 0
    with outside_store() as url, api_and_worker(url, {"lease_seconds": 1}, **KEYS) as api:
        for _ in range(2):
            assert ran("restore", file, redis_url=url).returncode == 0
        rates, credit = caller(api.url(), "r"), caller(api.url(), "c")
        assert ok(rates.get("/v1/names/close")) == name
        assert all(opens(rates, each) for each in closes)
        assert ok(rates.post("/v1/jobs?wait=60", **repeated), 200) == ended
        assert result(rates, running) == expected
        assert [each["id"] for each in ok(rates.get("/v1/jobs"))["jobs"]] == [running, ended["id"]]
        assert "20 days" in refused(credit.get(f"/v1/jobs/{running}"), 404)[""]
        refused(credit.delete("/v1/names/close"), 403)

        later = published(rates, "close", 9)
        assert "elsewhere, and still do: close" in ran("restore", file, redis_url=url).stdout
        assert ok(rates.get("/v1/names/close"))["model_id"] == later["id"]

        whole = file.read_bytes()
        for damaged in (whole[: len(whole) // 2], whole[:200] + bytes(50) + whole[250:]):
            file.write_bytes(damaged)
            assert "nothing was restored" in ran("restore", file, redis_url=url).stderr
        file.write_text("my notes")
        assert "some other file" in ran("backup", file, redis_url=url).stderr
        assert file.read_text() == "my notes"


def test_a_copy_of_a_data_folder_does_not_age_and_a_damaged_one_is_refused():
    short = {"job_days": 60 * SECOND, "model_days": 60 * SECOND}
    with scratch() as folder:
        with serve(workers=1, data_dir=folder / "old", **short) as service:
            client, store = service.client, store_of(service)
            ended = ok(client.post("/v1/jobs?wait=60", json=job_request(given_model(client))), 200)
            assert {store.pttl(key) for key in store.scan_iter()} - {GONE} == {-1}
            earlier = given_model(client, vol=0.007)
            for worker in (workers := service.children("worker")):
                worker.suspend()
            # As if it stopped a year ago; and with a model as formats 1 to 4 kept one.
            store.hincrby("sabrlmm:clock", "at", -365 * 86_400_000)
            store.hdel("sabrlmm:clock", "adopted")
            store.hdel("sabrlmm:holdings", f"model:{earlier}")
            store.pexpire(f"sabrlmm:model:{earlier}", 300)
            for worker in workers:
                worker.kill()
        time.sleep(0.3)

        for cut in (0, 100):
            copy = shutil.copytree(folder / "old", folder / f"cut{cut}")
            (log,) = copy.glob("store/appendonlydir/*.incr.aof")
            whole = log.read_bytes()
            log.write_bytes(whole[:-cut] if cut else whole.replace(b"0.009", b"0.008"))
            ran_on = ran("serve", "--port", 0, "--data-dir", copy)
            assert "is damaged, cut short or missing" in ran_on.stderr
            assert "sabrlmm restore" in ran_on.stderr
        # The copy of a running service has no seal, so it is the server that finds the fault.
        (copy / "store/seal").unlink()
        log.write_bytes(whole[:3000] + b"\n".join([b"rubbish"] * 5000) + whole[3000:])
        assert "files are damaged" in ran("serve", "--port", 0, "--data-dir", copy).stderr

        shutil.copytree(folder / "old", folder / "copy")
        with serve(workers=1, data_dir=folder / "copy") as service:
            assert job(service.client, ended["id"]) == ended
            ok(service.client.get(f"/v1/models/{earlier}"))
            assert store_of(service).pttl(f"sabrlmm:model:{earlier}") == -1


def test_a_model_s_file_comes_back_with_its_id_and_its_prices(client, small_model):
    request = {"market_id": small_model["market_id"], "grid": {"maturity": 4}}
    model = ok(client.post("/v1/models?wait=300", json=request))
    price = {"model_id": model["id"], "trades": [SWAPTION | {"expiry": 1, "tenor": 2}]}
    before, file = (
        ok(client.post("/v1/price", json=price)),
        ok(client.get(f"/v1/models/{model['id']}/file")),
    )
    assert client.delete(f"/v1/models/{model['id']}").status_code == 204
    assert ok(client.post("/v1/models/import", json=file), 201) == model | {"cached": False}
    assert ok(client.post("/v1/models/import", json=file), 200)["id"] == model["id"]
    assert ok(client.post("/v1/price", json=price)) == before

    parameters = file["value"]["model"]["parameters"]
    parameters["vol"][0][1] *= 1.1
    assert ok(client.post("/v1/models/import", json=file), 201)["id"] != model["id"]
    parameters["vol"].pop()
    assert "/value/vol" in refused(client.post("/v1/models/import", json=file))
    del file["value"]["source"]
    assert "not a whole model" in refused(client.post("/v1/models/import", json=file))["/value"]


def test_the_client_imports_the_library_s_file(base_url, api_key, small_model, tmp_path):
    with Client(base_url, api_key=api_key) as client:
        client.get_model(small_model["id"]).save(path := tmp_path / "model.json")
        imported, trades = client.import_model(path), [SWAPTION | {"expiry": 1, "tenor": 2}]
        assert (
            client.price(imported, trades).results
            == client.price(small_model["id"], trades).results
        )
        client.delete_model(own := given_model(caller(base_url, api_key), vol=0.0071))
        assert own not in {each.id for each in client.models()}
