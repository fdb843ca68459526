import subprocess
import sys

import pytest

from calibrant.dashboard import chart_data
from calibrant.service.queries import answers, overview, reads
from tests.dashboard.browser import play_the_caller

TAILS = ("", "/explanation", "/what-if", "/runs", "/runs/1", "/events", "/report")
TAILS += ("/fit", "/posterior", "/compare", "/compare/targets", "/compare/campaigns")
HOSTILE = "</script><marquee title='\"'>"


@pytest.fixture
def spent(harness, toy):
    """A campaign that has used its three batches."""
    return play_the_caller(harness, toy.campaign() | {"model": None}, toy.row, 3)


def test_a_viewer_reads_every_page_and_is_offered_no_control(spent, browser_of):
    viewer = browser_of("viewer")
    for path in ("/", "/sites", *(f"/campaigns/{spent}{tail}" for tail in TAILS)):
        elements = [given for _, given in viewer.open(path).elements]
        posts = [e for e in elements if "post" in (e.get("method"), e.get("formmethod"))]
        assert all(form.get("action") == "/sign-out" for form in posts)
        assert not any(
            "/new" in e.get("href", "") or "/budget" in e.get("href", "") for e in elements
        )


def test_users_text_stays_text(harness, browser_of):
    campaign = {
        "name": HOSTILE,
        "parameters": {HOSTILE: {"low": 0, "high": 1}},
        "targets": {HOSTILE: {"value": 1, "tolerance": 0.1}},
        "search": {"continuation": "none"},
    }
    harness.service = harness.service.acting_as(HOSTILE)
    campaign_id = play_the_caller(harness, campaign, lambda at, _: at, 2)
    admin, home = browser_of("admin"), f"/campaigns/{campaign_id}"
    for path in ("/", f"/campaigns/new?from={campaign_id}", *(home + tail for tail in TAILS)):
        page = admin.open(path)
        assert HOSTILE in page.text and "<marquee" not in page.response.text
    assert admin.open(home).chart("map-gain")["x"]["name"] == HOSTILE


def test_an_earlier_decision_shows_only_the_runs_it_knew(harness, spent, browser_of):
    page = browser_of("viewer").open(f"/campaigns/{spent}?decision=2")
    decision, drawn = reads.decision(harness.service, spent, 2), page.chart("map-doubt")
    assert drawn["grid"] == decision.maps[0].misfit_sd
    assert drawn["past"]["runs"] == [1]
    assert drawn["next"]["runs"] == [decision.chosen[0].run_number]
    assert decision.chosen[0].reason in page.text


@pytest.mark.parametrize("batches", [1, 600, 601, 10_000])
def test_a_thinned_line_keeps_both_of_its_ends(batches):
    line = chart_data.misfit_by_batch({n: float(n % 900) for n in range(1, batches + 1)})
    assert (line["batches"][0], line["batches"][-1]) == (1, batches)
    assert line["misfits"] == [n % 900 for n in line["batches"]] and len(line["batches"]) <= 601


def test_the_bulk_reads_agree_with_the_apis(any_harness, toy):
    service = any_harness.service
    campaign = toy.campaign(max_batches=4) | {"model": None, "name": "toy"}
    campaign_id = play_the_caller(any_harness, campaign, toy.row, 3)
    decisions, runs = reads.decisions(service, campaign_id).items, any_harness.runs(campaign_id)
    misfits = {each.batches_spent: each.best.misfit for each in decisions if each.best}
    assert overview.misfit_by_batch(service, campaign_id) == pytest.approx(misfits)
    ranked = sorted(runs, key=lambda run: run.limits.misfit if run.limits else float("inf"))
    assert overview.runs(service, campaign_id, "best", 10) == ranked
    places = overview.positions(service, campaign_id, len(decisions) + 1)
    assert [(p.parameters, p.failed) for p in places] == [(run.parameters, False) for run in runs]
    assert [f.batch for f in overview.in_flight(service, campaign_id)] == decisions[-1].chosen
    assert overview.campaigns_with_runs(service, 5) == [overview.Named(campaign_id, "toy", None)]


def test_a_wrong_value_is_explained_beside_its_field(harness, spent, browser_of):
    operator, home = browser_of("operator"), f"/campaigns/{spent}"
    asked = operator.open(f"{home}/what-if?p0=2.4&p1=9")
    assert "nearest value it takes is 2" in asked.faults["p0"] and "between" in asked.faults["p1"]
    assert operator.submit(f"{home}/what-if", {"p0": "1", "p1": ""}).faults.keys() == {"p1"}
    budget = operator.submit(f"{home}/budget", {"max_batches": "9", "priority": "500"})
    assert budget.faults.keys() == {"priority"} and budget.fields["max_batches"] == "9"
    assert harness.result(spent).state == "finished"


def test_the_report_is_awaited_until_a_worker_has_explained_the_answer(harness, toy, browser_of):
    campaign_id = harness.finish(harness.create(toy.campaign(max_batches=1))).id
    viewer, report = browser_of("viewer"), f"/campaigns/{campaign_id}/report?download=1"
    assert "refresh" in viewer.get(report).headers
    answers.explain_now(harness.service, campaign_id)
    assert viewer.get(report).headers["content-disposition"].startswith("attachment")


def test_a_cancelled_campaign_cannot_be_resumed(harness, toy, browser_of):
    operator, home = browser_of("operator"), f"/campaigns/{harness.create(toy.campaign())}"
    assert "It was cancelled" in operator.submit(f"{home}/steer/cancel", {"back": home}).text
    assert "cannot be resumed" in operator.submit(f"{home}/steer/resume").text


def test_a_failed_run_shows_why_and_the_end_of_its_logs(harness, toy, browser_of):
    toy.hook("echo 'read the network'; echo 'no licence' >&2; exit 3")
    campaign_id = harness.finish(harness.create(toy.campaign(max_batches=1))).id
    page = browser_of("viewer").open(f"/campaigns/{campaign_id}/runs/1")
    assert all(words in page.text for words in ("exit code 3", "no licence", "read the network"))


def test_the_reference_has_every_route_with_its_examples(browser_of):
    viewer = browser_of("viewer")
    page, document = viewer.open("/docs"), viewer.get("/openapi.json").json()
    assert (
        all(path in page.text for path in document["paths"]) and "/sites" not in document["paths"]
    )
    assert '"name": "spring"' in page.text
    ids = {f"#{given['id']}" for _, given in page.elements if "id" in given}
    assert {e["href"] for _, e in page.elements if e.get("href", "").startswith("#")} <= ids


def test_reading_pages_loads_neither_scipy_nor_plotly(harness, spent):
    script = """
import sys
from pathlib import Path
from fastapi.testclient import TestClient
from calibrant.service.context import Service
from calibrant.service.admin.tokens import create_token
from calibrant.dashboard.app import create_app_with_pages
from calibrant.settings import Settings

service = Service.open(Settings(home=Path(sys.argv[1])), print)
headers = {"Authorization": "Bearer " + create_token(service, "a test", "admin").token}
client = TestClient(create_app_with_pages(service, print), headers=headers)
for path in sys.argv[2:]:
    response = client.get(path).raise_for_status()
print(response.headers["cache-control"], sorted({"scipy", "plotly"} & sys.modules.keys()))
"""
    paths = [f"/campaigns/{spent}{tail}" for tail in TAILS]
    command = [sys.executable, "-c", script, harness.service.home, "/campaigns/new", *paths]
    done = subprocess.run([*command, "/static/plotly.min.js"], capture_output=True, text=True)
    assert done.stdout.endswith("immutable []\n"), done.stdout + done.stderr


def test_warm_runs_are_drawn_as_a_tree_and_along_their_chain(harness, toy, browser_of, monkeypatch):
    monkeypatch.setattr("calibrant.engine.constants.COLD_WORTH", 0)
    campaign = toy.campaign(warm_start=True) | {"model": None}
    home, viewer = (
        f"/campaigns/{play_the_caller(harness, campaign, toy.row, 2)}",
        browser_of("viewer"),
    )
    first, second = viewer.open(f"{home}/runs").chart("tree-chart")["runs"][:2]
    assert [(run["from"], run["to"], run["row"]) for run in (first, second)] == [
        (1, 12, 0),
        (13, 24, 0),
    ]
    page = viewer.open(f"{home}/runs/2")
    chain = page.chart("curve-1")["chain"]
    assert chain["values"] == [row["up"] for row in toy.rows().values()]
    assert chain["changes"] == [12.5] and "Began fromRun 1 at iteration 12" in page.text


def test_a_run_that_branches_off_opens_a_row_of_the_tree():
    runs = [(1, None, 1, 20), (2, 1, 16, 20), (3, 1, 21, 25), (4, 1, 21, 30), (5, 3, 26, 30)]
    drawn = chart_data.tree([overview.Branch(*run) for run in runs], ())["runs"]
    assert [(run["row"], run["parentRow"]) for run in drawn] == [
        (0, None),
        (1, 0),
        (0, 0),
        (2, 0),
        (0, 0),
    ]
