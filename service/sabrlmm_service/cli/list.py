"""List the models, the markets or the books that the service holds, newest first."""

import argparse
from itertools import islice

from sabrlmm_service.cli._connection import add_connection, connected
from sabrlmm_service.cli._report import BP, figure, table
from sabrlmm_service.cli._servers import positive

# Digits of an id that are shown. They are enough to give as one.
_SHORT_ID = 12


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", choices=["models", "markets", "books"])
    parser.add_argument("--limit", type=positive, default=50, help="default: 50")
    add_connection(parser)


def run(arguments: argparse.Namespace) -> None:
    with connected(arguments) as client:
        found = list(islice(getattr(client, arguments.kind)(), arguments.limit))
    rows = (
        [
            each.id[:_SHORT_ID],
            *(str(getattr(each, name, None) or "-") for name in ("as_of", "currency", "trades")),
            ", ".join(each.names) or "-",
            figure(fit.rms_error if (fit := getattr(each, "fit", None)) else None, 2, BP),
            getattr(each, "description", None) or "-",
        ]
        for each in found
    )
    heading = ["id", "date", "currency", "trades", "names", "RMS miss bp", "description"]
    print(table(heading, rows) if found else f"No {arguments.kind}.")
