"""Write a store's markets, models, names and jobs to one file, while the service runs."""

import argparse

from sabrlmm_service.cli._store import add_store, listed, opened_store

configure = add_store


def run(arguments: argparse.Namespace) -> None:
    with opened_store(arguments.data_dir, must_exist=True) as store:
        from sabrlmm_service.store.backup import back_up

        print(f"{arguments.file} holds {listed(back_up(store, arguments.file))}.")
