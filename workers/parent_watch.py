"""The entry point of an embedded worker process, which ends the worker when its parent dies.

It imports only the standard library, so that the parent is watched during the seconds that the
worker's own imports take.
"""

import multiprocessing
import os
import pickle
import signal
import threading
import time
from typing import Any

GRACE_SECONDS = 5
"""How long a worker has after SIGTERM to hand its step back, before it is ended by force."""


def run_while_parent_lives(pickled_work: bytes, *arguments: Any) -> None:
    """Start watching the parent, then unpickle a function and call it with `arguments`."""
    threading.Thread(target=_end_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent turns Ctrl-C into SIGTERM.
    pickle.loads(pickled_work)(*arguments)


def _end_with_parent() -> None:
    """Wait for the parent's death, even by SIGKILL or before this call, then stop the process."""
    if parent := multiprocessing.parent_process():
        parent.join()
        signal.raise_signal(signal.SIGTERM)
        time.sleep(GRACE_SECONDS)
        os._exit(1)
