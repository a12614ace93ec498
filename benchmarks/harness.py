"""What the benchmarks share: a service to call, clocks, and the table that they print."""

import re
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any

from tests.support.deployments import Deployment, embedded


@contextmanager
def service(**settings: Any) -> Iterator[Deployment]:
    """A fresh `creditloss serve` on SQLite, with these settings."""
    with tempfile.TemporaryDirectory() as folder, embedded(Path(folder), **settings) as running:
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
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6


def print_table(
    rows: Iterable[Iterable[object]], headers: Iterable[str] = ("Work", "Target", "Measured")
) -> None:
    """Markdown, row by row as each is measured."""
    headers = list(headers)
    print("|", " | ".join(headers), "|")
    print("|", " | ".join("---" for _ in headers), "|")
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)
