"""Splits a book into lots, each of which is small enough to build and value in one task.

Trades fill a lot until its estimated time or memory reaches a limit. The estimates are from `cost`,
which reads only the term sheets, so nothing is built.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

from sabrlmm.engine.cost import Cost
from sabrlmm.engine.request import Request
from sabrlmm.errors import InputError

MOST_GROUPS = 1000
# A lot is full once it has about this much to do, or to hold.
_RUN_SECONDS, _BUILD_SECONDS, _HELD_BYTES, _OBSERVATIONS = 15.0, 1.5, 64 * 2**20, 8000
# So many prices by formula are not worth judging first.
_FEW = 2000


@dataclass(frozen=True, kw_only=True)
class Cut:
    """A book split into `lots`. Each has the indices of its trades, and one of `costs`.

    The book `is_small` if all of them could be built together.
    """

    lots: list[list[int]]
    costs: list[Cost]
    groups: int
    is_small: bool

    @property
    def build_seconds(self) -> float:
        return sum(cost.seconds for cost in self.costs)

    @property
    def run_seconds(self) -> float:
        return sum(cost.run_seconds for cost in self.costs)

    @property
    def reply_bytes(self) -> float:
        sums = (1 + self.groups) * self.costs[0].sum_json
        return sums + sum(cost.reply_bytes for cost in self.costs)


_CUTS: WeakKeyDictionary[Request, Cut] = WeakKeyDictionary()


def cut_of(request: Request) -> Cut:
    """The request's lots. They are worked out once, and kept for as long as the request is."""
    if request not in _CUTS:
        _CUTS[request] = _cut(request)
    return _CUTS[request]


def is_one_piece(request: Request) -> bool:
    """Whether the book is built whole, with its paths shared out among the tasks.

    Otherwise it is valued in lots, where each trade can fail, or have a pricer, of its own.
    """
    if request.on_error == "skip" or request.pricer == "best":
        return False
    is_quick = request.simulation is None and len(request.trades) <= _FEW and not request.group_by
    return (is_quick and not (request.measures or request.flows)) or cut_of(request).is_small


def _cut(request: Request) -> Cut:
    # A group's trades stay together, so that each lot has sums for few groups.
    keys = list(map(request.group_of, request.trades))
    ranks = {key: rank for rank, key in enumerate(dict.fromkeys(keys))}
    if len(ranks) > MOST_GROUPS:
        detail = (
            f"this makes {len(ranks):,} groups, and {MOST_GROUPS:,} is the most; name fewer tags"
        )
        raise InputError(detail, "group_by")
    lots, costs = [list[int]()], [Cost(request)]
    for index in sorted(range(len(keys)), key=lambda index: ranks[keys[index]]):
        cost = costs[-1]
        if cost.run_seconds > _RUN_SECONDS or not _is_light([cost]):
            lots.append([])
            costs.append(Cost(request))
        lots[-1].append(index)
        costs[-1].add(request.trades[index])
    price_seconds = sum(cost.price_seconds for cost in costs)
    is_small = price_seconds <= _RUN_SECONDS and _is_light(costs)
    return Cut(
        lots=lots,
        costs=costs,
        groups=len(ranks) if request.group_by else 0,
        is_small=is_small or len(keys) == 1,
    )


def _is_light(costs: list[Cost]) -> bool:
    return (
        sum(cost.seconds for cost in costs) <= _BUILD_SECONDS
        and sum(cost.held_bytes + cost.merged_bytes for cost in costs) <= _HELD_BYTES
        and sum(cost.observations for cost in costs) <= _OBSERVATIONS
    )
