"""Waking Celery workers through Redis. A message says only that the database has work.

So a message that is lost, late or repeated can cost time but never a job.
"""

import logging
import threading

from celery import Celery

log = logging.getLogger("app.jobs.broker")

WORK_TASK = "creditloss.work"
_MAX_MESSAGES = 32


def celery_app(redis_url: str) -> Celery:
    """The Celery application, configured alike for senders and workers."""
    app = Celery("creditloss", broker=redis_url, set_as_current=False)
    app.conf.update(task_default_queue="creditloss", task_ignore_result=True)
    return app


class Notifier:
    """Sends wake-up messages to Celery workers, with short time-outs and no retries.

    A failure is only logged, since workers also look for work every second.
    """

    def __init__(self, redis_url: str) -> None:
        self._app = celery_app(redis_url)
        self._app.conf.broker_transport_options = {
            "socket_timeout": 1,
            "socket_connect_timeout": 1,
            "max_retries": 0,
        }

    def notify(self, steps: int) -> None:
        """Send a message for each of this many waiting steps, up to 32."""
        try:
            with self._app.connection_for_write() as connection:
                for _ in range(min(steps, _MAX_MESSAGES)):
                    self._app.send_task(WORK_TASK, connection=connection, retry=False)
        except Exception as error:  # kombu and redis-py share no base class
            log.warning("broker unavailable", extra={"cause": str(error)})


class BackgroundNotifier:
    """A `Notifier` that sends from its own thread, so that no request waits for Redis."""

    def __init__(self, redis_url: str) -> None:
        self._notifier = Notifier(redis_url)
        self._steps = 0
        self._asked = threading.Condition()
        threading.Thread(target=self._serve, daemon=True).start()

    def notify(self, steps: int) -> None:
        with self._asked:
            self._steps += steps
            self._asked.notify()

    def _serve(self) -> None:
        while True:
            with self._asked:
                self._asked.wait_for(lambda: self._steps)
                steps, self._steps = self._steps, 0
            self._notifier.notify(steps)
