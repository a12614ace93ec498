"""A Postgres and a Redis of one's own, to stop and empty at will."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import psycopg
import redis

from tests.support.jobs import eventually
from tests.support.processes import Process, free_port


def postgres_programs():
    """The folder of `initdb`, which Debian keeps off the PATH."""
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
    )
    return found and Path(found).resolve().parent


class _Server:
    def __init__(self):
        self._folder = Path(tempfile.mkdtemp(prefix="creditloss-"))
        self._port = free_port()
        self._process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self._folder)

    def start(self):
        if self._process is None:
            self._process = self._launch(self._folder / "log")
            eventually(lambda: self._process.check_running() or self._answers())

    def stop(self):
        if self._process is not None:
            self._process.stop(signal.SIGINT)
            self._process = None


class PrivatePostgres(_Server):
    def __init__(self):
        super().__init__()
        self.url = f"postgresql://creditloss@127.0.0.1:{self._port}/postgres"
        self._options = {"cwd": self._folder}
        if os.geteuid() == 0:  # Postgres refuses to run as root.
            shutil.chown(self._folder, "postgres")
            self._options["user"] = "postgres"
        initdb = [postgres_programs() / "initdb", "--no-sync", "--auth=trust", "--encoding=UTF8"]
        initdb += ["--locale=C", "--username=creditloss", "data"]
        subprocess.run(initdb, check=True, capture_output=True, **self._options)

    def _launch(self, log):
        command = [postgres_programs() / "postgres", "-D", "data", "-k", self._folder]
        return Process([*command, "-h", "127.0.0.1", "-p", self._port], log, **self._options)

    def _answers(self):
        with suppress(psycopg.OperationalError), psycopg.connect(self.url):
            return True


class PrivateRedis(_Server):
    """It saves nothing, so it comes back empty."""

    def __init__(self):
        super().__init__()
        self.url = f"redis://127.0.0.1:{self._port}/0"
        self.client = redis.Redis.from_url(self.url)

    def _launch(self, log):
        command = ["redis-server", "--bind", "127.0.0.1", "--port", self._port, "--save", ""]
        return Process(command, log, cwd=self._folder)

    def _answers(self):
        with suppress(redis.ConnectionError):
            return self.client.ping()
