"""The console, the API docs and the browser example, in Chromium."""

import json
import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.data import ROOT, compositions
from tests.harness import Server, tool
from workers.catalog import ANALYSES

KEY = "console-key-0123456789"
NAMES = ["<b>x</b>", "$a^$", "=1+1"]
TABLE = "\n".join(
    [f"id,{','.join(NAMES)}", *(f"S{at},{a},{b},{c}" for at, (a, b, c) in enumerate(compositions(12, 3)))]
)
SOILS = """id,site,depth,Cu,Zn,Pb,Cd
S1,north,1,12.5,40.1,8.2,<0.01
S2,north,2,14.1,38.7,9.9,0.03
S3,north,3,11.2,45.3,7.1,0.05
S4,south,1,22.4,31.2,12.6,0.02
S5,south,2,25.9,29.8,11.3,0.08
S6,east,3,19.3,35.5,14.8,0.04
Mean,,2,17.57,36.77,10.65,0.04
"""
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    path = tool("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture(scope="module")
def site():
    """The origin of a web site that serves the examples."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=ROOT / "examples")) as http:
        threading.Thread(target=http.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{http.server_port}"
        http.shutdown()


@pytest.fixture(scope="module")
def locked(tmp_path_factory, site):
    """A server that needs a key, and that the site may call."""
    with Server(tmp_path_factory.mktemp("locked"), api_keys=KEY, cors_origins=site, workers=1) as running:
        yield running


@pytest.fixture
def page(browser):
    opened = browser.new_page()
    opened.errors, opened.crashes, opened.addresses = [], [], []
    opened.set_default_timeout(60_000)
    opened.on("console", lambda message: message.type == "error" and opened.errors.append(message.text))
    opened.on("pageerror", lambda error: opened.crashes.append(error.stack))
    opened.on("request", lambda request: opened.addresses.append(request.url))
    yield opened
    opened.close()
    assert opened.crashes == []
    assert all(address.startswith(("http://127.0.0.1", "blob:", "data:")) for address in opened.addresses)


def visit(page, url):
    page.goto(url)
    page.wait_for_selector("body[data-ready]")


def reload(page):
    page.reload()
    page.wait_for_selector("body[data-ready]")


def upload(page, text):
    page.set_input_files("#file", {"name": "<i>.csv", "mimeType": "text/csv", "buffer": text.encode()})


def downloaded(page, button):
    with page.expect_download() as download:
        button.click()
    return download.value.path().read_text("utf-8")


def at(page, pointer):
    return page.locator(f"#analysis-fields [data-pointer='{pointer}']")


def press(within, name):
    within.get_by_role("button", name=name).first.click()


def submitted(page, button="Run"):
    """The body of the request that the button sends. The service must accept it."""
    with page.expect_response(lambda response: "prefer" in response.request.headers) as sent:
        page.get_by_role("button", name=button, exact=True).click()
    assert sent.value.status == 202, sent.value.text()
    expect(page).to_have_url(re.compile(f"#job={sent.value.json()['id']}$"))
    body = sent.value.request.post_data_json
    del body["job"]
    return body


def without_figures(page):
    """Drawing takes most of the time of a test that does not look at the pictures."""
    page.route("**/figures", lambda route: route.fulfill(json=[]))


def test_from_upload_to_figure_to_download(page, server):
    page.route("**/figures", lambda route: route.fulfill(json=route.fetch().json()[:1]))
    visit(page, server.url)
    upload(page, TABLE)
    expect(page.locator(".preview th")).to_have_text(["", *NAMES])
    page.select_option("#analysis", "lra")
    page.click("#run")
    figure = page.locator("figure")
    expect(figure.locator("img")).not_to_have_js_property("naturalWidth", 0)
    figure.get_by_text("Figure options").click()
    figure.get_by_label("Width").fill("5")
    figure.get_by_label("Width").press("Tab")
    expect(figure.locator("[data-pointer='/width'] .error")).to_contain_text("40")
    page.errors.clear()
    figure.get_by_label("Title").fill("Soils")
    figure.get_by_label("Width").fill("254")
    figure.get_by_label("Width").press("Tab")
    expect(figure.locator("img")).to_have_js_property("naturalWidth", 960)
    svg = downloaded(page, figure.get_by_role("button", name="SVG"))
    assert ["&lt;b&gt;x&lt;/b&gt;" in svg, "Soils" in svg, 'width="720pt"' in svg] == [True] * 3

    page.route("**/*.png?*", lambda route: route.fulfill(headers={"X-Figure-Warning": "No font has it."}))
    downloaded(page, figure.get_by_role("button", name="PNG"))
    expect(figure.locator(".warnings")).to_have_text("No font has it.")
    page.get_by_text("parts (3 × 2)").click()
    assert "'=1+1" in downloaded(page, page.locator("#result details[open]").last.get_by_role("button", name="CSV"))
    page.click("#as-curl summary")
    expect(page.locator("#curl")).to_contain_text(f"{server.url}/v1/lra")
    assert page.locator("b, i").count() == 0
    assert [error for error in page.errors if "422" not in error] == []


def test_errors_show_beside_the_thing_to_fix(page, server):
    without_figures(page)
    visit(page, server.url)
    upload(page, "id;a;b;c\nA;1,234;5;0\nB;2,345;7;1\nC;3,456;2;2\n")
    decimal = page.locator("[data-pointer='/decimal']")
    expect(decimal.locator(".error")).to_contain_text("1,234")
    decimal.locator("select").select_option("comma")
    press(page, "Read again")
    expect(page.locator(".preview")).to_contain_text("1.234")
    zeros = at(page, "/data/zeros")
    zeros.get_by_label("Zeros").select_option("")
    page.click("#run")
    expect(zeros.locator("> .error")).to_contain_text("sample 'A', part 'c'")
    zeros.get_by_label("Zeros").select_option("constant")
    page.click("#run")
    expect(at(page, "/data/zeros/value").locator(".error")).to_have_text("This is needed.")
    zeros.get_by_label("Value").fill("0.5")
    page.click("#run")
    expect(page.locator(".finding")).to_contain_text("variance")


def test_one_click_corrects_the_reading_of_a_file_chosen_before_the_page_had_loaded(page, server):
    held = []
    page.route("**/main.js", lambda route: held.append(route))
    page.goto(server.url, wait_until="commit")
    upload(page, SOILS)
    held[0].continue_()
    size = page.locator("#data-status")
    expect(size).to_contain_text("6 samples, 4 parts")
    expect(page.locator(".preview tr").nth(1)).to_contain_text("<0.01")
    expect(page.locator("#other-columns tr", has_text="depth")).to_contain_text(re.compile(r"metadata\w+ .*\."))
    press(page, "Make a part: depth")
    expect(size).to_contain_text("6 samples, 5 parts")
    press(page, "Bring back: line 8, Mean")
    expect(size).to_contain_text("7 samples, 5 parts")
    page.click("#part-columns summary")
    press(page, "Make metadata: depth")
    expect(size).to_contain_text("7 samples, 4 parts")
    upload(page, TABLE)
    expect(size).to_contain_text("12 samples, 3 parts")
    press(page, "No, they are in columns")
    expect(size).to_contain_text("3 samples, 12 parts")


def test_settings_are_clicked_together_and_outlive_the_method_and_the_page(page, server):
    without_figures(page)
    visit(page, server.url)
    upload(page, SOILS)
    page.select_option("#analysis", "describe")
    expect(at(page, "/data/zeros")).to_contain_text("Suggested for these data")
    page.get_by_label("Zeros").select_option("multiplicative")
    page.get_by_label("Limits").select_option("named")
    at(page, "/data/zeros/limits").get_by_label("Cd").fill("0.01")
    page.get_by_text("leaving out samples").click()
    page.get_by_label("Smallest prevalence").fill("0.5")
    press(page, "Add a condition")
    at(page, "/data/where").get_by_label("Column").select_option("site")
    page.get_by_label("north (3 samples)").check()
    page.get_by_label("south (2 samples)").check()
    page.select_option("#analysis", "transforms/ilr")
    page.get_by_text("More options").click()
    page.get_by_label("Partition").select_option("records")
    press(page, "Add a split")
    press(page, "Add a split")
    reload(page)
    body = submitted(page)
    data = {
        "dataset": body["data"]["dataset"],
        "zeros": {"method": "multiplicative", "limits": {"Cd": 0.01}},
        "filter": {"min_prevalence": 0.5},
        "where": {"site": ["north", "south"]},
    }
    parts = ["Cu", "Zn", "Pb", "Cd"]
    partition = [{"numerator": [parts[step]], "denominator": parts[step + 1 :]} for step in range(3)]
    assert body == {"data": data, "partition": partition}
    expect(page.locator(".finding")).to_be_visible()

    # The address alone is enough, as in another tab.
    page.evaluate("sessionStorage.clear()")
    reload(page)
    press(page, "Change its settings")
    expect(page.locator("#analysis")).to_have_value("transforms/ilr")
    assert submitted(page) == body
    assert submitted(page, "Run again")["partition"] == partition
    expect(page.locator(".finding")).to_be_visible()
    assert "Methods" in downloaded(page, page.get_by_role("button", name="Report"))

    page.select_option("#analysis", "transforms/ilr/inverse")
    page.get_by_label("earlier transform").select_option(page.url.partition("#job=")[2])
    expect(page.get_by_label("Parts", exact=True)).to_have_value("Cu, Zn, Pb, Cd")
    inverse = submitted(page)
    assert (inverse["partition"], inverse["coordinates"]["rows"]) == (partition, ["S1", "S2", "S3", "S4", "S5"])
    assert page.errors == []


def test_the_first_look_leads_to_the_parts_that_differ(page, server):
    without_figures(page)
    visit(page, server.url)
    press(page, "simulated microbiome")
    expect(page.locator("#screen")).to_contain_text("60 samples of 25 parts: counts")
    expect(page.get_by_label("Zeros")).to_have_value("gbm")
    proposed = submitted(page, "Find the parts that differ by group")
    expect(page.locator(".finding")).to_contain_text("2 higher and 2 lower in 'treated'")
    expect(page.locator("optgroup[label='Do my groups differ, and in what?'] :checked")).to_contain_text("LinDA")
    assert submitted(page) == proposed
    page.get_by_label("Variable").select_option("site")
    expect(page.get_by_label("Reference").locator("option")).to_contain_text(["automatic", "north", "south"])
    page.get_by_label("Reference").select_option("south")
    # ALDEx2 takes the counts with their zeros, so the method must not follow it there.
    page.select_option("#analysis", "abundance/aldex")
    expect(page.get_by_label("Reference")).to_have_value("south")
    expect(page.get_by_label("Zeros")).to_have_value("")
    assert page.errors == []


def test_a_fit_feeds_a_job_that_tells_its_time_and_can_be_cancelled(page, server):
    without_figures(page)
    visit(page, server.url)
    upload(page, TABLE)
    page.select_option("#analysis", "folded/fit")
    page.click("#run")
    expect(page.locator(".finding")).to_contain_text("α =")
    fit = server.client.get(f"/v1/jobs/{page.url.partition('#job=')[2]}/result").json()
    page.select_option("#analysis", "folded/outside")
    page.get_by_label("Draws").fill("500000000")
    assert submitted(page)["model"] == fit["model"]
    expect(page.locator("#time-left")).to_have_text(re.compile(r"\d+%, about \d+ \w+ left"))
    page.click("#cancel")
    expect(page.locator("#status")).to_contain_text("dismissed")
    page.go_back()
    expect(page.locator(".finding")).to_contain_text("α =")
    press(page.locator("#jobs"), "Probability outside")
    expect(page.locator("#status")).to_contain_text("dismissed")
    assert page.errors == []


def test_new_samples_meet_a_saved_model_and_an_earlier_table(page, server):
    without_figures(page)
    visit(page, server.url)
    upload(page, SOILS)
    page.select_option("#analysis", "operations/amalgamation")
    groups = at(page, "/groups")
    groups.get_by_label("Name", exact=True).fill("toxic")
    page.click("#run")
    expect(groups.locator(".error:not(:empty)")).to_have_text("This is needed.")
    groups.get_by_label("Pb").check()
    groups.get_by_label("Cd").check()
    first = submitted(page)
    assert first["groups"] == {"toxic": ["Pb", "Cd"]}

    upload(page, SOILS.replace("<0.01", "0.02"))
    page.select_option("#analysis", "models/predict")
    page.get_by_label("Model", exact=True).select_option("file")
    terms = [{"numerator": "Cu", "denominator": "Zn", "coefficient": 2}]
    model = {"kind": "logratios", "family": "gaussian", "response": "y", "parts": ["Cu", "Zn"], "intercept": 1}
    saved = json.dumps({"model": {**model, "terms": terms}}).encode()
    page.get_by_label("File", exact=True).set_input_files({"name": "a.json", "mimeType": "text/json", "buffer": saved})
    assert submitted(page)["model"]["terms"] == terms

    page.select_option("#analysis", "lra")
    page.get_by_text("More options").click()
    page.get_by_label("Supplementary").check()
    page.get_by_label("Table", exact=True).select_option(first["data"]["dataset"])
    at(page, "/supplementary").get_by_label("Zeros").select_option("multiplicative")
    reload(page)
    assert submitted(page)["supplementary"] == {**first["data"], "zeros": {"method": "multiplicative"}}
    assert page.errors == []


# Builds each form from a request and reads it back. Then tries every choice, in search of a box for JSON.
THROUGH_THE_FORMS = """async ([id, requests]) => {
  const { loadDataset } = await import("/console/api.js");
  const { analyses } = await import("/console/analysis.js");
  const { FormBuilder } = await import("/console/form.js");
  const { requestOf } = await import("/console/schema.js");
  const dataset = await loadDataset(id);
  const loads = [];
  const forms = requests.map(([name, request]) => {
    const typesNames = "coordinates" in request;
    const context = { dataset: typesNames ? null : dataset, typesNames, analyses, wait: (load) => loads.push(load) };
    return new FormBuilder(context).object(requestOf(name), "", request, { skipped: ["job"] });
  });
  await Promise.all(loads);
  const bodies = JSON.stringify(forms.map((form) => form.read()));
  const asJson = new Set();
  const tried = new Set();
  function explore(root) {
    for (const box of root.querySelectorAll(".as-json")) asJson.add(box.dataset.pointer);
    for (const add of root.querySelectorAll("button")) if (add.textContent.startsWith("Add a")) add.click();
    for (const input of root.querySelectorAll(".field:has(> .nested) > select")) {
      for (const { value } of input.options) {
        const way = `${input.parentElement.dataset.pointer} ${value}`;
        if (tried.has(way) || value.startsWith("job_")) continue;
        tried.add(way);
        input.value = value;
        input.onchange();
        explore(input.parentElement.querySelector(".nested"));
      }
    }
    for (const box of root.querySelectorAll(".as-json")) asJson.add(box.dataset.pointer);
  }
  for (const form of forms) explore(form.node);
  return { bodies, asJson: [...asJson], tried: [...tried] };
}"""
PREPARATION = {
    "parts": ["clay", "depth", "sand"],
    "missing": "em",
    "filter": {"min_sample_total": 3},
    "zeros": {"method": "lr_em", "limits": {"columns": ["a, b", '"c"'], "rows": ["1"], "values": [[0.5, None]]}},
    "where": {"zone": ["shore"], "sand": ["1.5"]},
}
RARE_OPTIONS = [
    ("lra", {"data": PREPARATION, "supplementary": {"where": {"zone": ["shore"]}}, "weights": [1, 2, 3]}),
    ("lra", {"weights": {"sand": 1, "clay": 2}, "sample_weights": "depth", "robust": True}),
    ("distances", {"sample_weights": {"S1": 2}, "data": {"zeros": {"method": "multiplicative", "limits": 0.1}}}),
    ("groups/permanova", {"terms": ["depth", "zone"], "transform": {"name": "chipower", "power": 0.5, "chi": False}}),
    ("groups/permanova", {"transform": {"name": "clr", "weights": "mean"}}),
    ("transforms/ilr", {"partition": [[1, -1, -1], [0, 1, -1]], "normalize": False}),
    ("transforms/ilr", {"basis": [[0.5, -0.5]]}),
    ("zeros/compare", {"methods": [{"method": "czm"}, {"method": "constant", "value": 2}]}),
    ("ternary", {"parts": ["clay", "sand", "silt"]}),
]


def test_every_form_holds_any_request_without_json(page, server):
    dataset = server.client.post("/v1/datasets", json=ANALYSES["lra"].example["data"]["table"]).json()["id"]

    def on_dataset(name, options):
        request = {**ANALYSES[name].example, **options}
        for field in request.keys() & {"data", "x", "y", "supplementary"}:
            preparation = {key: value for key, value in request[field].items() if key not in ("table", "metadata")}
            request[field] = {**preparation, "dataset": dataset}
        return request

    def meaning(name, body):
        """With the defaults filled in, and each side of a pair as a name."""
        request = ANALYSES[name].request.model_validate_json(json.dumps(body))
        for pair in getattr(request, "ratios", None) or []:
            if hasattr(pair, "sides"):
                pair.numerator, pair.denominator = pair.sides()
        return request

    requests = [
        (name, on_dataset(name, options)) for name, options in [*((name, {}) for name in ANALYSES), *RARE_OPTIONS]
    ]
    # "Change its settings" starts from a result's provenance, which spells out every default.
    recorded = [(name, meaning(name, body).model_dump(exclude={"job"})) for name, body in requests]
    requests += [(name, options) for name, options in recorded if "sha256" not in json.dumps(options)]
    visit(page, server.url)
    found = page.evaluate(THROUGH_THE_FORMS, [dataset, requests])
    assert found["asJson"] == []
    assert {"/data/zeros/limits table", "/model numbers", "/transform/partition matrix"} <= set(found["tried"])
    for (name, request), body in zip(requests, json.loads(found["bodies"]), strict=True):
        assert meaning(name, body) == meaning(name, request)
    assert page.errors == []


def test_the_example_by_keyboard_on_a_narrow_screen_below_a_prefix(page, tight_server):
    def tab_to(identifier):
        assert any(
            page.keyboard.press("Tab") or page.evaluate("document.activeElement.id") == identifier for _ in range(60)
        )
        page.keyboard.press("Enter")

    page.route("**/figures", lambda route: route.fulfill(json=route.fetch().json()[:1]))
    page.set_viewport_size({"width": 360, "height": 700})
    visit(page, f"{tight_server.url}/coda/")
    tab_to("example")
    page.wait_for_selector(".next")
    tab_to("run")
    expect(page.get_by_role("img", name="biplot")).not_to_have_js_property("naturalWidth", 0)
    page.eval_on_selector_all("details", "all => all.forEach((details) => (details.open = true))")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    expect(page.locator("#curl")).to_contain_text(f"{tight_server.url}/coda/v1/lra")
    assert all(address.startswith((f"{tight_server.url}/coda/", "blob:", "data:")) for address in page.addresses)
    assert page.errors == []


def test_a_mistyped_number_does_not_turn_a_pasted_part_into_ids(page, server):
    page.goto(f"{server.url}/health")
    read = "async (text) => (await import('/console/text.js')).tableOf(text)"
    assert page.evaluate(read, "name,a,b\nS1,1,2\nS2,3,4")["rows"] == ["S1", "S2"]
    with pytest.raises(Exception, match="'<2' is not a number"):
        page.evaluate(read, "a,b,c\n1,2,3\n<2,3,4")


def test_a_file_waits_for_the_key(page, locked):
    without_figures(page)
    visit(page, locked.url)
    expect(page.locator("#key-error")).to_contain_text("API key")
    upload(page, TABLE)
    expect(page.locator("#data-status")).to_contain_text("not read")
    page.keyboard.type(KEY + "\n")
    expect(page.locator("#data-status")).to_contain_text("12 samples")
    page.click("#run")
    expect(page.locator(".finding")).to_contain_text("variance")
    page.click("#as-curl summary")
    expect(page.locator("#curl")).to_contain_text("$CODA_API_KEY")
    assert KEY not in page.text_content("#curl")


def test_the_api_docs_need_no_network(page, server):
    page.goto(f"{server.url}/docs")
    expect(page.get_by_text("Folded model fit")).to_be_visible()
    assert page.errors == []


def test_the_browser_example(page, site, locked):
    page.set_extra_http_headers({"X-API-Key": KEY})
    page.goto(f"{site}/browser.html?api={locked.url}")
    expect(page.locator("output")).to_contain_text("55.")
    assert page.errors == []
