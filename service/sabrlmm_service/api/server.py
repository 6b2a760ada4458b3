"""The entry points of the API's processes: the server, which runs uvicorn on a socket until
SIGTERM, and each of its helpers."""

import gc
import socket
import threading
from functools import partial
from types import FrameType

import uvicorn

from sabrlmm_service.api.app import create_app, create_helper_app
from sabrlmm_service.api.helpers import Helpers, take_calls
from sabrlmm_service.api.starting import Starting
from sabrlmm_service.logs import configure_logs
from sabrlmm_service.settings import Settings
from sabrlmm_service.store import Store
from sabrlmm_service.warm_up import warm_up

# Longer than proxies and clients keep an idle connection, so that they are the ones to close it.
_KEEP_ALIVE_SECONDS = 75
_SHUTDOWN_SECONDS = 5
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def run_helper(settings: Settings, calls: socket.socket) -> None:
    configure_logs(settings.log_level, settings.log_file)
    warm_up("api")
    app = create_helper_app(settings)
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    take_calls(app, calls)


def run_api(
    settings: Settings,
    listener: socket.socket,
    calls: socket.socket | None,
    *,
    with_workers: bool = False,
) -> None:
    """Any helpers listen on `calls`. `with_workers` says that workers on this machine
    are starting too."""
    configure_logs(settings.log_level, settings.log_file)
    store = Store(settings, patient=True)  # it may be down as yet
    threading.Thread(target=partial(store.set_retention, may_shorten=True), daemon=True).start()
    starting = Starting(with_workers)
    app = create_app(settings, starting, Helpers(calls, settings) if calls else None)
    # A large request makes many objects, and the collector would then walk all of numba's and
    # scipy's, several times.
    starting.begin(then=gc.freeze)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)

    class Server(uvicorn.Server):
        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            app.state.closing = True
            super().handle_exit(sig, frame)

    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        timeout_keep_alive=_KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
    )
    Server(config).run([listener])
