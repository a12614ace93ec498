"""Routes for the dashboard's static files and the example files. None needs an API key."""

from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse

from app import examples
from app.core.refusals import NotFound

router = APIRouter(include_in_schema=False)

_STATIC = Path(__file__).parent / "static"
# Not left to `mimetypes`: Windows may call a script plain text, which no browser runs as a module.
_MEDIA_TYPES = {
    ".css": "text/css",
    ".csv": "text/csv",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    # With these two, the browser refuses to turn any string into markup or code.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "Referrer-Policy": "no-referrer",
    # An upgrade must not leave a browser with some old modules and some new.
    "Cache-Control": "no-cache",
}


def _files_in(folder: Path) -> dict[str, Path]:
    """The servable files under a folder, by relative path. Requests can reach no others."""
    files = (path for path in folder.rglob("*") if path.suffix in _MEDIA_TYPES)
    return {path.relative_to(folder).as_posix(): path for path in files}


_ASSETS, _EXAMPLES = _files_in(_STATIC), _files_in(examples.FOLDER)


@router.api_route("/", methods=["GET", "HEAD"])
async def show_dashboard() -> FileResponse:
    return _send(_ASSETS, "index.html")


@router.get("/dashboard/{name:path}")
async def send_asset(name: str) -> FileResponse:
    return _send(_ASSETS, name)


@router.get("/examples/{name}")
async def send_example(name: str) -> FileResponse:
    return _send(_EXAMPLES, name)


def _send(files: dict[str, Path], name: str) -> FileResponse:
    if name not in files:
        raise NotFound(f"There is no file {name[:100]!r}.")
    path = files[name]
    return FileResponse(path, headers=_HEADERS, media_type=_MEDIA_TYPES[path.suffix])
