"""Real Chromium, and an API in this process for it to visit."""

import socket
import threading
from contextlib import ExitStack

import httpx
import pytest
import uvicorn

from quantband.api.app import create_app
from quantband.api.context import Context
from tests.dashboard.visit import Visit
from tests.support.modules import need_module
from tests.support.tools import need
from tests.support.waiting import wait_until


# Playwright keeps an event loop running in the main thread, which must not outlive the tests that use it.
@pytest.fixture(scope="module")
def browser():
    playwright = need_module("playwright.sync_api", "playwright")
    program = need("chromium", "chromium-browser", "google-chrome")
    playwright.expect.set_options(timeout=60_000)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def expect(browser):
    return need_module("playwright.sync_api", "playwright").expect


@pytest.fixture
def visit(browser):
    """Opens an address in a new profile. A console error or a request to another origin fails the test."""
    visits = []

    def start(url, **options):
        visits.append(Visit(browser, url, **options))
        return visits[-1].page

    yield start
    assert [fault for one in visits for fault in one.end()] == []


@pytest.fixture
def serve(store):
    """Serves the API on loopback, and returns a client for it. Takes the fields of Context."""
    with ExitStack() as stack:

        def start(root_path="", wrapped=lambda app: app, **fields):
            app = wrapped(create_app(Context(**{"store": store} | fields), root_path=root_path))
            listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            server = uvicorn.Server(uvicorn.Config(app, log_config=None, timeout_graceful_shutdown=1))
            thread = threading.Thread(target=server.run, args=([listener],))
            url = f"http://127.0.0.1:{listener.getsockname()[1]}"
            thread.start()
            stack.callback(thread.join)
            stack.callback(setattr, server, "should_exit", True)
            wait_until(lambda: server.started)
            return stack.enter_context(httpx.Client(base_url=url, timeout=60, trust_env=False))

        yield start
