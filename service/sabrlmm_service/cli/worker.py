"""Run workers alone, on the store at SABRLMM_REDIS_URL."""

import argparse

from sabrlmm_service.cli._servers import (
    check_store,
    load_kernels,
    positive,
    prepare,
    start_workers,
    supervisor_for,
)
from sabrlmm_service.settings import available_cores


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--processes",
        type=positive,
        default=available_cores(),
        help="for each of the three queues; default: the cores",
    )


def run(arguments: argparse.Namespace) -> None:
    settings = prepare()
    check_store(settings)
    load_kernels("worker")
    with supervisor_for(settings) as supervisor:
        start_workers(supervisor, settings, arguments.processes)
        supervisor.watch()
