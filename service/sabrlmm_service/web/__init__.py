"""The desk page: static files that call the public API, and the chart library beside them."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse

from sabrlmm_service.errors import NotFoundError
from sabrlmm_service.examples import MARKET_FILE

router = APIRouter(include_in_schema=False)

_STATIC = Path(__file__).with_name("static")
_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".json": "application/json",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    # Plotly writes its styles inline, and draws heat maps as data URLs.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-cache",
}


def _files() -> dict[str, Path]:
    plotly = find_spec("plotly")  # found, not imported: only its bundle of JavaScript is used
    assert plotly is not None
    bundle = Path(str(plotly.origin)).with_name("package_data") / "plotly.min.js"
    return {path.name: path for path in (*_STATIC.iterdir(), bundle, MARKET_FILE)}


_FILES = _files()


@router.get("/")
def desk_page() -> FileResponse:
    return desk_file("index.html")


@router.get("/desk/{name}")
def desk_file(name: str) -> FileResponse:
    if name not in _FILES:
        raise NotFoundError("the desk page has no such file")
    return FileResponse(_FILES[name], headers=_HEADERS, media_type=_TYPES[_FILES[name].suffix])
