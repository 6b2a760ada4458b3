"""The `sabrlmm` command. Each module of `_COMMANDS` has `configure(parser)` and `run(arguments)`.

They import the numerical libraries inside `run`, so that `--help` and mistakes answer at once.
"""

import argparse
import sys
from collections.abc import Sequence
from importlib.metadata import version

from sabrlmm_service.cli import (
    api,
    backup,
    calibrate,
    close,
    list as listing,
    names,
    openapi,
    price,
    restore,
    serve,
    worker,
)

_COMMANDS = (serve, calibrate, price, close, listing, names, backup, restore, api, worker, openapi)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="sabrlmm", description="A pricing service on the SABR forward market model."
    )
    parser.add_argument("--version", action="version", version=version("sabrlmm"))
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in _COMMANDS:
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        command.set_defaults(run=module.run)
        module.configure(command)
    arguments = parser.parse_args(argv)
    try:
        arguments.run(arguments)
    except KeyboardInterrupt:
        sys.exit(130)
