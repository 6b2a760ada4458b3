"""Progress reports from long work, such as a calibration or a simulation."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

# True for a bar, or a function that is told the share done.
Progress = Callable[[float], object] | bool | None


@contextmanager
def reporting(progress: Progress, doing: str) -> Iterator[Callable[[float], object]]:
    """A function to tell the share done."""
    if progress is not True:
        yield progress or (lambda share: None)
        return
    from tqdm import tqdm

    with tqdm(desc=doing, total=1.0, bar_format="{l_bar}{bar}| {elapsed}") as bar:
        yield lambda share: bar.update(share - bar.n)
        bar.update(1.0 - bar.n)  # a run that meets its target stops early
