"""The container files, as far as no engine is needed. `make test-image` runs them."""

import re
from pathlib import Path

import pytest
import yaml

from sabrlmm_service.settings import Settings

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DATA = "/home/sabrlmm/.local/share/sabrlmm"


@pytest.mark.parametrize("name", ["api", "worker"])
def test_compose_passes_on_every_setting(name):
    environment = SERVICES[name]["environment"]
    assert environment.keys() == {f"SABRLMM_{each.upper()}" for each in Settings.model_fields}
    assert all(value is None or f"${{{key}" in value for key, value in environment.items())


def test_the_manual_lists_every_setting():
    manual = (ROOT / "docs/operations.md").read_text()
    assert [each for each in Settings.model_fields if f"`{each.upper()}`" not in manual] == []


def test_every_container_s_log_is_capped():
    assert all(
        {"max-size", "max-file"} <= each["logging"]["options"].keys() for each in SERVICES.values()
    )


def test_data_is_on_volumes():
    assert re.search(f"^VOLUME {re.escape(DATA)}$", (ROOT / "Dockerfile").read_text(), re.M)
    assert f"data:{DATA}" in SERVICES["api"]["volumes"]
    assert "store:/data" in SERVICES["redis"]["volumes"]
