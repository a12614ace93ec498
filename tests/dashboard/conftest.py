import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.dashboard.driver import PATIENCE_MS, Dashboard
from tests.support.deployments import embedded

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]


@pytest.fixture(scope="session")
def chromium(require):
    return require(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")


@pytest.fixture(scope="module")
def browser(chromium):
    """Playwright keeps an event loop running in this thread, which other modules cannot share."""
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture(scope="session")
def service(chromium, tmp_path_factory):
    """A service of its own, since each test is a new tenant, which takes keys."""
    with embedded(tmp_path_factory.mktemp("dashboard")) as service:
        service.await_workers()  # A first start compiles kernels, for longer than a test waits.
        yield service


@pytest.fixture
def dashboard(browser, service):
    """A laptop's tab, with the key of an empty tenant. It must end with nothing to complain of."""
    with browser.new_context(viewport={"width": 1366, "height": 768}) as context:
        context.grant_permissions(["clipboard-read", "clipboard-write"])
        dashboard = Dashboard(context.new_page(), service)
        with dashboard.api:
            yield dashboard
        assert dashboard.complaints == []
