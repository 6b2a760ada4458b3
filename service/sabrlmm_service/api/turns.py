"""A fair queue for the helper processes, so that one desk's heavy requests cannot keep another desk
waiting behind them all."""

import asyncio
import itertools
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager


class Turns:
    """A free place goes to the waiting desk that has fewest; then to the one served longest ago.

    Work cannot be interrupted, so where places are `shared`, the last is for a desk that has none.
    """

    def __init__(self, places: int, *, shared: bool) -> None:
        self._places, self._kept_back = places, int(shared)
        self._waiting: dict[asyncio.Event, str] = {}
        self._taken, self._served, self._count = Counter[str](), Counter[str](), itertools.count(1)

    @asynccontextmanager
    async def taken(self, desk: str) -> AsyncIterator[None]:
        self._waiting[turn := asyncio.Event()] = desk
        try:
            self._give_out()
            await turn.wait()
            yield
        finally:
            if turn.is_set():
                self._taken[desk] -= 1
            else:
                del self._waiting[turn]
            self._give_out()

    def _give_out(self) -> None:
        while self._waiting:
            turn, desk = min(
                self._waiting.items(),
                key=lambda each: (self._taken[each[1]], self._served[each[1]]),
            )
            if self._places - self._taken.total() <= (self._kept_back if self._taken[desk] else 0):
                return
            del self._waiting[turn]
            self._taken[desk] += 1
            self._served[desk] = next(self._count)
            turn.set()
