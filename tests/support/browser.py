"""Chromium, driven by Playwright."""

import pytest
from playwright.sync_api import expect, sync_playwright

SLOW_MS = 240_000  # the first plan of a fresh clone compiles the kernels
_QUIET = [
    *("--disable-gpu", "--disable-quic", "--disable-sync", "--no-proxy-server"),
    # Playwright could refuse other hosts too, but only by switching the browser's cache off.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost",
]


def drop(page, paths):
    """As the operating system does it, so that the page has to walk the folders itself."""
    session = page.context.new_cdp_session(page)
    data = {"items": [], "files": [str(path) for path in paths], "dragOperationsMask": 1}
    for kind in "dragEnter", "dragOver", "drop":
        session.send("Input.dispatchDragEvent", {"type": kind, "x": 300, "y": 300, "data": data})


@pytest.fixture(scope="module")
def browser(chromium_path):
    with pytest.MonkeyPatch.context() as patch, sync_playwright() as playwright:
        # Playwright's event loop makes Django take this thread for async code, which it is not.
        patch.setenv("DJANGO_ALLOW_ASYNC_UNSAFE", "true")
        chromium = playwright.chromium.launch(executable_path=chromium_path, args=_QUIET)
        yield chromium
        chromium.close()


@pytest.fixture
def page_problems():
    """What went wrong in `page`. A test that provokes an error checks it here and clears it."""
    return []


@pytest.fixture
def page(live_server, browser, page_problems):
    """A page on the live site. A console error or a request to anywhere else fails the test."""

    def note_error(message):
        if message.type == "error":
            page_problems.append(f"{message.text} ({message.location['url']})")

    def note_outside(request):
        if not request.url.startswith((f"{live_server.url}/", "blob:", "data:")):
            page_problems.append(f"Request outside the site: {request.url}")

    expect.set_options(timeout=30_000)
    context = browser.new_context(base_url=live_server.url, viewport={"width": 1366, "height": 768})
    context.set_default_timeout(120_000)  # the first request imports the whole site
    context.on("request", note_outside)
    context.on("console", note_error)
    context.on("weberror", lambda error: page_problems.append(str(error.error)))
    yield context.new_page()
    context.close()
    assert page_problems == []
