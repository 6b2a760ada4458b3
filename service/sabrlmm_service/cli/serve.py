"""Run the API, the workers and an embedded store."""

import argparse
import sys
from contextlib import ExitStack
from functools import partial

from pydantic import SecretStr

from sabrlmm_service.cli import _servers
from sabrlmm_service.logs import configure_logs
from sabrlmm_service.settings import available_cores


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
    if sys.platform == "win32":
        sys.exit("sabrlmm: the embedded store needs Linux or macOS; use WSL, or docker compose")
    settings = _servers.prepare()
    listener = _servers.bind(arguments, settings)
    url = _servers.url_of(listener)

    from sabrlmm_service.cli._demo import run_demo
    from sabrlmm_service.store.embedded import embedded_store
    from sabrlmm_service.warm_up import uncompiled, warm_up

    with ExitStack() as stack:
        try:
            store = stack.enter_context(embedded_store(arguments.data_dir, url))
        except OSError as error:
            cause = (
                "another server has it" if isinstance(error, BlockingIOError) else error.strerror
            )
            sys.exit(f"sabrlmm: cannot use {arguments.data_dir} ({cause}); try another --data-dir")
        # A log that was not asked for would bury the demo.
        if arguments.demo and not settings.model_fields_set & {"log_level", "log_file"}:
            (log_file := arguments.data_dir / "serve.log").write_text("")
            settings = settings.model_copy(update={"log_file": log_file})
            configure_logs(settings.log_level, log_file)
        settings = settings.model_copy(update={"redis_url": SecretStr(store.url)})
        # With the kernels in the cache, they are loaded once for all. Otherwise the API goes first.
        if not uncompiled():
            _servers.load_kernels("api", "worker")
        supervisor = stack.enter_context(_servers.supervisor_for(settings))
        supervisor.start("store", store.run, last=True)
        store.wait()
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
