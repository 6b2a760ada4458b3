"""Print the OpenAPI document."""

import argparse
import json
import sys
from pathlib import Path

from sabrlmm_service.settings import Settings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--check", type=Path, metavar="FILE", help="fail unless FILE is current")


def run(arguments: argparse.Namespace) -> None:
    from sabrlmm_service.api.app import create_app

    document = create_app(Settings()).openapi()
    if arguments.check is None:
        print(json.dumps(document, indent=2))
    elif json.loads(arguments.check.read_text()) != document:
        sys.exit(f"sabrlmm: {arguments.check} is out of date; run `make openapi`")
