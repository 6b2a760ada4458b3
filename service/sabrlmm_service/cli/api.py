"""Run the API alone, on the store at SABRLMM_REDIS_URL."""

import argparse

from sabrlmm_service.cli._servers import SERVING, add_address, bind, prepare, url_of


def configure(parser: argparse.ArgumentParser) -> None:
    add_address(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = prepare()
    listener = bind(arguments, settings)

    from sabrlmm_service.api.server import run_api
    from sabrlmm_service.warm_up import FORMULAS, uncompiled, warm_up

    if FORMULAS not in uncompiled():  # loading takes a moment; compiling is done while it serves
        warm_up("api")
    listener.listen()
    print(SERVING + url_of(listener), flush=True)
    run_api(settings, listener)
