"""Work in steps that any process can take, and whose outputs add up in a fixed order."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

S = TypeVar("S")


@dataclass(frozen=True, eq=False)
class WorkStep:
    """`run` is given the outputs of its `needs`. An output is plain data: numbers and arrays, in
    tuples, dicts and dataclasses.

    Chunks with no `share` form a line. One with a share goes ahead of that part of the line.
    """

    run: Callable[..., Any]
    needs: Sequence["WorkStep"] = ()
    share: float | None = 0.0


class Work(Generic[S]):
    """Chunks whose outputs add up to one `S`. The steps that they need are done first."""

    # Estimates: seconds on one core if all of it is done, and the memory of its largest step.
    seconds, working_bytes = 0.0, 0
    # Whether some of its chunks say something already, and may be enough.
    may_stop = False
    # What it has finished, as of the last checkpoint that this process has heard of. A chunk may
    # leave those parts out, but the result must be the same if it does not.
    skipped: Collection[int] = ()

    def chunks(self) -> Sequence[WorkStep]:
        raise NotImplementedError

    def gathered(self) -> Sequence[WorkStep]:
        """Steps with large outputs, which are added in only once, when all else is done."""
        return ()

    def settled(self, sums: S) -> S:
        """What stands for these sums, each time that a chunk has been added."""
        return sums

    def finished(self, sums: S) -> list[int]:
        return []

    def is_enough(self, sums: S) -> bool:
        return False


def added(first: Any, second: Any) -> Any:
    """Part by part, unless they have a method `added`. None is nothing."""
    if first is None or second is None:
        return second if first is None else first
    if hasattr(first, "added"):
        return first.added(second)
    if isinstance(first, dict):
        return first | {key: added(first.get(key), each) for key, each in second.items()}
    if isinstance(first, tuple):
        return getattr(first, "_make", tuple)(map(added, first, second))
    return first + second
