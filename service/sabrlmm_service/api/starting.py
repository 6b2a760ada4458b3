"""Loads or compiles the API's kernels in a thread as it starts. Meanwhile the probes and the page
are served, and requests to /v1 wait."""

import asyncio
import threading
from collections.abc import Callable

from starlette.types import ASGIApp, Receive, Scope, Send

from sabrlmm_service.warm_up import FORMULAS, uncompiled, warm_up

_SECONDS_BETWEEN_LOOKS = 0.05


class Starting:
    def __init__(self, with_workers: bool = False) -> None:
        self._with_workers, self.is_loading = with_workers, False

    def begin(self, then: Callable[[], None]) -> None:
        def load() -> None:
            try:
                warm_up("api")
                then()
            finally:
                self.is_loading = False

        self.is_loading = True
        threading.Thread(target=load, daemon=True).start()

    def waiting_for(self) -> list[str]:
        others = uncompiled() if self._with_workers else []
        return list(dict.fromkeys([FORMULAS] * self.is_loading + others))


class HoldWhileStarting:
    """A request to /v1 waits here. Compiling in the event loop would hold up the probes too."""

    def __init__(self, app: ASGIApp, starting: Starting) -> None:
        self._app, self._starting = app, starting

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        while self._starting.is_loading and scope.get("path", "").startswith("/v1"):
            await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)
        await self._app(scope, receive, send)
