"""Measure the manual's figures, and write each table between its markers as soon as it is known.

    make figures [ARGS="PART ..."]

A PART is a part's name, or `accuracy` or `speed` for all of that kind. The default is both kinds.
Runs of different parts may go side by side.
"""

import argparse
import re
import shutil
import sys
from importlib import import_module

from filelock import FileLock

from benchmarks.common import ROOT, SCRATCH, USD
from benchmarks.parts import PARTS, Table, chosen, run

# Importing a module registers its parts.
MODULES = (
    "sabr", "portfolios", "ore_reading", "paper", "fit", "cms", "convergence", "bounds", "risk",
    "day", "measures", "closes", "desk", "survey", "kernel", "service", "files", "books",
)  # fmt: skip
for module in MODULES:
    import_module(f"benchmarks.{module}")

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MARKED = re.compile(r"^<!-- figures: (?P<name>\w+) -->\n(?P<body>.*?)^<!-- end -->$", re.M | re.S)

# The README's rows. Each copies the cell at a table, a row and a column, and adds its unit.
HEADLINES = {
    "Simulated less quoted vols, RMS": ("fit", "USD", "RMS", "{} bp"),
    "The same, at worst": ("fit", "USD", "Worst", "{} bp"),
    "Analytic less simulated vols, RMS": ("formulas", "USD", "RMS", "{} bp"),
    "A 30-year Bermudan's gap to its upper bound": (
        "gaps", "30y Bermudan payer", "Gap over the option", "{}"
    ),
    "The difference between two seeds' vega ladders for it": (
        "noise", "30y Bermudan payer", "USD vega", "{}"
    ),
    "The time for its price, on a calibrated model": (
        "beside_ore", "Its price, on a calibrated model", "Host", "{} times ORE's"
    ),
    "The time for its deltas and vegas": (
        "answers", "Its deltas and vegas", "Host", "{} times ORE's"
    ),
    "The time for a calibration": (
        "answers", "A calibration from nothing", "Host", "{} times that of ORE's Greeks"
    ),
    "Paths a second, at full rank with stochastic vol": (
        "beside_evolver", "full rank", "Host", "{} times QuantLib's lognormal evolver"
    ),
    "The processor": ("machine", "Processor", "Is", "{}"),
}  # fmt: skip


def written():
    """The name and the text of each marked table in the manual."""
    return [found.groups() for page in PAGES for found in MARKED.finditer(page.read_text("utf-8"))]


def headlines():
    """The README's table, from those that the manual now holds."""
    tables, rows = dict(written()), []
    for measure, (name, row, column, form) in HEADLINES.items():
        header, _, *lines = (line[2:-2].split(" | ") for line in tables[name].strip().split("\n"))
        figure = {line[0]: line for line in lines}[row][header.index(column)].strip("*")
        rows.append((measure, figure and form.format(figure)))
    return Table("headlines", {"Measure": "", "Result": ""}, rows)


def write(table):
    """The pages are read afresh under a lock, so what another run has written is kept."""
    SCRATCH.mkdir(parents=True, exist_ok=True)
    with FileLock(SCRATCH / "manual.lock"):
        put_in_place(table)
        put_in_place(headlines())


def put_in_place(table):
    for page in PAGES:
        text = page.read_text("utf-8")
        for found in MARKED.finditer(text):
            if found["name"] == table.name:
                start, end = found.span("body")
                draft = page.with_suffix(".part")
                draft.write_text(f"{text[:start]}\n{table.markdown()}\n\n{text[end:]}", "utf-8")
                draft.replace(page)
                if table.picture:
                    shutil.copy(table.picture, page.parent)
                return
    raise LookupError(f"no page has the marker <!-- figures: {table.name} -->")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    listed = "\n".join(f"{name:14}{part.kind}" for name, part in PARTS.items())
    parser.add_argument("parts", nargs="*", metavar="PART", help=listed)
    usual = [name for name, part in PARTS.items() if part.kind != "long"]
    sys.exit(run(chosen(parser, parser.parse_args().parts, usual), USD, write))


if __name__ == "__main__":
    main()
