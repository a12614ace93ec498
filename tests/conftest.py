from contextlib import ExitStack
from pathlib import Path

import pytest

from app.runtime import use_one_blas_thread
from app.settings import Settings
from tests.support.in_process import in_process_client

use_one_blas_thread()


@pytest.fixture(scope="session")
def shared_data():
    """Public data sets that are too large, or not ours, to keep in the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("The public data sets are not beside the checkout")
    return folder


def scratch_settings(tmp_path_factory, **changes):
    embedded = {"database_url": None, "redis_url": None}
    return Settings(data_dir=tmp_path_factory.mktemp("data"), **embedded | changes)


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
