"""Chromium against a real `calibrant serve`, and campaigns for it to look at."""

import shutil
from contextlib import contextmanager

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import sync_playwright

from calibrant.service.batches import leases
from calibrant.service.queries import answers
from tests.support.servers import require

_QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
PATIENCE = 90_000  # milliseconds; it only keeps a broken test from hanging


@contextmanager
def chromium():
    program = require("Chromium", shutil.which("chromium") or shutil.which("chromium-browser"))
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_QUIET.split())
        yield browser
        browser.close()


def serve(calibrant):
    """The sign-in link that it prints."""
    server = calibrant.start("serve", "--port", 0)
    return next(line.split()[-1] for line in server.stderr if "/sign-in?code=" in line)


def charts_drawn(page):
    page.locator("[data-drawn]").first.wait_for()
    page.locator("[data-chart]:not([data-drawn])").first.wait_for(state="detached")


def every_chart_drawn(page):
    """Charts far down a long page are drawn only when they are scrolled near."""
    for chart in page.locator("[data-chart]").all():
        if chart.get_attribute("data-drawn") is None:
            chart.scroll_into_view_if_needed()
            chart.and_(page.locator("[data-drawn]")).wait_for()
    page.evaluate("scrollTo(0, 0)")


def accessibility_faults(page):
    """What axe-core finds wrong with the page as it stands, a line for each element."""
    return [
        f"{rule['id']}: {node['html'][:200]} {node['failureSummary']}"
        for rule in Axe().run(page).response["violations"]
        for node in rule["nodes"]
    ]


def play_the_caller(harness, campaign, row, batches):
    """Create a campaign with no model, and land batches of `row(parameters, iteration)`."""
    campaign_id = harness.create(campaign)
    for _ in range(batches):
        harness.decide()
        lease = leases.ask(harness.service, campaign_id, None)
        span = range(lease.first_iteration, lease.last_iteration + 1)
        leases.tell(harness.service, lease.id, [row(lease.parameters, n) for n in span], None)
    harness.decide()
    answers.explain_now(harness.service, campaign_id)
    return campaign_id
