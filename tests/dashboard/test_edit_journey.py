"""Correcting a campaign in real Chromium, against a real server."""

import re

import pytest
from playwright.sync_api import expect

from tests.dashboard.browser import PATIENCE, accessibility_faults, chromium, serve
from tests.support.cli import Commands
from tests.support.harness import LENGTH

pytestmark = pytest.mark.slow


def correct_a_campaign(page, home, look):
    """`look` is called on each page that the journey is about."""
    page.goto(f"{home}/edit")
    expect(page.locator("#failure")).to_contain_text('no column "upp"')
    look("failed")
    page.get_by_label("Metric of upp").fill("up")
    page.get_by_label("Tags").fill("wet year, draft")
    page.keyboard.press("Enter")
    expect(page.locator("#cost")).to_contain_text("up to 2 batches")
    page.locator("#confirm").click()
    expect(page.locator("h1 .badge")).to_have_text("Calibrated")

    page.get_by_role("link", name="Edit", exact=True).click()
    expect(page.locator("#stored")).to_contain_text("down")
    page.locator("#add-target").click()
    expect(page.get_by_label("Metric of the new row")).to_be_focused()
    page.keyboard.type("down")
    page.get_by_label("Value of the new row").fill("4")
    page.locator("#save").click()
    expect(page.locator("#target-1-tolerance")).to_have_accessible_description(
        re.compile("required")
    )
    look("fault")
    page.locator("#target-1-tolerance").fill("0.5")
    page.get_by_label("To of x").fill("1")
    page.locator("#save").click()
    look("cost")
    page.locator("#confirm-and-pause").click()
    expect(page.locator("h1 .badge")).to_have_text("Paused")
    expect(page.locator("#report")).to_be_visible()
    look("overview")

    page.goto(f"{home}/runs/1/files")
    look("folder")
    page.get_by_role("link", name="out.csv", exact=True).click()
    expect(page.locator("#content")).to_contain_text("iteration,up,down")
    with page.expect_download() as download:
        page.locator("#download").click()
    assert download.value.suggested_filename == "out.csv"
    look("file")
    page.get_by_role("link", name="wet year").click()
    expect(page.locator("tbody tr")).to_have_count(1)
    look("list")


def journey(tmp_path, harness, toy, look):
    campaign = toy.campaign(max_batches=3) | {"name": "Spring"}
    campaign["targets"] = {"upp": {"value": 14, "tolerance": 50}}
    harness.finish(campaign_id := harness.create(campaign))
    harness.stop()
    expect.set_options(timeout=PATIENCE)
    with chromium() as browser, Commands(tmp_path, home=harness.service.home) as calibrant:
        (page := browser.new_page()).set_default_timeout(PATIENCE)
        page.goto(link := serve(calibrant))
        home = f"{link.partition('sign-in')[0]}campaigns/{campaign_id}"
        correct_a_campaign(page, home, lambda name: look(page, name))
    return campaign_id


def test_a_campaign_is_corrected_without_running_a_batch_twice(tmp_path, harness, toy):
    def look(page, _name):
        assert accessibility_faults(page) == []

    campaign_id = journey(tmp_path, harness, toy, look)
    assert len(toy.ledger()) == LENGTH * harness.result(campaign_id).batches
