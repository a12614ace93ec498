"""What the benchmarks share: a service to call, clocks, and the table that they print."""

import re
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

from tests.support.deployments import Deployment, embedded, production
from tests.support.servers import PrivatePostgres, PrivateRedis


@contextmanager
def service(**settings: Any) -> Iterator[Deployment]:
    """A fresh `creditloss serve` on SQLite, with these settings."""
    with tempfile.TemporaryDirectory() as folder, embedded(Path(folder), **settings) as running:
        yield running


@contextmanager
def cluster(**settings: Any) -> Iterator[Deployment]:
    """The API and one Celery worker, on a Postgres and a Redis started for the purpose."""
    with (
        tempfile.TemporaryDirectory() as folder,
        PrivatePostgres() as postgres,
        PrivateRedis() as redis,
        production(Path(folder), postgres.url, redis.url, **settings) as running,
    ):
        yield running


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median time on the wall clock."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return median(times)


def peak_megabytes(pid: int | str = "self") -> float:
    """The most memory that a process has held since it started. Linux only."""
    return _megabytes(pid, "VmHWM")


def resident_megabytes(pid: int) -> float:
    return _megabytes(pid, "VmRSS")


def _megabytes(pid: int | str, measure: str) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.findall(rf"{measure}:\s*(\d+)", status)[0]) * 1024 / 1e6


def print_table(
    rows: Iterable[Iterable[object]], headers: Iterable[str] = ("Work", "Target", "Measured")
) -> None:
    """Markdown, row by row as each is measured."""
    headers = list(headers)
    print("|", " | ".join(headers), "|")
    print("|", " | ".join("---" for _ in headers), "|")
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)
