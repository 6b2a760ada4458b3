"""Fixed limits on the size of a request, each well above real use. docs/operations.md lists them.
The limits that an operator can change are in `settings.py`."""

from typing import NamedTuple


class Body(NamedTuple):
    """A parsed value takes up to a hundred times the bytes of its text, so both are bounded."""

    bytes: int
    values: int


BODY = Body(12 * 2**20, 450_000)
# For an upload, and for what holds a market or many smiles.
LARGE_BODY = Body(32 * 2**20, 1_000_000)
LARGE_ROUTES = (
    "/v1/markets",
    "/v1/models",
    "/v1/models/import",
    "/v1/sabr/convert",
    "/v1/sabr/fit",
)
# Of all the bodies that one API process has in hand.
HELD_BYTES = 160 * 2**20
# Of those that one desk is still sending, which are on disk.
ARRIVING_BYTES = 2**30
# A job whose result is larger shows none until it ends.
PARTIAL_RESULT_BYTES = 8 * 2**20
# Of all a body's objects. An unknown one takes several times the memory of any other value.
FIELDS = 450_000
TEXT = 200

TRADES = 25_000
STRIKES = 10_000
SMILES = 2_000
QUOTES = 200
PATHS = 1_000_000_000
WAIT_SECONDS = 300
PAGE = 200
NAMES = 1_000
MOVES_OF_A_NAME = 20
