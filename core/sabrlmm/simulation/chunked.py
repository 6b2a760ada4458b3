"""Work in pieces that any worker can compute, and that combine in a fixed order."""

from collections.abc import Callable, Collection, Iterable, Sequence, Sized
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from sabrlmm.errors import ComputationError

Arrays = dict[str, NDArray[Any]]
Result = TypeVar("Result", covariant=True)

# An array whose name ends so is no sum. Each of its rows has the largest of some values so far.
LARGEST = "_largest"
# Checkpoints thin out, since a report on a large book costs as much as a chunk. The longest gap
# bounds the chunks that are held unmerged.
_CHECKPOINT_GROWTH, _LONGEST_GAP = 0.25, 16


class Checkpoint(NamedTuple):
    """What a run makes of its first chunks. `sums` stand for them from then on.

    Later chunks may leave out the trades that are `finished`. The result is the same if they do
    not, so a worker need not have heard. If this `is_last`, no later chunk is needed.
    """

    sums: Arrays
    finished: Collection[int] = ()
    is_last: bool = False


class Chunked(Protocol[Result]):
    preparation_count: int
    chunk_count: int

    def prepare(self, number: int) -> Arrays: ...
    def chunk(self, index: int, prepared: Arrays, finished: Collection[int] = ()) -> Arrays: ...
    def combine(self, chunks: Iterable[Arrays]) -> Result: ...
    def checkpoint(self, sums: Arrays) -> Checkpoint: ...


class Part(Protocol):
    """A share of a run's work that never stops early, and keeps its arrays under its own name."""

    preparation_count: int
    work: float

    @property
    def chunks(self) -> Sized: ...
    def prepare(self, number: int) -> Arrays: ...
    def chunk(self, index: int, prepared: Arrays, finished: Collection[int] = ()) -> Arrays: ...


def sums_of(parts: Sequence[Part]) -> Arrays:
    """All their work, in this thread."""
    prepared = merge(part.prepare(k) for part in parts for k in range(part.preparation_count))
    return merge(part.chunk(k, prepared) for part in parts for k in range(len(part.chunks)))


def merge(chunks: Iterable[Arrays]) -> Arrays:
    """Chunks in index order, as one. Merging a prefix first gives the very same bits."""
    merged: Arrays = {}
    for chunk in chunks:
        for name, sums in chunk.items():
            if name not in merged:
                merged[name] = sums
            elif name.endswith(LARGEST):
                merged[name] = largest(np.hstack((merged[name], sums)), sums.shape[1])
            else:
                merged[name] = merged[name] + sums
    return merged


def largest(values: NDArray[Any], count: int) -> NDArray[Any]:
    """So many of each row, in rising order."""
    return np.sort(np.partition(values, -count, axis=1)[:, -count:], axis=1)


def under(prefix: str, arrays: Arrays) -> Arrays:
    """With names that no other part of a run has. `taken` is the inverse."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def taken(prefix: str, arrays: Arrays) -> Arrays:
    start = f"{prefix}/"
    return {k.removeprefix(start): array for k, array in arrays.items() if k.startswith(start)}


def flattened(name: str, parts: Iterable[NDArray[np.float32]]) -> Arrays:
    """Many small vectors and matrices as two arrays: all their numbers, and their shapes."""
    listed = list(parts)
    shapes = [part.shape if part.ndim == 2 else (-1, len(part)) for part in listed]
    numbers = np.concatenate([np.zeros(0, np.float32), *(part.ravel() for part in listed)])
    return {name: numbers, f"{name}_shapes": np.array(shapes, dtype=np.int64).reshape(-1, 2)}


def unflattened(name: str, arrays: Arrays, together: int) -> list[list[NDArray[np.float32]]]:
    """The parts again, in groups of so many."""
    shapes = arrays[f"{name}_shapes"]
    rows = np.split(arrays[name].astype(np.float32), np.cumsum(np.abs(shapes.prod(axis=1))))
    parts = [
        x if shape[0] < 0 else x.reshape(shape) for x, shape in zip(rows, shapes, strict=False)
    ]
    return [parts[first : first + together] for first in range(0, len(parts), together)]


def finite_sums(compute: Callable[[], Arrays]) -> Arrays:
    """An overflow on any path shows in the sums, and fails the run."""
    with np.errstate(all="ignore"):
        sums = compute()
    if not all(np.isfinite(each).all() for each in sums.values()):
        raise ComputationError(
            "a path is not finite: lower the vol or the vol of vol, or check a coupon's formula "
            "for a division by zero or the logarithm of a negative rate"
        )
    return sums


def next_checkpoint(checked: int, chunk_count: int) -> int:
    """The number of chunks at which a result is next published and `target_error` is tested.

    It does not depend on the order in which chunks arrive, so neither does where a run stops.
    """
    gap = min(max(int(checked * _CHECKPOINT_GROWTH), 1), _LONGEST_GAP)
    return min(checked + gap, chunk_count)


def run_here(run: Chunked[Result], progress: Callable[[float], object] | None) -> Result:
    """Do all of a run in this thread."""
    report, tasks = progress or (lambda share: None), run.preparation_count + run.chunk_count
    prepared: Arrays = {}
    for number in range(run.preparation_count):
        prepared |= run.prepare(number)
        report((number + 1) / tasks)
    checked, (merged, finished, is_last) = 0, Checkpoint({})
    while checked < run.chunk_count and not is_last:
        length = next_checkpoint(checked, run.chunk_count)
        for index in range(checked, length):
            merged = merge((merged, run.chunk(index, prepared, finished)))
            report((run.preparation_count + index + 1) / tasks)
        checked, (merged, finished, is_last) = length, run.checkpoint(merged)
    return run.combine([merged])
