"""The most that one request may hold: each well above real use, and in docs/operations.md."""

BODY_BYTES = 12 * 2**20
UPLOAD_BYTES = 32 * 2**20
NESTING = 32
# A parsed value takes up to a hundred times the bytes of its text, so bytes alone bound too little.
JSON_VALUES = 450_000
TEXT = 200

TRADES = 10_000
TRADES_WITH_GREEKS = 200
SCENARIOS = 100
SHIFTS = 500
STRIKES = 10_000
SMILES = 2_000
QUOTES = 200
PATHS = 1_000_000_000
WAIT_SECONDS = 300
PAGE = 200
