"""Run the API alone, on the store at SABRLMM_REDIS_URL."""

import argparse

from sabrlmm_service.cli._servers import SERVING, add_address, bind, load_kernels, prepare, url_of


def configure(parser: argparse.ArgumentParser) -> None:
    add_address(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = prepare()
    listener = bind(arguments, settings)

    from sabrlmm_service.api.server import run_api

    load_kernels("api")
    listener.listen()
    print(SERVING + url_of(listener), flush=True)
    run_api(settings, listener)
