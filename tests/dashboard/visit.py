"""One browser tab, watched for faults."""

import re
from urllib.parse import urlencode, urlsplit

PHONE = {"width": 360, "height": 740}
NONSENSE = re.compile(r"NaN|undefined|Infinity|\bnull\b|\[object")


def address(client, page="", **parameters):
    return f"{str(client.base_url).rstrip('/')}/#/{page}?{urlencode(parameters)}"


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > document.documentElement.clientWidth")


def drag(page, selector, start, end):
    """Across an element, between two shares of its width."""
    page.locator(selector).scroll_into_view_if_needed()
    box = page.locator(selector).bounding_box()
    page.mouse.move(box["x"] + start * box["width"], box["y"] + 40)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], box["y"] + 40, steps=3)
    page.mouse.up()


class Visit:
    """`refusals` are the HTTP statuses that the test provokes, which Chromium itself logs as errors."""

    def __init__(self, browser, url, *, refusals=(), **options):
        self._context = browser.new_context(**{"timezone_id": "Asia/Kolkata"} | options)
        self._context.set_default_timeout(60_000)
        self._origin, self._refusals, self._faults = urlsplit(url).netloc, refusals, []
        self.page = self._context.new_page()
        self.page.on("console", self._logged)
        self.page.on("pageerror", lambda error: self._faults.append(str(error)))
        self.page.on("request", self._requested)
        self.page.goto(url)

    def _logged(self, message):
        provoked = any(f"status of {status}" in message.text for status in self._refusals)
        if message.type in ("error", "warning") and not provoked:
            self._faults.append(message.text)

    def _requested(self, request):
        if urlsplit(request.url).netloc != self._origin:
            self._faults.append(f"it asked for {request.url}")

    def end(self):
        """Close the tab, and return its faults."""
        self._faults += NONSENSE.findall(self.page.locator("main").inner_html())
        self._context.close()
        return self._faults
