"""Progress, warnings and tables for a terminal. Only results go to standard output."""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sabrlmm import errors
    from sabrlmm_service.client import Job, Model
    from sabrlmm_service.schemas.base import Notice

BP = 1e4


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """An id or a file's name must not be able to send commands to the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def warn(warnings: Iterable["Notice | errors.Notice"], owner: str = "") -> None:
    for warning in warnings:
        note(f"warning: {owner}{warning.detail}")


def progress_bar(label: str) -> Callable[["Job"], None]:
    """A bar on a terminal, and elsewhere a line for each quarter."""
    from tqdm import tqdm

    shown = -1
    bar = tqdm(desc=label, total=1.0, bar_format="{l_bar}{bar}|", leave=False, disable=None)

    def show(job: "Job") -> None:
        nonlocal shown
        if not bar.disable:
            bar.update(job.progress - bar.n)
            if job.finished_at:
                bar.close()
        elif not sys.stderr.isatty() and int(4 * job.progress) > shown:
            shown = int(4 * job.progress)
            note(f"{label} {job.progress:.0%}")

    return show


def figure(value: float | None, decimals: int, scale: float = 1.0) -> str:
    return "-" if value is None else f"{round(value * scale, decimals) + 0.0:,.{decimals}f}"


def table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The first column to the left and the others to the right. One with no figures is left out."""
    columns = [[printable(cell) for cell in column] for column in zip(heading, *rows, strict=True)]
    columns = [columns[0], *(column for column in columns[1:] if set(column[1:]) != {"-"})]
    widths = [max(map(len, column)) for column in columns]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in zip(*columns, strict=True)
    )


def matrix(corner: str, cells: Iterable[tuple[float, str, float]], decimals: int) -> str:
    """From each cell's time, column and value. Times with one label share a row, and add up."""
    from sabrlmm.views import label

    sums, times = defaultdict[tuple[str, str], float](float), set[float]()
    for time, column, value in cells:
        sums[label(time), column] += value
        times.add(time)
    columns = dict.fromkeys(column for _, column in sums)
    rows = dict.fromkeys(map(label, sorted(times)))
    body = ([row, *(figure(sums.get((row, c)), decimals) for c in columns)] for row in rows)
    return table([corner, *columns], body)


def fit_summary(model: "Model") -> str:
    fit = model.fit
    if fit is None or fit.rms_error is None:
        return f"Model {model.id}"
    others = {
        "Spread options": (fit.spread_rms_error, fit.spread_max_error),
        "Caps": (fit.cap_rms_error, fit.cap_max_error),
    }
    return (
        f"Model {model.id}\n"
        f"{'In simulation' if fit.paths else 'By its formulas'}, it misses the swaption quotes by "
        f"{figure(fit.rms_error, 2, BP)} bp of normal vol (RMS), and by "
        f"{figure(fit.max_error, 2, BP)} at worst."
    ) + "".join(
        f"\n{name}: {figure(rms, 2, BP)} and {figure(worst, 2, BP)}."
        for name, (rms, worst) in others.items()
        if rms is not None
    )
