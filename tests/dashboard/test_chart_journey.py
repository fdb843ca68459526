"""The charts in real Chromium: by mouse, by keyboard, on a phone and in dark mode."""

import csv
import re
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from calibrant.dashboard.app import create_app_with_pages
from calibrant.service.admin.tokens import create_token
from tests.answers import lines
from tests.dashboard.browser import (
    PATIENCE,
    accessibility_faults,
    chromium,
    every_chart_drawn,
    play_the_caller,
)
from tests.support.servers import web_server

pytestmark = pytest.mark.slow

FORMULA = '=1+1,"<b>x</b>"'  # a spreadsheet would run it, and plotly would make it bold
PHONE_IN_THE_DARK = {
    "viewport": {"width": 360, "height": 740},
    "is_mobile": True,
    "has_touch": True,
    "color_scheme": "dark",
}


@pytest.fixture
def line(harness):
    campaign = lines.campaign(validation={"from": 35}, accept={"nse": 0.5})
    campaign["targets"][FORMULA] = {"value": 6, "sd": 0.1}

    def row(at, _):
        return lines.row(at) | {FORMULA: at["a"] + at["b"]}

    return f"/campaigns/{play_the_caller(harness, campaign, row, 5)}"


@pytest.fixture
def converging(harness, toy):
    campaign = toy.campaign() | {"model": None}
    return f"/campaigns/{play_the_caller(harness, campaign, toy.row, 3)}"


@contextmanager
def browsing(harness, **options):
    token, complaints = create_token(harness.service, "me", "operator").token, []
    expect.set_options(timeout=PATIENCE)
    app = create_app_with_pages(harness.service, lambda: None)
    with web_server(app) as url, chromium() as browser:
        signed_in = {"Authorization": f"Bearer {token}"}
        page = browser.new_page(base_url=url, extra_http_headers=signed_in, **options)
        page.set_default_timeout(PATIENCE)
        page.on("console", lambda said: said.type == "error" and complaints.append(said.text))
        page.on("pageerror", complaints.append)
        yield page
    assert not complaints


def saved(page, chart, form):
    button = page.locator(f".chart:has(#{chart})").get_by_role("button", name=form)
    with page.expect_download() as download:
        button.press("Enter")
    return download.value.path().read_bytes()


def table_of(page, chart):
    return list(csv.DictReader(saved(page, chart, "CSV").decode().splitlines()))


@pytest.mark.parametrize("options", [{}, PHONE_IN_THE_DARK], ids=["desktop", "phone"])
def test_every_page_of_charts_is_accessible_and_fits(harness, line, converging, options):
    tails = ("", "/fit", "/posterior", "/runs", "/runs/1", "/compare", "/compare/targets")
    paths = [line + tail for tail in tails] + [f"{line}/compare/campaigns"]
    with browsing(harness, **options) as page:
        for path in (*paths, converging, f"{converging}/runs/1"):
            page.goto(path)
            every_chart_drawn(page)
            assert accessibility_faults(page) == [], path
            width = page.evaluate("document.documentElement.scrollWidth")
            assert width <= page.viewport_size["width"], path


def test_every_kind_of_chart_is_saved_by_keyboard(harness, line, converging):
    charts = {
        f"{line}/fit": ["along-1", "shares-chart"],
        f"{line}/posterior": ["marginal-1", "pairs-chart"],
        f"{line}/runs": ["parallel-chart"],
        converging: ["misfits", "map-gain"],
        f"{converging}/runs/1": ["curve-1"],
    }
    tables = {}
    with browsing(harness) as page:
        for path, names in charts.items():
            page.goto(path)
            for name in names:
                assert saved(page, name, "PNG").startswith(b"\x89PNG")
                tables[name] = table_of(page, name)
        assert all(words in saved(page, "curve-1", "SVG") for words in (b"up by", b"Fitted curve"))
    first, best = tables["along-1"][0], harness.result(line.split("/")[-1]).best
    assert float(first["Observed"]) == pytest.approx(lines.observations()[0], abs=1e-4)
    assert float(first["Modelled"]) == pytest.approx(best.parameters["a"], abs=1e-4)
    assert {row["Target"] for row in tables["shares-chart"]} == {"y", f"'{FORMULA}"}
    bins = [[*map(float, row.values())] for row in tables["marginal-1"]]
    assert sum((to - start) * density for start, to, _, density in bins) == pytest.approx(1, 0.01)
    assert [len(tables[name]) for name in ("pairs-chart", "parallel-chart")] == [400, 5]
    assert list(tables["map-gain"][0]) == ["x", "y", "knowledge gradient"]
    assert float(tables["curve-1"][0]["up"]) == harness.rows(converging.split("/")[-1])[1]["up"]


def test_a_modeller_goes_from_the_fit_to_a_comparison_of_runs(harness, line):
    with browsing(harness) as page:
        page.goto(line)
        page.get_by_role("link", name="See the residuals").click()
        expect(page.locator("#shares-chart .ytick").filter(has_text=FORMULA)).to_be_visible()
        page.get_by_label("Log scale").press("Space")
        page.wait_for_function(
            "() => document.getElementById('along-1').layout?.yaxis.type == 'log'"
        )
        expect(page.get_by_label("Log scale")).to_be_focused()

        page.get_by_role("link", name="Runs", exact=True).click()
        every_chart_drawn(page)
        page.locator("#parallel-chart").scroll_into_view_if_needed()
        misfit = page.locator("#parallel-chart .shapelayer path").last.bounding_box()
        page.mouse.move(misfit["x"] - 20, misfit["y"] + misfit["height"] * 0.1)
        page.mouse.down()
        page.mouse.move(misfit["x"] + 20, misfit["y"] + misfit["height"] + 10, steps=5)
        page.mouse.up()
        expect(page.locator("#selection h2")).to_contain_text("match")
        expect(page.locator("#column-0")).to_have_value("misfit")
        expect(page.locator("#high-0")).to_have_value(re.compile(r"\d"))

        page.get_by_role("link", name="Clear the filters").press("Enter")
        page.locator("thead").get_by_role("link", name="Misfit", exact=True).press("Enter")
        expect(page.locator("[aria-sort=ascending]")).to_have_text("Misfit")
        for number in (1, 2):
            page.get_by_label(f"Compare run {number}", exact=True).press("Space")
        page.get_by_role("button", name="Compare the ticked runs").press("Enter")
        expect(page.locator("#overlay-1-figure .key")).to_contain_text("Run 2")
        assert table_of(page, "overlay-1")[0].keys() >= {"Observed", "Run 1", "Run 2"}
