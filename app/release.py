"""Which release this is, and which code."""

from functools import cache
from importlib.metadata import version
from pathlib import Path

from app.core.encoding import digest

VERSION = "0.2.0"
_LIBRARIES = ("numpy", "scipy", "numba", "clarabel")


@cache
def versions() -> dict[str, str]:
    """All that a result's digits depend on, beside its request."""
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"creditloss": VERSION, "engine": engine_version(), **libraries}


@cache
def engine_version() -> str:
    """Changes with any code that could change a number, whether or not VERSION was raised."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))]
    libraries = [version(name).encode() for name in _LIBRARIES]
    return digest(*sources, *libraries)[:16]
