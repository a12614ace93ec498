"""The whole service inside the test's process, with a thread for a worker."""

import threading
from contextlib import contextmanager

from fastapi.testclient import TestClient

from app.api import create_app
from app.infra.jobs.queue import WorkerPool
from app.infra.jobs.runner import Runner
from app.infra.storage.database import Database
from app.infra.storage.schema import migrate
from app.infra.web.caller import Services
from app.job_kinds import JOB_KINDS


@contextmanager
def in_process_client(settings, kinds=JOB_KINDS, routers=()):
    """With `workers=0` in the settings, jobs stay queued."""
    woken, stopping = threading.Semaphore(1), threading.Event()
    services = Services(settings, Database(settings))
    services.wake_workers = lambda steps: woken.release()
    migrate(services.database)
    runner = Runner(settings, kinds, WorkerPool("test", settings.workers), stopping=stopping.is_set)

    def work():
        while woken.acquire() and not stopping.is_set():
            runner.drain()

    app = create_app(services)
    for router in routers:
        app.include_router(router)
    worker = threading.Thread(target=work, daemon=True)
    worker.start()
    try:
        with TestClient(app, base_url="http://127.0.0.1") as client:
            yield client
    finally:
        stopping.set()
        woken.release()
        worker.join()
        runner.database.close()
        services.database.close()
