"""The service keeps to its OpenAPI document, and the examples in that document run."""

import json
import os
import subprocess
import sys
from pathlib import Path

import jsonschema_rs
import pytest

from api_tests.calls import ok
from api_tests.stacks import ROOT

COMMITTED = ROOT / "openapi/openapi.json"
RECORD = "python -m api_tests.record_replies"
CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance"
)


@pytest.fixture(scope="module")
def document(client):
    return ok(client.get("/openapi.json"))


def test_the_committed_document_is_the_one_served(document):
    assert document == json.loads(COMMITTED.read_text()), "run `make openapi`"


def test_the_examples_run_from_the_top_of_the_page_down(client, document):
    for path, operations in document["paths"].items():
        content = operations.get("post", {}).get("requestBody", {}).get("content", {})
        if "application/json" in content:
            name = content["application/json"]["schema"]["$ref"].rpartition("/")[2]
            for body in document["components"]["schemas"][name]["examples"]:
                waits = path in ("/v1/models", "/v1/jobs")
                reply = ok(client.post(path, json=body, params={"wait": 300} if waits else {}))
                items = (reply.get("result") or reply).get("results", reply.get("smiles", []))
                assert not any(item["error"] for item in [*items, {"error": reply.get("error")}])


def test_every_field_is_described_and_every_reply_has_an_example_of_its_schema(document):
    for name, schema in document["components"]["schemas"].items():
        for field, described in schema.get("properties", {}).items():
            assert described["description"], f"describe {name}.{field}, as in glossary.toml"
    for path, operations in document["paths"].items():
        for operation in operations.values():
            assert all(each["description"] for each in operation.get("parameters", [])), path
            for reply in operation["responses"].values():
                for content in reply.get("content", {}).values():
                    if "$ref" in content["schema"]:
                        whole = content["schema"] | {"components": document["components"]}
                        assert jsonschema_rs.is_valid(whole, content["example"]), (path, RECORD)
                    assert content["example"], path


def test_the_docs_page_needs_no_other_site(client):
    page = client.get("/docs").text
    assert "swagger-ui" in page
    assert "https://" not in page


def test_schemathesis_finds_no_server_error_and_no_reply_outside_the_schema(client, tmp_path):
    """SABRLMM_TEST_EXAMPLES sets how many requests it makes up for each operation."""
    examples = os.environ.get("SABRLMM_TEST_EXAMPLES", "15")
    # A made-up `wait` would hold each reply for minutes.
    (tmp_path / "schemathesis.toml").write_text('[parameters]\n"query.wait" = 0\n')
    command = [
        str(Path(sys.executable).with_name("schemathesis")),
        *("run", str(client.base_url.join("/openapi.json"))),
        *("--checks", CHECKS, "--phases", "fuzzing", "--max-examples", examples, "--seed", "1"),
        *("--request-timeout", "60", "--suppress-health-check", "all"),
        *("--exclude-method", "DELETE"),  # it learns the ids of other tests' models
        *("--exclude-path", "/v1/events"),  # a stream that never ends
    ]
    if "authorization" in client.headers:
        command += ["--header", f"Authorization: {client.headers['authorization']}"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout + run.stderr
