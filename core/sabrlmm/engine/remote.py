"""Runs a plan's tasks in another process, for the library's executors.

A task is sent as its number and a `Ticket`, which holds the pickled request. The other process
makes the same plan from that, and keeps it for the next task.
"""

import os
import threading
import uuid
from collections.abc import Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import cloudpickle
from cachetools import LRUCache

from sabrlmm._blas import one_thread
from sabrlmm.engine.plan import Plan
from sabrlmm.engine.request import Request
from sabrlmm.engine.valuation import Answers

_KEPT_MODELS = 2


class Pickled(NamedTuple):
    """A value's bytes, and a key by which to keep it. Classes are pickled by value where need be,
    so a coupon or a measure from a notebook travels too.
    """

    key: str
    data: bytes

    @classmethod
    def of(cls, value: object) -> "Pickled":
        return cls(uuid.uuid4().hex, cloudpickle.dumps(value))


class Ticket(NamedTuple):
    """A request and its answers. The model is pickled apart, since what it caches serves the next
    request too.
    """

    source: Pickled
    rest: Pickled

    @classmethod
    def of(cls, request: Request, answers: Answers) -> "Ticket":
        if (source := request.source) not in _SOURCES:
            _SOURCES[source] = Pickled.of(source)
        return cls(_SOURCES[source], Pickled.of((vars(request) | {"source": None}, answers)))


_SOURCES: WeakKeyDictionary[Any, Pickled] = WeakKeyDictionary()


class _Context(threading.local):
    """The models and the plan that a thread keeps. Threads share none, as a plan has scratch
    arrays.
    """

    def __init__(self) -> None:
        self.sources: LRUCache[str, Any] = LRUCache(_KEPT_MODELS)
        self.plans: dict[str, tuple[Plan, dict[str, Any]]] = {}

    def plan(self, ticket: Ticket) -> tuple[Plan, dict[str, Any]]:
        """The ticket's plan, and the outputs that its tasks have needed so far."""
        if ticket.rest.key not in self.plans:
            self.plans.clear()
            if ticket.source.key not in self.sources:
                self.sources[ticket.source.key] = cloudpickle.loads(ticket.source.data)
            terms, answers = cloudpickle.loads(ticket.rest.data)
            request = Request(**terms | {"source": self.sources[ticket.source.key]})
            self.plans[ticket.rest.key] = Plan(request, answers), {}
        return self.plans[ticket.rest.key]


_CONTEXT = _Context()


def make_ready(ticket: Ticket) -> None:
    with one_thread():
        _CONTEXT.plan(ticket)


def perform(
    ticket: Ticket, task: int, needed: Sequence[Pickled], finished: Any
) -> tuple[str, Pickled]:
    """Do one task. Returns a name for the thread that did it, and the task's output."""
    with one_thread():
        plan, known = _CONTEXT.plan(ticket)
        known |= {key: cloudpickle.loads(data) for key, data in needed if key not in known}
        output = plan.perform(task, [known[key] for key, _ in needed], finished)
    return f"{_PROCESS}/{os.getpid()}/{threading.get_ident()}", Pickled.of(output)


_PROCESS = uuid.uuid4().hex
