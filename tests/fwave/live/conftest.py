import shutil

import pytest
from playwright.sync_api import expect, sync_playwright


@pytest.fixture
def open_page():
    """Opens a page, and afterwards checks that none failed or fetched from elsewhere."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not installed, so the web pages were not tried in a browser")
    expect.set_options(timeout=60_000)
    errors, requests = [], []

    def open_page(url, script=""):
        page = browser.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.add_init_script(script)
        page.goto(url)
        return page

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield open_page
        browser.close()
    assert not errors
    assert all(url.startswith(("http://127.0.0.1:", "blob:", "data:")) for url in requests)
