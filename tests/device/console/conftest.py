"""Real headless Chromium. A test fails on any error in the browser's console that it did not ask for."""

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import need_program

_NO_NETWORK = (
    "disable-gpu",
    "disable-quic",
    "disable-background-networking",
    "disable-component-update",
    "disable-sync",
)
PATIENCE_MS = 60_000


@pytest.fixture(scope="module")
def browser():
    """Playwright holds the thread's event loop, so it must not outlive the module."""
    program = need_program("chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=[f"--{flag}" for flag in _NO_NETWORK])


@pytest.fixture
def errors():
    found = []
    yield found
    assert found == []


@pytest.fixture
def open_page(browser, errors):
    context = browser.new_context(viewport={"width": 1280, "height": 800})
    context.set_default_timeout(PATIENCE_MS)
    context.on("console", lambda message: message.type == "error" and errors.append(message.text))
    context.on("weberror", lambda error: errors.append(str(error.error)))

    def opened(link, width=1280):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        origin = "/".join(link.split("/")[:3])
        page.on("request", lambda request: request.url.startswith(origin) or errors.append(f"fetched {request.url}"))
        page.goto(link)
        return page

    yield opened
    context.close()
