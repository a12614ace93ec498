"""Celery workers: what a second one gains, and what killing them costs. Needs Linux."""

import os
import random
import signal
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from app.infra.jobs.records import FINISHING_STEP
from benchmarks.harness import cluster, print_table, resident_megabytes
from tests.support.deployments import Deployment
from tests.support.jobs import job_result

SIMULATION = {"portfolio": "example-loan-book", "model": "sp-factor", "seed": 1}
FIVE_YEARS = SIMULATION | {"horizon": 5}
LARGE_JOBS = {
    "A simulation of 5,000,000 paths": ("/v1/simulations", FIVE_YEARS | {"paths": 5_000_000}),
    "A what-if of 2,000,000 paths": (
        "/v1/simulations/what-ifs",
        FIVE_YEARS | {"paths": 2_000_000, "add": [{"rating": "BB", "exposure": 50, "lgd": 0.45}]},
    ),
    "A stress test of 3 × 1,000,000 paths": (
        "/v1/simulations/stress-tests",
        FIVE_YEARS
        | {
            "paths": 1_000_000,
            "scenario_set": {"free": None, "mild": {"factor": [1] * 5}, "bad": {"factor": [2] * 5}},
        },
    ),
}
JOBS = 500
SEEDS = 10
MAX_SECONDS = 1200


def scaling(running: Deployment) -> Iterator[tuple[str, str, str]]:
    def timed(path: str, request: dict) -> tuple[float, dict]:
        running.await_workers()
        start = time.perf_counter()
        result = job_result(running.client, running.client.post(path, json=request), MAX_SECONDS)
        return time.perf_counter() - start, result

    on_one = {name: timed(*job) for name, job in LARGE_JOBS.items()}
    running.start_worker()
    for name, job in LARGE_JOBS.items():
        (alone, expected), (together, result) = on_one[name], timed(*job)
        digits = "the same" if result == expected else "OTHER"
        measured = (
            f"{alone / together:.2f} times ({alone:.1f} s, {together:.1f} s), {digits} digits"
        )
        yield f"{name}, on two workers against one", "1.7 times as fast", measured


def kill_at_random(running: Deployment, chance: random.Random) -> None:
    """One of a worker's processes, or now and then a whole worker, which is then replaced."""
    worker = chance.choice(running.workers)
    children = [pid for pid in worker.family() if pid != worker.pid]
    if children and chance.random() < 0.8:
        with suppress(ProcessLookupError):
            os.kill(chance.choice(children), signal.SIGKILL)
    else:
        worker.kill()
        running.workers.remove(worker)
        running.start_worker()


def chaos(running: Deployment) -> tuple[str, str, str]:
    client, chance, kills = running.client, random.Random(0), 0
    requests = [SIMULATION | {"seed": seed} for seed in range(SEEDS)]
    expected = [job_result(client, client.post("/v1/simulations", json=one)) for one in requests]
    ids = [
        client.post("/v1/simulations", json=requests[number % SEEDS]).json()["id"]
        for number in range(JOBS)
    ]
    deadline = time.monotonic() + MAX_SECONDS
    while unfinished(running) and time.monotonic() < deadline:
        kill_at_random(running, chance)
        kills += 1
        time.sleep(chance.uniform(1, 5))
    finishes = Counter(e["job_id"] for e in running.events("step done", step=FINISHING_STEP))
    right = sum(
        client.get(f"/v1/jobs/{id}/result").json() == expected[number % SEEDS]
        for number, id in enumerate(ids)
    )
    retried = sum(event["attempt"] > 1 for event in running.events("step started"))
    measured = (
        f"{right} with the right digits, {sum(finishes[id] > 1 for id in ids)} finished twice; "
        f"{kills} kills, {retried} steps retried"
    )
    return f"{JOBS} jobs while workers are killed at random", "none lost", measured


def unfinished(running: Deployment) -> bool:
    pages = (running.client.get(f"/v1/jobs?limit=1&status={s}") for s in ("queued", "running"))
    return any(page.json()["items"] for page in pages)


def memory(running: Deployment) -> tuple[str, str, str]:
    def after_jobs() -> float:
        request = SIMULATION | {"paths": 10_000}
        for accepted in [running.client.post("/v1/simulations", json=request) for _ in range(200)]:
            job_result(running.client, accepted, MAX_SECONDS)
        return max(resident_megabytes(pid) for w in running.workers for pid in w.family())

    running.await_workers()
    sizes = ", ".join(f"{after_jobs():.0f}" for _ in range(3))
    return "The largest worker process after 200, 400 and 600 jobs", "flat", f"{sizes} MB"


def rows() -> Iterator[tuple[str, str, str]]:
    # A small input cache is full early, so that any growth after that is a leak.
    with cluster(input_cache_bytes=32 * 2**20) as running:
        yield from scaling(running)
        yield memory(running)
        yield chaos(running)


if __name__ == "__main__":
    print_table(rows())
