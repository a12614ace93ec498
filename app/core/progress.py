"""How long computations report progress and learn that they should stop."""

from collections.abc import Callable

Progress = Callable[[float], None]
"""A callback that is told the fraction of the work done, at least twice a second. It raises an
exception to cancel the work, which the caller must not catch.
"""


def unobserved(fraction: float) -> None:
    """A progress callback that does nothing, for work that nobody watches."""


def portion(progress: Progress, start: float, end: float) -> Progress:
    """The progress callback of a step that takes the whole work from fraction `start` to `end`."""
    return lambda fraction: progress(start + fraction * (end - start))
