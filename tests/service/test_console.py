"""The console, the API docs and the browser example, in Chromium."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.data import ROOT, compositions
from tests.harness import Server, tool

KEY = "console-key-0123456789"
NAMES = ["<b>x</b>", "$a^$", "=1+1"]
TABLE = "\n".join(
    [f"id,{','.join(NAMES)}", *(f"S{at},{a},{b},{c}" for at, (a, b, c) in enumerate(compositions(12, 3)))]
)
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    path = tool("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    opened = browser.new_page()
    opened.errors, opened.addresses = [], []
    opened.on("console", lambda message: message.type == "error" and opened.errors.append(message.text))
    opened.on("pageerror", lambda error: opened.errors.append(str(error)))
    opened.on("request", lambda request: opened.addresses.append(request.url))
    yield opened
    opened.close()
    assert all(address.startswith(("http://127.0.0.1", "blob:", "data:")) for address in opened.addresses)


def visit(page, url):
    page.goto(url)
    page.wait_for_selector("body[data-ready]")


def upload(page, text):
    page.set_input_files("#file", {"name": "<i>.csv", "mimeType": "text/csv", "buffer": text.encode()})


def downloaded(page, button):
    with page.expect_download() as download:
        button.click()
    return download.value.path().read_text("utf-8")


def test_from_upload_to_figure_to_download(page, server):
    visit(page, server.url)
    upload(page, TABLE)
    expect(page.locator("#dataset th")).to_have_text(["", *NAMES])
    page.click("#run")
    expect(page.locator("#result img").first).not_to_have_js_property("naturalWidth", 0)
    assert "&lt;b&gt;x&lt;/b&gt;" in downloaded(page, page.get_by_role("button", name="SVG").first)
    page.get_by_text("parts (3 × 2)").click()
    assert "'=1+1" in downloaded(page, page.locator("#result details[open]").last.get_by_role("button", name="CSV"))
    assert "Methods" in downloaded(page, page.get_by_role("button", name="Report"))
    assert f"{server.url}/v1/lra" in page.text_content("#curl")
    for option in page.locator("#analysis option").all():
        page.select_option("#analysis", option.get_attribute("value"))
    assert (page.locator("b, i").count(), page.errors) == (0, [])


def test_errors_show_beside_the_thing_to_fix(page, server):
    visit(page, server.url)
    upload(page, "id;a;b;c\nA;1,234;5;0\nB;2,345;7;1\nC;3,456;2;2\n")
    decimal = page.locator("[data-pointer='/decimal']")
    expect(decimal.locator(".error")).to_contain_text("1,234")
    decimal.locator("select").select_option("comma")
    page.get_by_role("button", name="Read again").click()
    expect(page.locator("#dataset table")).to_contain_text("1.234")
    page.click("#run")
    zeros = page.locator("[data-pointer='/data/zeros']")
    expect(zeros.locator("> .error")).to_contain_text("sample 'A', part 'c'")
    zeros.locator("select").select_option("pseudocount")
    page.click("#run")
    expect(page.locator(".finding")).to_contain_text("variance")


def test_a_fit_feeds_a_job_that_can_be_cancelled(page, server):
    visit(page, server.url)
    upload(page, TABLE)
    page.wait_for_selector("#dataset table")
    page.select_option("#analysis", "folded/fit")
    page.click("#run")
    expect(page.locator(".finding")).to_contain_text("α =")
    page.select_option("#analysis", "folded/outside")
    expect(page.locator("[data-pointer='/model'] textarea")).not_to_have_value("")
    page.get_by_label("Draws").fill("2000000000")
    page.click("#run")
    expect(page.locator("#status")).to_contain_text("running")
    page.click("#cancel")
    expect(page.locator("#status")).to_contain_text("dismissed")
    page.locator("#jobs").get_by_role("button", name="Folded model fit").first.click()
    expect(page.locator(".finding")).to_contain_text("α =")
    assert page.errors == []


def test_with_a_key_by_keyboard_on_a_narrow_screen(page, tmp_path):
    def tab_to(identifier):
        assert any(
            page.keyboard.press("Tab") or page.evaluate("document.activeElement.id") == identifier for _ in range(60)
        )
        page.keyboard.press("Enter")

    page.set_viewport_size({"width": 360, "height": 700})
    with Server(tmp_path, api_keys=KEY) as server:
        visit(page, server.url)
        expect(page.locator("#key-error")).to_contain_text("API key")
        page.keyboard.type(KEY + "\n")
        tab_to("example")
        page.wait_for_selector("#dataset table")
        tab_to("run")
        expect(page.locator("#result img").last).not_to_have_js_property("naturalWidth", 0)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert KEY not in page.text_content("#curl")


def test_the_api_docs_need_no_network(page, server):
    page.goto(f"{server.url}/docs")
    expect(page.get_by_text("Folded model fit")).to_be_visible()
    assert page.errors == []


def test_the_browser_example(page, tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=ROOT / "examples")) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        with Server(tmp_path, cors_origins=(origin := f"http://127.0.0.1:{site.server_port}")) as server:
            page.goto(f"{origin}/browser.html?api={server.url}")
            expect(page.locator("output")).to_contain_text("55.")
        site.shutdown()
    assert page.errors == []
