"""An analyst's whole journey, in real Chromium against a real server."""

import json

import pytest
from playwright.sync_api import expect

from calibrant.service.admin import models
from tests.dashboard.browser import PATIENCE, charts_drawn, chromium, serve
from tests.support.cli import Commands
from tests.support.servers import wait_for

pytestmark = pytest.mark.slow

MARKUP = "<b>x</b> &amp;"  # plotly would make this bold


@pytest.fixture
def page(tmp_path, harness, toy):
    """Signed in by the link that `serve` printed, with the toy model registered."""
    campaign = toy.campaign()
    campaign["parameters"] = {MARKUP: campaign["parameters"]["x"], "y": campaign["parameters"]["y"]}
    campaign["model"]["command"][2] = f"{{{MARKUP}}}"
    models.put_model(harness.service, "toy", campaign)
    harness.stop()
    expect.set_options(timeout=PATIENCE)
    with chromium() as browser, Commands(tmp_path, home=harness.service.home) as calibrant:
        link, page, complaints, requests = serve(calibrant), browser.new_page(), [], []
        page.set_default_timeout(PATIENCE)
        page.on("console", lambda said: said.type == "error" and complaints.append(said.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(link)
        yield page
        ours = link.partition("sign-in")[0], "data:", "blob:"
        assert not complaints and all(url.startswith(ours) for url in requests)


def press(page, name, role="button"):
    page.get_by_role(role, name=name, exact=True).click()


def stands(page, words):
    expect(page.locator("h1 .badge")).to_have_text(words)


def queue_a_campaign(page):
    press(page, "Try the fleet model", "link")
    page.get_by_label("Name of the campaign").fill("Spring")
    page.locator("#model-toy").click()
    expect(page.locator("#parameter-1-name")).to_have_value("y")
    table = b"name;value;tolerance\nup;16,5;0,5\ndown;4;0,5\n"
    page.set_input_files("#upload", {"name": "t.csv", "mimeType": "text/csv", "buffer": table})
    expect(page.get_by_text("t.csv gave 2 targets.")).to_be_visible()
    page.get_by_label("Maximum batches").fill("2")
    expect(page.locator("#cost")).to_contain_text("A budget of 2 may run out")
    page.get_by_label("To of y").fill("many")
    page.keyboard.press("Enter")
    expect(page.get_by_label("To of y")).to_be_focused()
    expect(page.get_by_label("To of y")).to_have_accessible_description(
        'To: "many" is not a number.'
    )
    page.get_by_label("To of y").fill("4")
    page.get_by_role("button", name="Queue the campaign").dblclick()
    expect(page.locator("h1")).to_contain_text("Spring")


def watch_and_steer(page, toy):
    expect(page.locator("#now")).to_contain_text("Why:")
    wait_for(toy.held)
    press(page, "Pause")
    stands(page, "Paused")
    press(page, "Resume")
    stands(page, "Running")
    press(page, "Budget", "link")
    budget = page.get_by_label("Maximum batches")
    page.set_viewport_size({"width": 390, "height": 400})
    budget.fill("3")
    budget.scroll_into_view_if_needed()
    toy.release()
    stands(page, "Budget spent")  # with no reload, and under the reader's hands
    expect(budget).to_be_focused()
    expect(budget).to_be_in_viewport()
    assert budget.input_value() == "3" and page.evaluate("scrollY") > 0
    page.keyboard.press("Enter")
    expect(page.locator("#cost")).to_contain_text("may run the model for 1 batch")
    press(page, "Go ahead")
    expect(page.locator("#tiles")).to_contain_text("3 of 3")
    stands(page, "Budget spent")
    charts_drawn(page)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    page.set_viewport_size({"width": 1280, "height": 800})


def look_back(page):
    expect(page.locator("#map-gain .xtitle")).to_have_text(MARKUP)
    page.get_by_label("Decision", exact=True).press("Home")
    expect(page.locator("#maps h2")).to_contain_text("after 1 batch")
    expect(page.locator("#map-misfit .trace").first.locator(".point")).to_have_count(1)
    expect(page.get_by_label("Decision", exact=True)).to_be_focused()
    press(page, "Runs", "link")
    press(page, "Run 1", "link")
    charts_drawn(page)
    expect(page.locator("#curve-1 .point")).to_have_count(
        int(page.locator("#run dd").nth(1).inner_text())
    )
    press(page, "Exclude run 1")
    expect(page.locator("#run .badge")).to_have_text("Excluded")
    press(page, "Include run 1")
    expect(page.locator("#run .badge")).to_have_text("Finished")


def question_the_answer(page):
    stands(page, "Budget spent")
    press(page, "What if", "link")
    page.locator("#p0").fill("3")
    page.get_by_label("Slide y").fill("2")
    page.get_by_label("Slide y").press("ArrowLeft")
    expect(page.locator("#prediction .vector b")).to_have_text(["3", "1"])
    press(page, "Queue a run here")
    press(page, "Go ahead")
    expect(page.locator("#runs")).to_contain_text("requested")
    stands(page, "Budget spent")
    press(page, "Explanation", "link")
    press(page, "Verify with a fresh run")
    press(page, "Go ahead")
    expect(page.locator("#verification .badge")).to_contain_text("grees")
    expect(page.get_by_role("heading", name="What drives what")).to_be_visible()


def take_it_away(page):
    page.locator("#export summary").click()
    with page.expect_download() as download:
        press(page, "Parameters as JSON", "link")
    assert json.loads(download.value.path().read_text()).keys() == {MARKUP, "y"}
    press(page, "Report", "link")
    expect(page).to_have_title("Spring: calibration report")
    page.go_back()


def test_an_analyst_calibrates_a_model_from_first_link_to_report(page, toy):
    toy.hold_before(8)
    queue_a_campaign(page)
    watch_and_steer(page, toy)
    look_back(page)
    question_the_answer(page)
    take_it_away(page)
    press(page, "Campaigns", "link")
    expect(page.locator("tbody tr")).to_have_count(1)
    press(page, "Sites", "link")
    expect(page.get_by_text("Alive")).to_be_visible()
    press(page, "API", "link")
    press(page, "Problem", "link")
    expect(page.locator("#shape-Problem")).to_be_visible()
    press(page, "Sign out")
    expect(page.get_by_label("Token")).to_be_visible()
