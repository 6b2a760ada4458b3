"""Run the API alone, on the store at SABRLMM_REDIS_URL."""

import argparse

from sabrlmm_service.cli import _servers


def configure(parser: argparse.ArgumentParser) -> None:
    _servers.add_address(parser)


def run(arguments: argparse.Namespace) -> None:
    settings = _servers.prepare()
    listener = _servers.bind(arguments, settings)
    settings = _servers.with_own_key(settings)
    _servers.check_store(settings)

    from sabrlmm_service.warm_up import FORMULAS, uncompiled, warm_up

    if FORMULAS not in uncompiled():  # loading takes a moment; compiling is done while it serves
        warm_up("api")
    with _servers.supervisor_for(settings) as supervisor:
        start_helpers = _servers.start_api(supervisor, settings, listener, with_workers=False)
        if supervisor.watch(until=lambda: FORMULAS not in uncompiled()):
            warm_up("api")
            start_helpers()
            supervisor.watch()
