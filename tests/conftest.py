import os
from contextlib import ExitStack
from pathlib import Path

import pytest

from app.infra.settings import Settings
from app.infra.storage.database import Database
from app.infra.storage.schema import migrate
from app.runtime import use_one_blas_thread
from tests.support import toys
from tests.support.deployments import embedded, production, scratch_database
from tests.support.in_process import in_process_client

use_one_blas_thread()


def pytest_addoption(parser):
    parser.addoption(
        "--require-servers",
        action="store_true",
        help="fail, rather than skip, the tests that need Postgres, Redis or other programs",
    )


@pytest.fixture(scope="session")
def require(pytestconfig):
    """`require(found, "what")` gives `found`, or else skips the test; in CI it fails it."""
    stop = pytest.fail if pytestconfig.getoption("--require-servers") else pytest.skip
    return lambda found, what: found or stop(f"This test needs {what}")


@pytest.fixture(scope="session")
def shared_data():
    """Public data sets that are too large, or not ours, to keep in the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("The public data sets are not beside the checkout")
    return folder


def scratch_settings(tmp_path_factory, **changes):
    no_servers = {"database_url": None, "redis_url": None}
    return Settings(data_dir=tmp_path_factory.mktemp("data"), **no_servers | changes)


@pytest.fixture
def make_client(tmp_path_factory):
    """Start a service with other settings: `make_client(max_paths=10)`."""
    with ExitStack() as stack:
        yield lambda **changes: stack.enter_context(
            in_process_client(scratch_settings(tmp_path_factory, **changes))
        )


@pytest.fixture
def client(make_client):
    """An empty service on SQLite in this process, in which jobs run."""
    return make_client()


@pytest.fixture(scope="module")
def module_client(tmp_path_factory):
    """Like `client`, but shared by a module's tests, for uploads and fits made once."""
    with in_process_client(scratch_settings(tmp_path_factory)) as client:
        yield client


@pytest.fixture(scope="session")
def postgres_url(require):
    """A server on which the tests may create and drop databases."""
    return require(os.getenv("CREDITLOSS_TEST_DATABASE_URL"), "CREDITLOSS_TEST_DATABASE_URL")


@pytest.fixture(scope="session")
def redis_url(require):
    return require(os.getenv("CREDITLOSS_TEST_REDIS_URL"), "CREDITLOSS_TEST_REDIS_URL")


@pytest.fixture(params=["sqlite", "postgres"])
def settings(request, tmp_path_factory):
    """Settings for an empty database of each kind."""
    if request.param == "sqlite":
        yield scratch_settings(tmp_path_factory)
        return
    with scratch_database(request.getfixturevalue("postgres_url")) as url:
        yield scratch_settings(tmp_path_factory, database_url=url)


@pytest.fixture(scope="session")
def embedded_service(tmp_path_factory):
    """A real `creditloss serve` without keys, shared by all tests: `.url` and `.client`."""
    with embedded(tmp_path_factory.mktemp("embedded")) as service:
        yield service


@pytest.fixture(scope="session")
def production_service(tmp_path_factory, postgres_url, redis_url):
    """The same on Postgres and Redis, with a Celery worker."""
    folder = tmp_path_factory.mktemp("production")
    with scratch_database(postgres_url) as url, production(folder, url, redis_url) as service:
        yield service


@pytest.fixture(params=["embedded", "production"])
def live_client(request):
    """An HTTP client of each deployment in turn."""
    return request.getfixturevalue(f"{request.param}_service").client


@pytest.fixture
def database(settings):
    """An empty database of each kind, at this release's schema."""
    database = Database(settings)
    migrate(database)
    yield database
    database.close()


@pytest.fixture
def make_toy_client(tmp_path_factory):
    """Like `make_client`, with the routes and job kinds of tests/support/toys.py."""
    with ExitStack() as stack:
        yield lambda **changes: stack.enter_context(
            in_process_client(
                scratch_settings(tmp_path_factory, **changes), toys.KINDS, [toys.router]
            )
        )


@pytest.fixture
def toy_client(make_toy_client):
    return make_toy_client()
