"""Readying a process to compute."""

from threadpoolctl import threadpool_limits


def use_one_blas_thread() -> None:
    """More threads change last digits, and slow down processes that share cores."""
    import scipy.linalg  # noqa: F401  (only libraries already loaded can be limited)

    threadpool_limits(1)
