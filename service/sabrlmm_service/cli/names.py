"""List the names, or point one at a market, a model, a book or a job."""

import argparse

from sabrlmm_service.cli._connection import add_connection, connected
from sabrlmm_service.cli._report import table

_KINDS = "model", "market", "book", "job"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", help="show this one's last moves")
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--model", metavar="MODEL_ID", help="point the name at this model")
    action.add_argument("--market", metavar="MARKET_ID", help="or at this market")
    action.add_argument("--book", metavar="BOOK_ID", help="or at this book")
    action.add_argument("--job", metavar="JOB_ID", help="or at this job")
    action.add_argument("--delete", action="store_true", help="forget the name")
    add_connection(parser)


def run(arguments: argparse.Namespace) -> None:
    given = {f"{kind}_id": getattr(arguments, kind) for kind in _KINDS}
    name, moves = arguments.name, any(given.values())
    if not name and (moves or arguments.delete):
        raise SystemExit("sabrlmm: give the name first, as in: sabrlmm names usd-live --model ID")
    with connected(arguments) as client:
        if arguments.delete:
            return client.delete_name(name)
        if moves:
            client.set_name(name, **given)
        if name:
            found = [(name, move) for move in client.get_name(name).history]
        else:
            found = [(each.name, each) for each in client.names()]
    rows = (
        [
            own,
            *(
                str(each or "-")
                for each in (*(getattr(move, field) for field in given), move.as_of, move.moved_by)
            ),
            f"{move.moved_at:%Y-%m-%d %H:%M:%S}",
        ]
        for own, move in found
    )
    heading = ["name", *_KINDS, "date", "moved by", "moved, UTC"]
    return print(table(heading, rows) if found else "No names.")
