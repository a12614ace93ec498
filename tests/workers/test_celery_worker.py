import shutil
import sys

from tests.support.deployments import Deployment
from tests.support.jobs import eventually
from tests.support.servers import PrivateRedis

UNABLE = "from app import cli, runtime; runtime.prepare_to_compute = lambda: 1 / 0; cli.main()"


def test_a_process_that_cannot_start_does_not_stay_as_if_it_worked(tmp_path, require):
    require(shutil.which("redis-server"), "redis-server")
    command = sys.executable, "-c", UNABLE
    with PrivateRedis() as redis, Deployment(tmp_path, command, redis_url=redis.url) as service:
        worker = service.start_worker()
        failure, *_ = eventually(lambda: service.events(exception="ZeroDivisionError"))
        assert eventually(lambda: failure["pid"] not in worker.family(), 10)
