"""An administrator's journeys, in real Chromium against a real server, with no terminal."""

import math
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pytest
from playwright.sync_api import expect

from tests.dashboard.browser import PATIENCE, accessibility_faults, chromium, serve
from tests.support.cli import Commands
from tests.support.servers import wait_for

pytestmark = pytest.mark.slow

# A synthetic tank that drains. It reads its settings from a file.
TANK = b"""#!/bin/sh
. ./tank.cfg
echo "draining from $start"
awk -v s="$start" -v r="$rate" 'BEGIN { print "hour,level"
    for (t = 0; t < 12; t++) print t "," s * exp(-r * t) }' >levels.csv
"""
TEMPLATE = b"# settings\nstart={start}\nrate={rate}\n"
MEASURED = "Hour;Depth\n" + "".join(
    f"{t};{8 * math.exp(-0.3 * t) + 0.05 * math.sin(7 * t):.3f}\n".replace(".", ",")
    for t in range(12)
)


@pytest.fixture
def page(tmp_path):
    """Signed in by the link that `serve` printed."""
    expect.set_options(timeout=PATIENCE)
    with chromium() as browser, Commands(tmp_path) as calibrant:
        link, page, complaints = serve(calibrant), browser.new_page(), []
        page.set_default_timeout(PATIENCE)
        page.on("console", lambda said: said.type == "error" and complaints.append(said.text))
        page.on("pageerror", complaints.append)
        page.goto(link)
        yield page
        assert not complaints  # a breach of the content security policy would be one


def audit(page):
    """On a phone in dark mode, and on a desktop in light mode."""
    for scheme, width in (("dark", 360), ("light", 1280)):
        page.emulate_media(color_scheme=scheme)
        page.set_viewport_size({"width": width, "height": 800})
        assert accessibility_faults(page) == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def press(page, name, role="button"):
    """By keyboard."""
    page.get_by_role(role, name=name, exact=True).press("Enter")


def fill(page, fields):
    for label, text in fields.items():
        page.get_by_label(label, exact=True).fill(text)


def type_along(page, first, *others):
    page.keyboard.type(first)
    for text in others:
        page.keyboard.press("Tab")
        page.keyboard.type(text)


def upload(page, label, files):
    given = [{"name": n, "mimeType": "text/plain", "buffer": data} for n, data in files.items()]
    page.get_by_label(label).set_input_files(given)


def stands(page, words):
    expect(page.locator("h1 .badge")).to_have_text(words)


def add_the_model(page):
    page.goto(page.url + "campaigns/new")
    press(page, "add it as a model", "link")
    fill(page, {"Name of the model": "tank"})
    upload(page, "Or upload its files", {"tank.sh": TANK, "tank.template": TEMPLATE})
    expect(page.get_by_text("The folder has tank.sh and tank.template.")).to_be_visible()
    fill(page, {"Command": "{model_dir}/tank.sh", "Output file": "level.csv"})
    page.locator("#parameter-0-name").fill("start")
    press(page, "Add a parameter")
    expect(page.locator("#parameter-1-name")).to_be_focused()
    type_along(page, "rate", "0.05", "1")
    fill(page, {"From of start": "1", "To of start": "20"})
    press(page, "Add a template")
    expect(page.get_by_label("Template 1", exact=True)).to_be_focused()
    type_along(page, "tank.template", "tank.cfg")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("1 thing to correct")
    expect(page.get_by_role("radio", name="One result")).to_be_focused()
    page.keyboard.press("Space")
    audit(page)
    press(page, "Save the model")


def check_and_correct_it(page):
    expect(page.get_by_role("button", name="Run the check")).to_have_accessible_description(
        "This spends model time. The check runs the model once, from start to finish. You can "
        "stop the check at any time."
    )
    press(page, "Run the check")
    stands(page, "Failed")
    expect(page.locator("#failure")).to_contain_text("did not write level.csv")
    expect(page.locator("#call-1")).to_contain_text("start=10.5")
    expect(page.locator("#call-1")).to_contain_text("draining from 10.5")
    audit(page)
    press(page, "Edit the model", "link")
    fill(page, {"Output file": "levels.csv"})
    press(page, "Save the model")
    expect(page.locator("h1")).to_have_text("tank")
    audit(page)
    press(page, "Read the output again")
    stands(page, "Passed")
    expect(page.locator("#columns tbody th")).to_have_text(["hour", "level"])
    audit(page)


def fit_a_measured_series(page):
    press(page, "Choose targets for a campaign", "link")
    expect(page.get_by_role("button", name="Add level as a target")).to_be_visible()
    upload(page, "Upload the measurements", {"gauge.csv": MEASURED.encode()})
    page.get_by_label("Output to compare with").fill("level")
    page.keyboard.press("Enter")
    expect(page.get_by_text("gauge.csv gave 12 observations, from 0 to 11.")).to_be_visible()
    expect(page.get_by_label("Maximum batches")).to_have_value("45")  # the usual for a fit
    audit(page)
    press(page, "Queue the campaign")
    stands(page, "Converged")


def test_from_an_empty_service_to_a_report_on_ones_own_model(page):
    add_the_model(page)
    check_and_correct_it(page)
    fit_a_measured_series(page)
    api = page.url.replace("/campaigns/", "/api/v1/campaigns/")
    best = page.request.get(api).json()["best"]["parameters"]
    assert best == pytest.approx({"start": 8, "rate": 0.3}, rel=0.03)
    wait_for(lambda: page.request.get(f"{api}/exports/report.html").status == 200)
    assert "level" in page.request.get(f"{api}/exports/report.html").text()


def test_a_site_is_added_checked_and_removed(page):
    press(page, "Sites", "link")
    expect(page.locator("h1")).to_have_text("Sites and workers")
    audit(page)
    press(page, "Add a site", "link")
    expect(page.get_by_label("Partition")).to_be_hidden()
    page.get_by_label("Scheduler", exact=True).select_option("slurm")
    expect(page.get_by_label("Partition")).to_be_visible()
    audit(page)
    page.get_by_label("Scheduler", exact=True).select_option("")
    fill(page, {"Name of the site": "bench", "Capacity": "2"})
    press(page, "Save the site")
    press(page, "Run the check")
    stands(page, "Passed")
    press(page, "Back to the site", "link")
    page.get_by_text("Remove", exact=True).press("Enter")
    audit(page)
    press(page, "Yes, remove it")
    expect(page.locator("tbody th a")).to_have_text(["local"])
    press(page, "Models", "link")
    expect(page.locator("h1")).to_have_text("Models")
    audit(page)
    press(page, "Import a file", "link")
    expect(page.locator("h1")).to_have_text("Import a model")
    audit(page)


@pytest.fixture
def receiver():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["content-length"]))
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/hook"
        server.shutdown()


def test_a_token_and_a_webhook_are_made_used_and_removed(page, receiver):
    api = page.url + "api/v1/campaigns"
    press(page, "Admin", "link")
    fill(page, {"Name": "planning"})
    press(page, "Create")
    expect(page.get_by_label("Token for planning")).to_be_focused()
    bearer = {"Authorization": f"Bearer {page.locator('#secret').input_value()}"}
    audit(page)
    page.reload()
    expect(page.locator("#secret")).to_have_count(0)
    expect(page.get_by_label("Revoke the token of planning")).to_have_count(1)

    press(page, "Webhooks", "link")
    fill(page, {"Address": receiver})
    page.get_by_label("A campaign is cancelled").press("Space")
    press(page, "Add the webhook")
    expect(page.get_by_label("Signing secret")).to_be_focused()
    audit(page)
    campaign = {
        "parameters": {"x": {"low": 0, "high": 1}},
        "targets": {"y": {"value": 0, "tolerance": 1}},
    }
    created = page.request.post(api, data=campaign, headers=bearer).json()
    assert page.request.post(f"{api}/{created['id']}/cancel", headers=bearer).ok
    press(page, receiver, "link")
    expect(page.locator("tbody .badge")).to_have_text("Delivered")
    audit(page)
    press(page, "Webhooks", "link")
    page.get_by_label(f"Remove {receiver}").press("Enter")
    press(page, "Yes, remove it")
    expect(page.get_by_text("There are none yet.")).to_be_visible()

    press(page, "Tokens", "link")
    page.get_by_label("Revoke the token of planning").press("Enter")
    press(page, "Yes, revoke it")
    expect(page.get_by_text("Revoked", exact=True)).to_be_visible()
    assert page.request.get(api, headers=bearer).status == 401
