"""Run the API, the workers and an embedded store."""

import argparse
from contextlib import ExitStack
from functools import partial

from pydantic import SecretStr

from sabrlmm_service.cli import _servers
from sabrlmm_service.local import signposted
from sabrlmm_service.logs import configure_logs
from sabrlmm_service.settings import available_cores

# A store that takes longer to load goes on doing so, while the API answers 503.
_START_SECONDS = 5.0


def configure(parser: argparse.ArgumentParser) -> None:
    _servers.add_address(parser)
    _servers.add_data_dir(parser)
    parser.add_argument(
        "--workers", type=_servers.positive, default=available_cores(), help="default: one a core"
    )
    parser.add_argument(
        "--demo",
        action="store_true",
        help="calibrate a made-up market and print some prices; the log goes to the data folder",
    )


def run(arguments: argparse.Namespace) -> None:
    settings = _servers.prepare()
    listener = _servers.bind(arguments, settings)
    url, data_dir = _servers.url_of(listener), arguments.data_dir
    if not (settings.key_file or settings.allow_no_keys):
        settings = settings.model_copy(update={"key_file": data_dir / "key"})
    settings = _servers.with_own_key(settings)

    from sabrlmm_service.cli._demo import run_demo
    from sabrlmm_service.warm_up import uncompiled, warm_up

    with ExitStack() as stack:
        store = stack.enter_context(_servers.data_folder(data_dir, url, settings.key_file))
        stack.enter_context(signposted(data_dir, listener.getsockname()[1]))
        # A log that was not asked for would bury the demo.
        if arguments.demo and not settings.model_fields_set & {"log_level", "log_file"}:
            (log_file := data_dir / "serve.log").unlink(missing_ok=True)
            settings = settings.model_copy(update={"log_file": log_file})
            configure_logs(settings.log_level, log_file)
        where = {"redis_url": SecretStr(store.url), "store_folder": store.directory}
        settings = settings.model_copy(update=where)
        # With the kernels in the cache, they are loaded once for all. Otherwise the API goes first.
        if not uncompiled():
            _servers.load_kernels("api", "worker")
        supervisor = stack.enter_context(_servers.supervisor_for(settings, store.relay))
        supervisor.start("store", store.run, last=True)
        store.wait(_START_SECONDS)
        start_helpers = _servers.start_api(supervisor, settings, listener, with_workers=True)
        if not _servers.compile_kernels(supervisor):
            return
        warm_up("api")
        start_helpers()
        warm_up("worker")
        _servers.start_workers(supervisor, settings, arguments.workers)
        if arguments.demo:
            supervisor.start("demo", partial(run_demo, settings, url), restart=False)
        supervisor.watch()
