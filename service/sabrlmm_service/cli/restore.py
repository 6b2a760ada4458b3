"""Add a backup's content to a store. Nothing that the store has is changed."""

import argparse

from sabrlmm_service.cli._store import add_store, listed, opened_store

configure = add_store


def run(arguments: argparse.Namespace) -> None:
    with opened_store(arguments.data_dir, must_exist=False) as store:
        from sabrlmm_service.store.backup import restore

        counts, others = restore(store, arguments.file)
    print(f"The store has the backup's {listed(counts)}.")
    if others:
        print(f"These names already pointed elsewhere, and still do: {', '.join(others)}")
