"""The unit of work that a measure adds to a plan.

A `Work` lists its chunks as `WorkStep`s, which any process can run. Their outputs are summed with
`added`, in a fixed order.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

S = TypeVar("S")


@dataclass(frozen=True, eq=False)
class WorkStep:
    """A function to `run`, which is given the outputs of the steps that it `needs`.

    An output is plain data: numbers and arrays, in tuples, dicts and dataclasses.

    `share` orders a plan's chunks. Those with None form a queue. Any other runs once that share of
    the queue has: 0 is before it, and 1 after it. A negative share comes first of all.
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
        """The sums to keep, each time that a chunk has been added. A work may mark parts
        as final.
        """
        return sums

    def finished(self, sums: S) -> list[int]:
        """The parts that are final in these sums. Chunks see them as `skipped`."""
        return []

    def is_enough(self, sums: S) -> bool:
        """Whether its remaining chunks can be left out."""
        return False


def added(first: Any, second: Any) -> Any:
    """The sum of two outputs: by their method `added`, or else part by part. None counts
    as zero.
    """
    if first is None or second is None:
        return second if first is None else first
    if hasattr(first, "added"):
        return first.added(second)
    if isinstance(first, dict):
        return first | {key: added(first.get(key), each) for key, each in second.items()}
    if isinstance(first, tuple):
        return getattr(first, "_make", tuple)(map(added, first, second))
    return first + second
