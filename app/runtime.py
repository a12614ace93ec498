"""Setting up a process for numerical work: BLAS threads and compiled kernels."""

import gc
import os
import tempfile
from pathlib import Path

from threadpoolctl import threadpool_limits


def prepare_environment() -> None:
    """Set the variables that give BLAS one thread and numba a writable cache folder.

    Call it before NumPy and numba are imported. Child processes inherit the effect.
    """
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    usual_caches = Path(__file__).parent, Path(os.path.expanduser("~"))
    if "NUMBA_CACHE_DIR" not in os.environ and not any(os.access(p, os.W_OK) for p in usual_caches):
        os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="creditloss-")


def use_one_blas_thread() -> None:
    """Limit the loaded BLAS libraries to one thread.

    More threads change the last digits of results, and slow down processes that share cores.
    """
    import scipy.linalg  # noqa: F401  (only libraries already loaded can be limited)

    threadpool_limits(1)


def prepare_to_compute() -> None:
    """Compile the kernels, or load them from numba's cache, before anyone waits for them."""
    from app.risk.warm_up import warm_up

    use_one_blas_thread()
    warm_up()
    # numba's objects would make each full collection pause a request for a tenth of a second.
    gc.collect()
    gc.freeze()
