"""What any release stored must open, whole, in this one.

Each `format_N.json` holds a store's keys as that format wrote them, and the replies that were given
for them. Never edit one. When FORMAT rises, add the next: python -m service.tests.formats.record
"""

import json
from pathlib import Path

import pytest
from api_tests.calls import job, ok, refused
from api_tests.stacks import serve, store_of

from sabrlmm.model import Model
from sabrlmm_service.settings import Settings
from sabrlmm_service.store import Store
from sabrlmm_service.store.adoption import adopt_earlier
from sabrlmm_service.store.formats import FORMAT

SAMPLES = [Path(__file__).with_name(f"format_{number}.json") for number in range(1, FORMAT + 1)]


@pytest.fixture(scope="module")
def service():
    with serve(workers=1) as service:
        service.store = store_of(service)
        service.settings = Settings(redis_url=f"unix://{service.data_dir}/store/socket")
        yield service


def holds(now, then):
    """Later releases may add fields to a reply."""
    if isinstance(then, dict):
        return all(name in now and holds(now[name], value) for name, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_stored_values_open_whole_and_price_as_they_did(service, path, tmp_path):
    sample, client = json.loads(path.read_text()), service.client
    for key, value in sample["keys"].items():
        if isinstance(value, dict):
            service.store.hset(key, mapping=value)
        else:
            service.store.set(key, value)
    # A worker takes over a store of an earlier format as it starts.
    service.store.hdel("sabrlmm:clock", "adopted")
    adopt_earlier(Store(service.settings), service.settings)
    for route, reply in sample["replies"].items():
        assert holds(ok(client.get(route)), reply), route
        if "market" in reply:
            assert ok(client.post("/v1/markets", json=reply["market"]), 200)["id"] == reply["id"]

    for kind in ("market", "model"):
        listed = {each["id"] for each in ok(client.get(f"/v1/{kind}s"))[f"{kind}s"]}
        assert {key[-32:] for key in sample["keys"] if f":{kind}:" in key} <= listed
    for key in (key for key in sample["keys"] if ":model:" in key):
        (tmp_path / "model.json").write_text(sample["keys"][key])
        assert (
            Model.load(tmp_path / "model.json").shift
            == sample["replies"][f"/v1/models/{key[-32:]}"]["shift"]
        )

        imported = ok(client.post("/v1/models/import", json=json.loads(sample["keys"][key])))
        assert imported["fit"] == ok(client.get(f"/v1/models/{key[-32:]}"))["fit"]

    for request, then in sample["prices"]:
        (price,) = ok(client.post("/v1/price", json=request))["results"]
        assert price["pv"] == pytest.approx(then, rel=1e-6)
    request, then = sample["simulation"]
    ended = job(client, ok(client.post("/v1/jobs", json=request), 202)["id"], wait=300)
    (price,) = ended["result"]["results"]
    assert price["pv"] == pytest.approx(then["pv"], abs=4 * then["std_error"])
    vega = price["greeks"]["totals"]["vega"]["value"]
    assert vega == pytest.approx(then["greeks"]["totals"]["vega"]["value"], rel=0.05)


def test_a_newer_format_is_refused_and_left_alone(service):
    newer = json.dumps({"format": FORMAT + 1, "value": {}}).encode()
    service.store.set("sabrlmm:model:newer", newer)
    assert "upgrade" in refused(service.client.get("/v1/models/newer"), 503)[""]
    assert service.store.get("sabrlmm:model:newer") == newer
