"""Made-up data for the demo, the desk page and the docs."""

import json
from pathlib import Path
from typing import Any

__all__ = ["example_market"]

MARKET_FILE = Path(__file__).with_name("market.json")


def example_market() -> dict[str, Any]:
    """A body for POST /v1/markets: a 30-year curve, a cube of smiles and 10y-2y spread quotes."""
    body: dict[str, Any] = json.loads(MARKET_FILE.read_bytes())
    return body
