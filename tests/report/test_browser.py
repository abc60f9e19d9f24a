"""Every example's report, in headless Chromium."""

import os
import shutil

import pytest
import yaml
from helpers import ROOT
from playwright.sync_api import sync_playwright

import drflow
from drflow.designs import schemas

EXAMPLES = {path.stem: yaml.safe_load(path.read_bytes()) for path in sorted((ROOT / "config/examples").glob("*.yaml"))}
MOST = {"bootstrap": 20, "imputations": 2}
# Their design has another example.
SLOW = dict.fromkeys(("nhefs-dose", "nhefs-learners", "nhefs-variants"), pytest.mark.long)


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")) and not os.environ.get("CI"):
        pytest.skip("needs chromium on the PATH")
    assert chromium
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


def test_every_design_has_an_example():
    assert {keys["design"] for keys in EXAMPLES.values()} == set(schemas())


@pytest.mark.parametrize("name", [pytest.param(name, marks=SLOW.get(name, ())) for name in EXAMPLES])
def test_the_report_needs_no_network_and_fits_the_screen(browser, tmp_path, name):
    keys = EXAMPLES[name] | {key: min(EXAMPLES[name][key], most) for key, most in MOST.items() if key in EXAMPLES[name]}
    frame = drflow.read_table(ROOT / "config/examples" / keys.pop("data"))
    result = getattr(drflow, keys["design"])(frame, **keys | ({"folds": 2} if "learners" in name else {}))
    assert result.estimates["estimate"].notna().all()
    address = result.to_html(tmp_path / "report.html").as_uri()

    page, errors, requests = browser.new_page(), [], []
    page.on("console", lambda message: errors.append(message.text))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)
    # The answer and its warnings fit the first screen.
    page.set_viewport_size({"width": 1280, "height": 800})
    assert page.evaluate("document.querySelector('nav').getBoundingClientRect().top") < 800
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    for width in (400, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0 && image.alt.length > 20)")
    assert page.evaluate("[...document.querySelectorAll('nav a')].every(link => document.querySelector(link.hash))")
    # On paper nothing scrolls, so every table must fit an A4 page's 700 pixels.
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 700, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 700
    assert not errors
    assert [each for each in requests if not each.startswith("data:")] == [address]
    page.close()
