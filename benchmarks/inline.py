"""Inline answers over HTTP, after warm-up. Every request is new to the result cache."""

from collections.abc import Iterator
from itertools import count
from typing import Any

from benchmarks.harness import print_table, seconds, service
from benchmarks.workloads import as_parquet, loan_book
from tests.support.deployments import Deployment

OECD = {"portfolio": "oecd-1200", "model": "oecd-coupled", "horizon": 7}
OECD_TARGETS = {
    "normal": "10 ms",
    "conditional_normal": "50 ms",
    "conditional_multinomial": "300 ms",
    "exact": "1,000 ms",
}
_serial = count()


def milliseconds(running: Deployment, repeats: int, **request: Any) -> float:
    def ask() -> None:
        level = 0.95 + 1e-6 * next(_serial)
        fresh = {"lgd": level / 2, "confidence": [level, 0.99, 0.999]}
        response = running.client.post("/v1/losses", json=request | fresh).raise_for_status()
        assert response.headers["X-Cache"] == "miss"

    return 1000 * seconds(ask, repeats)


def upload(running: Deployment, obligors: int, largest_share: float = 0) -> str:
    content = as_parquet(loan_book(obligors, largest_share))
    return running.client.post("/v1/portfolios", content=content).raise_for_status().json()["id"]


def rows(running: Deployment) -> Iterator[tuple[str, str, str]]:
    for method, target in OECD_TARGETS.items():
        taken = milliseconds(running, 15, **OECD, method=method)
        yield f"`oecd-1200`, 7 years, `{method}`", target, f"{taken:.0f} ms"

    request = {"model": "sp-factor", "method": "conditional_normal"}
    small, large = (
        milliseconds(running, 41, **request, portfolio=upload(running, size))
        for size in (1000, 1_000_000)
    )
    work = "`conditional_normal` on a book used before: 1,000,000 obligors over 1,000"
    yield work, "at most 2", f"{large / small:.2f} ({large:.1f} ms, {small:.1f} ms)"

    for size in (25, 1000, 10_000, 1_000_000):
        requests = [
            {"portfolio": upload(running, size, share), "model": model}
            for share in (0, 0.2)
            for model in ("sp-factor", "oecd-coupled")
        ]
        first = max(milliseconds(running, 1, **request) for request in requests)
        later = max(milliseconds(running, 5, **request) for request in requests)
        work = f"`auto`, one year, {size:,} obligors: slowest of two models and two books"
        yield work, "500 ms", f"{later:.0f} ms ({first:.0f} ms on a book's first use)"


if __name__ == "__main__":
    with service(workers=0) as started:
        print_table(rows(started))
