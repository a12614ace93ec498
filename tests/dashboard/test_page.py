"""What holds for the whole page: its key, its keyboard, its failures and its policy."""

import pytest
from playwright.sync_api import Error, expect

SMALL = "losses?portfolio=oecd-1200&model=oecd-coupled"


def test_the_page_asks_for_a_key_and_keeps_it_for_the_tab(dashboard):
    page = dashboard.page
    dashboard.open(SMALL, with_key=False)
    for key in ("wrong", dashboard.key):
        dashboard.shows("The service needs an API key")
        dashboard.press("Enter a key")
        dashboard.set({"Key": key})
        with page.expect_event("load"):
            page.keyboard.press("Enter")
    dashboard.shows("Default loss")
    assert dashboard.key not in page.url + page.content()
    assert page.evaluate("localStorage.length + document.cookie.length") == 0


def test_the_keyboard_alone_computes_reads_and_exports(dashboard):
    page, keys = dashboard.page, dashboard.page.keyboard

    def tab_to(target):
        for _ in range(30):
            keys.press("Tab")
            if target.evaluate("target => target === document.activeElement"):
                return
        pytest.fail(f"Tab does not reach {target}")

    dashboard.open(SMALL)
    dashboard.shows("Default loss")
    tab_to(dashboard.field("Horizon, years"))
    keys.type("7")
    keys.press("Enter")
    dashboard.shows("Default loss")
    tab_to(dashboard.field("99%"))
    keys.press("ArrowLeft")
    assert dashboard.tiles()["Expected loss"] == "88.8"
    assert "VaR 95%" in dashboard.tiles()

    tab_to(page.get_by_text("Export", exact=True))
    with page.expect_download() as download:
        for key in ("Enter", "Tab", "Enter"):
            keys.press(key)
    assert download.value.suggested_filename == "risk-measures.csv"
    expect(page.get_by_role("button", name="Risk measures (CSV)")).to_be_hidden()
    tab_to(dashboard.card("Tail").get_by_role("group"))
    keys.press("ArrowRight")
    assert dashboard.read_chart("Tail")[::2] == ["More than 0", "100%"]


def test_failures_say_what_happened_and_what_to_do(dashboard):
    page = dashboard.page
    dashboard.open("losses?portfolio=deleted")
    dashboard.shows("Not found")
    page.goto(f"{dashboard.url}/#/{SMALL}")
    expect(page.get_by_role("heading", name="Default loss")).to_be_visible()

    dashboard.set({"Horizon, years": "1.5"})
    dashboard.press("Compute")
    dashboard.shows("The input cannot be used")
    expect(page.get_by_role("alert")).to_contain_text("whole number")

    page.route("**/v1/losses", lambda route: route.abort("connectionrefused"), times=1)
    dashboard.set({"Horizon, years": "2"})
    dashboard.press("Compute")
    dashboard.shows("The service does not answer")
    dashboard.press("Try again")
    dashboard.shows("Default loss")


def test_a_job_is_offered_by_a_cause_s_job_route_and_not_by_its_text(dashboard):
    def refuse(**cause):
        problem = {"status": 422, "detail": cause["detail"], "errors": [cause]}
        dashboard.page.route(
            "**/v1/losses", lambda route: route.fulfill(status=422, json=problem), times=1
        )
        dashboard.press("Compute")
        expect(dashboard.page.get_by_role("alert")).to_contain_text(cause["detail"])

    dashboard.open(SMALL)
    dashboard.shows("Default loss")
    refuse(detail="Not even /v1/simulations takes this.")
    dashboard.shows("The input cannot be used")
    refuse(detail="Too slow.", job_route="/v1/simulations")
    dashboard.press("Run it as a job")
    dashboard.shows("Default loss")
    assert len(dashboard.api.get("/v1/jobs").json()["items"]) == 1


def test_a_request_beyond_the_inline_budget_can_run_as_a_job(dashboard):
    dashboard.open(SMALL)
    dashboard.shows("Default loss")
    dashboard.set({"Horizon, years": "2"})
    dashboard.page.get_by_text("More options").click()
    dashboard.set({"Portfolio": "example-loan-book", "Model": "sp-factor", "Paths": "9000000"})
    dashboard.set({"Method": "Conditional multinomial"})
    dashboard.press("Compute")
    dashboard.shows("That takes too long for an answer at once")
    dashboard.press("Run it as a job")
    dashboard.press("Cancel")
    dashboard.shows("The job was cancelled")


def test_the_policy_keeps_strings_from_becoming_markup(dashboard):
    dashboard.open("jobs")
    dashboard.shows("No jobs yet")
    with pytest.raises(Error, match="TrustedHTML"):
        dashboard.page.evaluate("document.body.innerHTML = '<b>text</b>'")
    assert "TrustedHTML" in dashboard.complaints.pop()


@pytest.mark.parametrize(
    ("operation", "status"),
    [("upload_portfolio", "201"), ("estimate_history_matrix", "200"), ("start_fit", "202")],
)
def test_the_api_reference_runs_its_examples_and_loads_nothing_else(dashboard, operation, status):
    page = dashboard.page
    page.set_extra_http_headers({"Authorization": f"Bearer {dashboard.key}"})
    dashboard.open("jobs")
    page.get_by_role("link", name="API reference").click()
    page.locator(f"[id$='-{operation}'] .opblock-summary-control").click()
    dashboard.press("Try it out")
    dashboard.press("Execute")
    expect(page.locator(".live-responses-table tbody .response-col_status")).to_have_text(status)


@pytest.mark.parametrize(
    "path", ["/dashboard/%2e%2e/routes.py", "/dashboard/js", "/examples/generate.py"]
)
def test_only_the_page_s_own_files_are_served(service, path):
    assert service.client.get(path).status_code == 404
