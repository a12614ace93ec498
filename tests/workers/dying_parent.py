"""Starts workers and then kills itself: `python dying_parent.py embedded|celery SECONDS|stalled`.

With `stalled` it dies at once, while its workers are held up at the worst moment, as they can be
on a loaded machine.
"""

import os
import signal
import sys
import threading
import time

KIND, WHEN = sys.argv[1:3]


class StalledImport:
    def find_spec(self, name, *_):
        if name == "numpy":
            time.sleep(60)


def die():
    time.sleep(0 if WHEN == "stalled" else float(WHEN))
    os.kill(os.getpid(), signal.SIGKILL)


def start_embedded():
    from app.infra.settings import Settings
    from app.infra.storage.database import Database
    from workers.embedded import EmbeddedWorkers

    with EmbeddedWorkers(Settings(), Database(Settings())):
        die()


def start_celery():
    import workers.celery_worker  # noqa: F401  (so that no fork by an import is taken for a worker)

    if WHEN == "stalled":
        os.register_at_fork(after_in_child=lambda: time.sleep(1))
    os.register_at_fork(after_in_parent=lambda: threading.Thread(target=die).start())
    cli.cli(["worker", "--concurrency", "1"])


# An embedded worker runs this script again under another name, as it does the `creditloss` script.
if __name__ != "__main__" and WHEN == "stalled":
    sys.meta_path.insert(0, StalledImport())

from app import cli  # noqa: E402

if __name__ == "__main__":
    {"embedded": start_embedded, "celery": start_celery}[KIND]()
