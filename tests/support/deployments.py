"""The service as its users run it: real commands, reached over HTTP."""

import os
import secrets
import subprocess
import sys
from contextlib import contextmanager, suppress

import httpx
import sqlalchemy as sa

from app.infra.settings import Settings
from app.infra.storage.database import Database
from tests.support.jobs import eventually
from tests.support.processes import ROOT, Process, free_port

START_SECONDS = 600  # A first start compiles the kernels.


class Deployment:
    """Keyword arguments are settings. On leaving it, all that it started is killed."""

    def __init__(self, folder, command=(sys.executable, "-m", "app"), cwd=ROOT, **settings):
        settings = {"data_dir": folder / "data", "database_url": None, "redis_url": None} | settings
        self._folder = folder
        self._command = list(command)
        self._options = {"cwd": cwd, "env": environment(**settings)}
        self._port = free_port()
        self.url = f"http://127.0.0.1:{self._port}"
        self.client = httpx.Client(base_url=self.url, timeout=120, trust_env=False)
        self.database = Database(Settings(**settings))
        self.processes = []
        self.workers = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.close()
        self.database.close()
        for process in self.processes:
            process.kill()

    def run(self, *arguments):
        """The output of a command that must succeed."""
        command = [*self._command, *arguments]
        done = subprocess.run(command, capture_output=True, text=True, **self._options)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    def start_api(self, *arguments):
        self.api = self._start(*(arguments or ["serve"]), "--port", self._port)
        eventually(self._is_alive, START_SECONDS)
        return self.api

    def start_worker(self, *arguments):
        self.workers.append(self._start(*(arguments or ["worker", "--concurrency", 1])))
        return self.workers[-1]

    def await_workers(self):
        """Wait until every worker process that is running has warmed up."""
        for process in [p for p in self.workers or [self.api] if p.family()]:
            eventually(lambda process=process: _is_warm(process), START_SECONDS)

    def events(self, message=None, **facts):
        """What all its processes have logged, narrowed to the given values."""
        wanted = facts | ({"message": message} if message else {})
        logged = [event for process in self.processes for event in process.events()]
        return [event for event in logged if wanted.items() <= event.items()]

    def _start(self, *arguments):
        log = self._folder / f"{arguments[0]}-{len(self.processes)}.log"
        self.processes.append(Process([*self._command, *arguments], log, **self._options))
        return self.processes[-1]

    def _is_alive(self):
        self.api.check_running()
        with suppress(httpx.TransportError):
            return self.client.get("/healthz").is_success


def _is_warm(process):
    process.check_running()
    ready = [event for event in process.events() if event["message"] == "worker ready"]
    return ready and len(ready) >= ready[0]["processes"]


def environment(**settings):
    """This process's variables, with only the given settings."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("CREDITLOSS_")}
    given = {f"CREDITLOSS_{k.upper()}": str(v) for k, v in settings.items() if v is not None}
    return inherited | given


@contextmanager
def embedded(folder, **settings):
    """`creditloss serve` on SQLite, with its own workers."""
    with Deployment(folder, **{"workers": 1} | settings) as deployment:
        deployment.start_api()
        yield deployment


@contextmanager
def production(folder, database_url, redis_url, celery_workers=1, **settings):
    """The API and Celery workers, on Postgres and Redis."""
    with Deployment(folder, database_url=database_url, redis_url=redis_url, **settings) as service:
        service.run("migrate")
        for _ in range(celery_workers):
            service.start_worker()
        service.start_api()
        yield service


@contextmanager
def scratch_database(server_url):
    """The URL of a new, empty database on a Postgres server."""
    name = f"creditloss_test_{secrets.token_hex(6)}"
    server = Database(Settings(database_url=server_url))
    with server.reading() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
    try:
        yield sa.make_url(server_url).set(database=name).render_as_string(hide_password=False)
    finally:
        with server.reading() as connection:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
        server.close()
