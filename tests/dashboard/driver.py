"""The dashboard as a user drives it: by the labels and roles on the page."""

import re
import secrets
from pathlib import Path

import httpx
from playwright.sync_api import expect

from app.infra.storage.keys import Keys

PATIENCE_MS = 40_000
_REFUSED = re.compile(r"Failed to load resource: (.* status of 4\d\d|net::ERR_CONNECTION_REFUSED)")


class Dashboard:
    def __init__(self, page, service):
        self.page, self.url = page, service.url
        self.key = Keys(service.database).create(f"tenant-{secrets.token_hex(4)}")
        headers = {"Authorization": f"Bearer {self.key}"}
        self.api = httpx.Client(base_url=self.url, headers=headers, timeout=40, trust_env=False)
        self.complaints = []
        """Errors in the console, which include breaches of the policy, and foreign requests."""
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: self.complaints.append(error.stack))
        page.on("console", self._check_message)
        page.on("request", self._check_request)

    def _check_message(self, message):
        # Chromium logs every refusal, also those that a test asks for and the page handles.
        if message.type in ("error", "warning") and not _REFUSED.match(message.text):
            self.complaints.append(message.text)

    def _check_request(self, request):
        if not request.url.removeprefix("blob:").startswith(f"{self.url}/"):
            self.complaints.append(f"A request left for {request.url}")

    def open(self, view="", with_key=True):
        if with_key:
            self.page.add_init_script(f"sessionStorage.setItem('creditloss.key', '{self.key}')")
        self.page.goto(f"{self.url}/#/{view}")

    def follow(self, link):
        """Go to another view. A click returns before the page has heard of the new address."""
        view = self.page.locator(".view").element_handle()
        self.page.get_by_role("link", name=link, exact=True).first.click()
        view.wait_for_element_state("hidden")

    def press(self, button):
        self.page.get_by_role("button", name=button, exact=True).last.click()

    def ask(self, button, route):
        """Press a button. Returns the body that it posts to this route, and the answer."""
        with self.page.expect_response(f"**/v1/{route}") as asked:
            self.press(button)
        assert asked.value.ok, asked.value.text()
        return asked.value.request.post_data_json, asked.value.json()

    def store(self, collection, **item):
        """The id of an item stored through the API."""
        answer = self.api.post(f"/v1/{collection}", json=item)
        assert answer.is_success, answer.text
        return answer.json()["id"]

    def choices(self, label):
        return self.field(label).locator("option").all_text_contents()

    def field(self, label):
        return self.page.get_by_label(label, exact=True)

    def set(self, values):
        """Fill in fields by their labels, and choose in selects by the choices' text."""
        for label, value in values.items():
            control = self.field(label)
            if control.evaluate("control => control.tagName") == "SELECT":
                control.select_option(label=value)
            else:
                control.fill(value)

    def upload(self, name, content):
        data = content.encode() if isinstance(content, str) else content
        file = {"name": name, "mimeType": "application/octet-stream", "buffer": data}
        self.page.locator("input[type=file]").set_input_files(file)

    def export(self, label):
        self.page.get_by_text("Export", exact=True).click()
        with self.page.expect_download() as download:
            self.press(label)
        return Path(download.value.path())

    def shows(self, title):
        """Wait until the view has settled, and check its title."""
        heading = self.page.locator(".stage > :not(.waiting) h1")
        expect(heading).to_be_visible()
        assert heading.inner_text() == title, self.page.locator(".stage").inner_text()

    def card(self, title):
        return self.page.get_by_role("region", name=title, exact=True)

    def tiles(self):
        tiles = self.page.locator(".tiles > div").all_inner_texts()
        return {label: figure for label, figure, *_ in map(str.splitlines, tiles)}

    def facts(self, title):
        expect(self.card(title)).to_be_visible()
        return dict(map(str.splitlines, self.card(title).locator(".facts > div").all_inner_texts()))

    def rows(self, table):
        """Each row's cells by its heading; of a figure with an interval, the figure."""
        rows = self.page.get_by_role("table", name=table).locator("tbody tr")
        expect(rows.first).to_be_visible()
        cells = rows.evaluate_all("rows => rows.map(r => [...r.cells].map(c => c.innerText))")
        return {head: [cell.partition("\n")[0] for cell in rest] for head, *rest in cells}

    def read_chart(self, title, *keys):
        """What the chart says after these keys."""
        plot = self.card(title).get_by_role("group")
        expect(plot.locator("canvas")).to_be_visible()
        for key in keys:
            plot.press(key)
        return plot.locator(".readout").inner_text().split("\n")


def figure(text):
    """The number that the page wrote, such as `1,234.5 m` or `2.5%`."""
    digits, unit = re.fullmatch(r"([−\d,.]+)\s?(\D*)", text).groups()
    scale = {"": 1, "%": 0.01, "m": 1e6, "bn": 1e9}[unit]
    return float(digits.replace(",", "").replace("−", "-")) * scale
