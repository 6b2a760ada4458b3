"""List the names of markets and models, or point one at a market or a model."""

import argparse

from sabrlmm_service.cli._connection import add_connection, connected
from sabrlmm_service.cli._report import table


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", help="show this one's last moves")
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--model", metavar="MODEL_ID", help="point the name at this model")
    action.add_argument("--market", metavar="MARKET_ID", help="or at this market")
    action.add_argument("--delete", action="store_true", help="forget the name")
    add_connection(parser)


def run(arguments: argparse.Namespace) -> None:
    name, moves = arguments.name, arguments.model or arguments.market
    if not name and (moves or arguments.delete):
        raise SystemExit("sabrlmm: give the name first, as in: sabrlmm names usd-live --model ID")
    with connected(arguments) as client:
        if arguments.delete:
            return client.delete_name(name)
        if moves:
            client.set_name(name, model_id=arguments.model, market_id=arguments.market)
        if name:
            found = [(name, move) for move in client.get_name(name).history]
        else:
            found = [(each.name, each) for each in client.names()]
    rows = (
        [
            own,
            *(
                str(each or "-")
                for each in (move.model_id, move.market_id, move.as_of, move.moved_by)
            ),
            f"{move.moved_at:%Y-%m-%d %H:%M:%S}",
        ]
        for own, move in found
    )
    heading = ["name", "model", "market", "date", "moved by", "moved, UTC"]
    return print(table(heading, rows) if found else "No names.")
