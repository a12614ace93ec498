"""A worker that is still starting, by importing or compiling, ends when its parent is killed."""

import shutil
import signal
import sys
from pathlib import Path

import pytest

from tests.support.deployments import environment
from tests.support.jobs import eventually
from tests.support.processes import ROOT, Process
from tests.support.servers import PrivateRedis


@pytest.fixture(scope="module")
def broker_url(require):
    require(shutil.which("redis-server"), "redis-server")
    with PrivateRedis() as redis:
        yield redis.url


@pytest.mark.parametrize("when", ["stalled", 0, 0.1, 0.5, 2])
@pytest.mark.parametrize("kind", ["embedded", "celery"])
def test_a_starting_worker_does_not_outlive_a_killed_parent(request, tmp_path, kind, when):
    redis_url = request.getfixturevalue("broker_url") if kind == "celery" else None
    variables = environment(data_dir=tmp_path, workers=1, redis_url=redis_url)
    # With no compiled kernels to load, starting takes far longer than this test waits.
    variables |= {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
    script = Path(__file__).with_name("dying_parent.py")
    parent = Process([sys.executable, script, kind, when], tmp_path / "log", env=variables)
    try:
        eventually(lambda: parent.pid not in parent.family())
        assert parent.stop() == -signal.SIGKILL, parent.log.read_text()
        eventually(lambda: not parent.family(), 10)
    finally:
        parent.kill()
