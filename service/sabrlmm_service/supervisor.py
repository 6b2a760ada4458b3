"""Child processes that are restarted when they die, stopped in order, and never left behind."""

import ctypes
import logging
import os
import signal
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from types import FrameType
from typing import Self

from sabrlmm_service.logs import log

# A forked child starts at once, with the kernels loaded. Elsewhere, forking is not safe.
if sys.platform == "linux":
    from multiprocessing.context import ForkProcess as Process
else:
    from multiprocessing.context import SpawnProcess as Process

_STOP_SIGNALS = signal.SIGINT, signal.SIGTERM
_PR_SET_PDEATHSIG = 1
_POLL_SECONDS = 0.05
# A child that dies at once is not restarted in a tight loop.
_SECONDS_BETWEEN_STARTS = 1.0
# A child that exits with this has logged a fault that a restart would not mend, and all stop.
CANNOT_GO_ON = 78


@dataclass(kw_only=True)
class _Child:
    name: str
    target: Callable[[], None]
    restart: bool
    process: Process = field(init=False)
    started: float = field(init=False)

    def start(self) -> None:
        self.process = Process(target=_enter, args=(self.target, os.getpid()))
        self.process.start()
        self.started = time.monotonic()
        log("process started", process=self.name, process_id=self.process.pid)


def end_with_parent(number: int) -> None:
    """On Linux, have this signal sent to us when our parent ends, however it ends."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, number)


def _enter(target: Callable[[], None], parent: int) -> None:
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_DFL)
    if sys.platform != "win32":
        os.setpgid(0, 0)  # Ctrl-C then reaches the supervisor alone, which stops us in order
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)
        end_with_parent(signal.SIGKILL)
    if os.getppid() == parent:
        target()


class Supervisor:
    """A context in which to `start` children. Leaving it stops them, the `last` ones last."""

    def __init__(
        self, grace_seconds: float, at_each_look: Callable[[], None] = lambda: None
    ) -> None:
        self._grace_seconds, self._at_each_look = grace_seconds, at_each_look
        self._groups: tuple[list[_Child], list[_Child]] = ([], [])
        self._signals = 0
        self._had_terminal = os.isatty(2)

    def __enter__(self) -> Self:
        self._handlers = {number: signal.getsignal(number) for number in _STOP_SIGNALS}
        for number in _STOP_SIGNALS:
            signal.signal(number, self._on_signal)
        return self

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self._signals += 1

    def start(
        self, name: str, target: Callable[[], None], *, last: bool = False, restart: bool = True
    ) -> Process:
        child = _Child(name=name, target=target, restart=restart)
        child.start()
        self._groups[last].append(child)
        return child.process

    def watch(self, until: Callable[[], bool] = lambda: False) -> bool:
        """Restart children as they die, `until` that holds. False if a signal says to stop."""
        while not self._signals and not until():
            # SIGHUP also comes from log rotation, so it is the terminal's closing that stops us.
            self._signals += self._had_terminal and not os.isatty(2)
            self._at_each_look()
            for child in (*self._groups[True], *self._groups[False]):
                rested = time.monotonic() - child.started > _SECONDS_BETWEEN_STARTS
                if not child.process.is_alive() and child.restart and rested:
                    if (code := child.process.exitcode) == CANNOT_GO_ON:
                        sys.exit(1)
                    if code:
                        log("process died", logging.WARNING, process=child.name, exit_code=code)
                    child.start()
            time.sleep(_POLL_SECONDS)
        return not self._signals

    def __exit__(self, *error: object) -> None:
        for group in self._groups:
            processes = [child.process for child in group]
            for process in processes:
                process.terminate()
            deadline = time.monotonic() + self._grace_seconds
            while any(p.is_alive() for p in processes) and time.monotonic() < deadline:
                time.sleep(_POLL_SECONDS)
            for process in processes:
                process.kill()
                process.join()
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
