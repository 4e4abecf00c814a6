"""Headless Chromium, kept from talking to anything but the page."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=30_000)

_QUIET = [
    "--disable-background-networking",
    "--disable-gpu",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def open_browser(chromium):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=_QUIET)
        yield browser
        browser.close()


@contextmanager
def new_page(browser, width=1280, height=760, **options):
    """The page also lists the addresses that it `requested`, its scripts' `errors`, and the
    `complaints` in its console."""
    viewport = {"width": width, "height": height}
    page = browser.new_page(viewport=viewport, timezone_id="UTC", **options)
    page.requested, page.errors, page.complaints = [], [], []
    page.on("request", lambda request: page.requested.append(request.url))
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on("console", lambda said: said.type == "error" and page.complaints.append(said.text))
    yield page
    page.close()


@contextmanager
def open_page(chromium, width=1280, height=760):
    with open_browser(chromium) as browser, new_page(browser, width, height) as page:
        yield page


def spot(page, selector, x, y=0.5):
    """The place on the screen that lies at these shares of an element."""
    element = page.locator(selector).first
    element.scroll_into_view_if_needed()
    box = element.bounding_box()
    return box["x"] + x * box["width"], box["y"] + y * box["height"]
