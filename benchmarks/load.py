"""Inline requests at a steady rate, on each deployment. Needs Linux, Postgres and Redis."""

import asyncio
import json
import time
from collections.abc import Callable, Iterator
from itertools import count
from urllib.parse import urlsplit

import numpy as np
import uvloop

from benchmarks.harness import cluster, print_table, resident_megabytes, service
from benchmarks.workloads import as_parquet, loan_book
from tests.support.deployments import Deployment

REQUEST = {"portfolio": "oecd-1200", "model": "oecd-coupled", "method": "conditional_normal"}
SECONDS = 20
CONNECTIONS = 32


async def latencies(url: str, rate: int, seconds: int, body: Callable[[], object]) -> np.ndarray:
    """Each from when its request was due, so that a stall counts against all it delays.

    A failure is NaN. The client is bare because it shares the cores with the service.
    """
    address, start = urlsplit(url), time.perf_counter() + 0.1
    taken = np.full(rate * seconds, np.nan)
    numbers = iter(range(len(taken)))

    async def caller() -> None:
        reader, writer = await asyncio.open_connection(address.hostname, address.port)
        for number in numbers:
            due = start + number / rate
            await asyncio.sleep(due - time.perf_counter())
            payload = json.dumps(body())
            head = f"POST /v1/losses HTTP/1.1\r\nHost: {address.netloc}\r\n"
            writer.write(f"{head}Content-Length: {len(payload)}\r\n\r\n{payload}".encode())
            answer = await reader.readuntil(b"\r\n\r\n")
            await reader.readexactly(int(answer.split(b"content-length:")[1].split()[0]))
            if answer.startswith(b"HTTP/1.1 200"):
                taken[number] = time.perf_counter() - due
        writer.close()

    await asyncio.wait_for(asyncio.gather(*(caller() for _ in range(CONNECTIONS))), 20 * seconds)
    return taken


def rows(name: str, running: Deployment) -> Iterator[tuple[str, str, str]]:
    running.await_workers()
    serial = count(1)
    tape = running.client.post("/v1/portfolios", content=as_parquet(loan_book(10_000))).json()
    stored = {"portfolio": tape["id"], "model": "sp-factor", "method": "conditional_normal"}

    def fresh_levels() -> dict[str, list[float]]:
        return {"confidence": [0.95, 0.99, 0.999 + next(serial) * 1e-9]}

    workloads = [
        ("500 cached a second, `oecd-1200`", 500, lambda: REQUEST),
        ("500 cached a second, 10,000 stored loans", 500, lambda: stored),
        ("100 uncached a second, `oecd-1200`", 100, lambda: REQUEST | fresh_levels()),
        ("100 uncached a second, 10,000 stored loans", 100, lambda: stored | fresh_levels()),
    ]
    for work, rate, body in workloads:
        uvloop.run(latencies(running.url, rate, 3, body))
        before = resident_megabytes(running.api.pid)
        taken = uvloop.run(latencies(running.url, rate, SECONDS, body)) * 1000
        median, p99 = np.nanpercentile(taken, [50, 99])
        yield (
            f"{name}: {work}",
            "no errors, p99 under 100 ms, flat memory",
            f"{np.isnan(taken).sum()} errors, median {median:.1f} ms, p99 {p99:.1f} ms, "
            f"{before:.0f} to {resident_megabytes(running.api.pid):.0f} MB",
        )


def all_rows() -> Iterator[tuple[str, str, str]]:
    # A small result cache is full early, so that any growth after that is a leak.
    with service(result_cache_bytes=4 * 2**20) as running:
        yield from rows("Embedded", running)
    with cluster(result_cache_bytes=4 * 2**20) as running:
        yield from rows("Postgres and Redis", running)


if __name__ == "__main__":
    print_table(all_rows())
