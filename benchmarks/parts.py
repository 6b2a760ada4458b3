"""A benchmark is made of parts, and a part is a function that yields tables.

    @accuracy("gaps")
    def gaps(path):
        "The title that is printed"
        yield Table("gaps", {"Trade": "", "Gap": "{:.1f} bp"}, rows)

The decorator names the part's tables, each of which has one place in the manual. A part that takes
an argument is given the path of the market to run on, or None for the made-up example.
"""

import inspect
import math
import sys
import time
import traceback
from collections.abc import Callable, Iterable
from typing import NamedTuple

from benchmarks.common import USD, AbsentError, needs, parser_for


class Table:
    """`columns` gives each heading's format. Text stands as it is, and None or NaN is left blank.

    A table with no name is printed, but never written into the manual. `picture` is a file that
    belongs with it.
    """

    def __init__(self, name, columns, rows, picture=None):
        self.name, self.header, self.picture = name, list(columns), picture
        self.rows = [
            [cell(value, form) for value, form in zip(row, columns.values(), strict=True)]
            for row in rows
        ]

    def markdown(self):
        head, *rows = (f"| {' | '.join(row)} |" for row in (self.header, *self.rows))
        return "\n".join([head, "|---" * len(self.header) + "|", *rows])

    def __str__(self):
        rows = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def cell(value, form):
    if isinstance(value, str):
        return value
    if value is None or math.isnan(value):
        return ""
    text = form.format(value)
    return "\N{MINUS SIGN}" + text[1:] if text.startswith("-") else text


def beside_peer(ratio, peer_is_faster):
    """A ratio of times or of speeds, in bold where the peer wins."""
    text = cell(ratio, "{:.2f}" if ratio < 1 else "{:.1f}")
    return f"**{text}**" if peer_is_faster else text


class Part(NamedTuple):
    kind: str
    tables: tuple[str, ...]
    measure: Callable[..., Iterable[Table]]


PARTS: dict[str, Part] = {}


def _decorator(kind):
    def with_tables(*tables):
        def register(measure):
            if measure.__name__ in PARTS:
                raise ValueError(f"two parts are called {measure.__name__}")
            PARTS[measure.__name__] = Part(kind, tables, measure)
            return measure

        return register

    return with_tables


# Accuracy may be measured on a busy machine, and speed wants an idle one. A long part is one of
# speed that takes so long that it runs only when it is named.
KINDS = "accuracy", "speed", "long"
accuracy, speed, long = map(_decorator, KINDS)


def chosen(parser, words, default):
    """The names of the parts that `words` ask for, by name or by kind."""
    if unknown := set(words) - {*PARTS, *KINDS}:
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    asked = (name for word in words for name, part in PARTS.items() if word in (name, part.kind))
    return list(dict.fromkeys(asked)) if words else default


def run(names, path, write=None):
    """Print each table as it is measured, and hand it to `write`. Returns the exit status."""
    skipped, failed = [], []
    for name in names:
        part, started = PARTS[name], time.monotonic()
        print(f"\n== {name}: {part.measure.__doc__}", flush=True)
        try:
            _run_part(part, path, write)
        except AbsentError as error:
            skipped.append(f"{name} is skipped: it needs {error}")
            print(skipped[-1], flush=True)
        except Exception:
            failed.append(name)
            traceback.print_exc()
        else:
            print(f"\n{name} took {time.monotonic() - started:.0f} s", flush=True)
    if skipped and len(names) > 1:
        print("", *skipped, sep="\n")
    if failed:
        print(f"\nFAILED: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


def _run_part(part, path, write):
    takes_market = bool(inspect.signature(part.measure).parameters)
    tables = part.measure(path and needs(path)) if takes_market else part.measure()
    measured = set()
    for table in tables:
        print(f"\n{table}", flush=True)
        measured.add(table.name)
        if write and table.name:
            write(table)
    if measured != set(part.tables):
        raise ValueError(f"it gave the tables {measured}, and declares {part.tables}")


def main(doc, kind=None):
    """A benchmark's command line. By default it runs the module's own parts, or all of `kind`."""
    own = [
        name
        for name, part in PARTS.items()
        if (part.kind == kind if kind else part.measure.__module__ == "__main__")
    ]
    parser = parser_for(doc, default="the USD market of ../shared, or else the made-up example")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(own)}")
    options = parser.parse_args()
    if options.market and not options.market.is_file():
        parser.error(f"there is no file {options.market}")
    path = options.market.resolve() if options.market else USD if USD.exists() else None
    usual = [name for name in own if PARTS[name].kind != "long"]
    sys.exit(run(chosen(parser, options.parts, usual), path))
