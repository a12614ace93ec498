"""How long computations report progress and learn that they should stop."""

from collections.abc import Callable

Progress = Callable[[float], None]
"""Takes the fraction done, at least twice a second. It raises to cancel: let that pass."""


def unobserved(fraction: float) -> None:
    """The progress of work that nobody watches."""


def portion(progress: Progress, start: float, end: float) -> Progress:
    """The progress of a step that takes the whole from `start` to `end`."""
    return lambda fraction: progress(start + fraction * (end - start))
