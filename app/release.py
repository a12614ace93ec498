"""The release's version, and a hash of the code that computes results."""

from functools import cache
from importlib.metadata import version
from pathlib import Path

from app.core.encoding import digest

VERSION = "0.3.0"
_LIBRARIES = ("numpy", "scipy", "numba", "clarabel")


@cache
def versions() -> dict[str, str]:
    """The versions of this code and its numerical libraries, on which a result's digits depend."""
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"creditloss": VERSION, "engine": engine_version(), **libraries}


@cache
def engine_version() -> str:
    """A hash of all source files in `app` and of the numerical libraries' versions.

    It changes with any code that could change a number, whether or not `VERSION` was raised.
    """
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))]
    libraries = [version(name).encode() for name in _LIBRARIES]
    return digest(*sources, *libraries)[:16]
