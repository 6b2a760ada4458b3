"""Made-up data for the demo and the docs."""

import json
from importlib.resources import files
from typing import Any


def example_market() -> dict[str, Any]:
    """A body for POST /v1/markets: a 30-year curve, a cube of smiles and 10y-2y spread quotes."""
    body: dict[str, Any] = json.loads(files(__name__).joinpath("market.json").read_bytes())
    return body
