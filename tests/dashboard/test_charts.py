"""The pages of the fit, the posterior, the runs and the comparisons."""

import csv
import io
import re

import pytest

from calibrant.dashboard.comparisons import pareto_front
from calibrant.service.campaigns import manual_runs, patches
from calibrant.service.queries import answers, exports, overview, reads, run_values
from calibrant.store.queries import last_decision
from tests.answers import lines
from tests.dashboard.browser import play_the_caller


def fit_a_line(harness, runs=5, **more):
    campaign = lines.campaign() | more
    campaign["targets"] = campaign["targets"] | {"end": {"value": 6, "sd": 0.1}}
    return play_the_caller(harness, campaign, lambda at, _: lines.row(at), runs)


@pytest.fixture
def line(harness):
    return fit_a_line(harness)


@pytest.fixture
def viewer(browser_of):
    return browser_of("viewer")


def layers(chart):
    return {layer["name"]: layer["values"] for layer in chart["layers"]}


def listed(page):
    return [int(number) for number in re.findall(r'<tr id="run-(\d+)"', page.response.text)]


def test_the_fit_that_is_drawn_is_the_one_that_is_exported(harness, line, viewer):
    text = exports.export(harness.service, line, "residuals.csv").decode()
    rows = [row for row in csv.DictReader(io.StringIO(text)) if row["target"] == "y"]
    page = viewer.open(f"/campaigns/{line}/fit")
    along, residuals = layers(page.chart("along-1")), layers(page.chart("residuals-1"))
    drawn = {"observed": along["Observed"], "modelled": along["Modelled"]}
    for column, values in (drawn | {"residual": residuals["Used in the fit"]}).items():
        assert values == pytest.approx([float(row[column]) for row in rows], abs=1e-4)
    assert sum(layers(page.chart("shares-chart"))[""]) == pytest.approx(100, abs=0.01)


def test_of_many_series_the_worst_is_drawn_until_another_is_chosen(harness, viewer):
    campaign = lines.campaign()
    sds = {"s0": 1, "s1": 1, "s2": 0.1, "s3": 1}
    campaign["targets"] = {name: campaign["targets"]["y"] | {"sd": sd} for name, sd in sds.items()}

    def row(at, _):
        return dict.fromkeys(sds, lines.row(at)["y"]) | {"far": 0}

    home = f"/campaigns/{play_the_caller(harness, campaign, row, 3)}"
    assert viewer.open(f"{home}/fit").chart("along-1")["y"]["title"] == "s2"
    chosen = viewer.open(f"{home}/fit?series=s3&log=1").chart("along-1")["y"]
    assert (chosen["title"], chosen["scale"]) == ("s3", "log")
    assert viewer.open(f"{home}/runs/1?series=s1").chart("series-1")["y"]["title"] == "s1"


def test_an_explanation_from_an_earlier_release_gets_its_charts(harness, line, viewer):
    before = viewer.open(f"/campaigns/{line}/posterior").chart("pairs-chart")
    with harness.service.database.writing() as session:
        decision = last_decision(session, line)
        decision.explanation = {k: v for k, v in decision.explanation.items() if k != "sample"}
    assert answers.explanation(harness.service, line).sample is None
    assert viewer.open(f"/campaigns/{line}/posterior").chart("pairs-chart") == before


def test_every_page_opens_before_there_is_an_answer(harness, viewer):
    campaign_id = harness.create(lines.campaign())
    for _ in range(2):
        for tail in ("fit", "posterior", "runs", "compare", "compare/targets", "compare/campaigns"):
            assert "data-chart" not in viewer.open(f"/campaigns/{campaign_id}/{tail}").response.text
        harness.decide()
    assert viewer.open(f"/campaigns/{campaign_id}/compare?run=1").chart("overlay-1")["layers"]


def test_the_summaries_and_values_of_runs_agree_with_the_api(any_harness, toy):
    service, campaign = any_harness.service, toy.campaign(max_batches=4) | {"model": None}
    campaign_id = play_the_caller(any_harness, campaign, toy.row, 3)
    runs = any_harness.runs(campaign_id)
    for run, summary in zip(runs, run_values.summaries(service, campaign_id), strict=True):
        metrics = run.limits.metrics if run.limits else {}
        assert (summary.state, summary.iterations) == (run.batches[-1].state, run.iterations)
        assert summary.metrics == {name: metric.mean for name, metric in metrics.items()}
        assert summary.misfit == pytest.approx(run.limits and run.limits.misfit)
    outputs, detail = (
        overview.spec(service, campaign_id).outputs,
        reads.run(service, campaign_id, "1"),
    )
    values = run_values.values(service, runs[0], outputs)
    assert values.scalars["up"].tolist() == [row.metrics["up"] for row in detail.rows]
    assert values.curves == detail.curves


def test_runs_are_sorted_and_filtered_in_the_table_and_the_chart(harness, line, viewer):
    runs = {run.number: run for run in harness.runs(line) if run.limits}
    by_misfit = sorted(runs, key=lambda number: runs[number].limits.misfit)
    address = f"/campaigns/{line}/runs?state=landed"
    assert listed(viewer.open(f"{address}&order=misfit")) == by_misfit
    values = [runs[n].parameters["b"] for n in listed(viewer.open(f"{address}&order=-p1"))]
    assert values == sorted((run.parameters["b"] for run in runs.values()), reverse=True)
    most = runs[by_misfit[2]].limits.misfit
    page = viewer.open(f"{address}&order=best&column=misfit&low=&high={most}&show=p1")
    chart = page.chart("parallel-chart")
    assert listed(page) == chart["runs"] == by_misfit[:3]
    assert [axis["name"] for axis in chart["axes"]] == ["b", "Misfit"]
    manual_runs.set_aside(harness.service, line, "2")
    assert listed(viewer.open(f"/campaigns/{line}/runs?state=excluded")) == [2]


def test_a_wrong_filter_or_run_is_explained_beside_its_field(harness, line, viewer):
    filters = "column=p0&low=few&high=&column=p1&low=3&high=1&column=p9&low=1&order=-"
    page = viewer.open(f"/campaigns/{line}/runs?{filters}")
    assert page.faults == {"low-0": '"few" is not a number.', "high-1": "It must not be below 3."}
    assert len(listed(page)) == len(harness.runs(line))
    page = viewer.open(f"/campaigns/{line}/compare?run=1,+x+{10**30}")
    assert 'no run "x" or "1000' in page.faults["run"]
    assert layers(page.chart("overlay-1")).keys() == {"Observed", "Run 1"}


def test_chosen_runs_are_overlaid_with_their_own_values(harness, line, viewer):
    drawn = layers(viewer.open(f"/campaigns/{line}/compare?run=3&run=1").chart("overlay-1"))
    for run in harness.runs(line)[0:3:2]:
        assert drawn[f"Run {run.number}"] == pytest.approx(lines.line(run.parameters), abs=1e-4)


def test_the_front_has_the_runs_that_no_other_beats():
    assert pareto_front([(3, 1), (1, 3), (2, 4), (2, 2), (2, 2), (3, 2), (1, 5)]) == [1, 3, 4, 0]


def test_the_trade_off_is_between_each_runs_own_values(harness, line, viewer):
    chart = viewer.open(f"/campaigns/{line}/compare/targets?x=end&y=y").chart("trade-off-chart")
    runs = [run.limits for run in harness.runs(line) if run.limits]
    assert chart["xs"] == pytest.approx([sum(run.parameters.values()) for run in runs])
    front = layers(chart)["Pareto front"]
    assert min(filter(None, front)) == min(run.misfit_by_target["y"] for run in runs)


def test_two_campaigns_are_compared_in_what_they_share(harness, line, viewer, toy):
    shifted = lines.campaign(lines.observations() + 1)["targets"]
    other = fit_a_line(harness, name="Shifted", targets=shifted)
    page = viewer.open(f"/campaigns/{line}/compare/campaigns")
    assert "measure different things" in page.text
    assert "Observed in Shifted" in layers(page.chart("series-1"))
    assert len(page.chart("marginal-2")["layers"]) == 2
    unlike = play_the_caller(harness, toy.campaign() | {"model": None}, toy.row, 1)
    page = viewer.open(f"/campaigns/{other}/compare/campaigns?with={unlike}")
    assert "Not a parameter" in page.text and "marginal-1" not in page.response.text
    assert viewer.get(f"/campaigns/{line}/compare/campaigns?with=nothing").status_code == 404


def test_every_page_opens_after_an_edit_and_draws_the_new_bounds(harness, line, viewer):
    fit_a_line(harness, runs=1)
    tails = ("", "/fit", "/posterior", "/runs", "/runs/1", "/compare?run=1,2", "/compare/targets")
    changes = {"targets": {"end": None}, "parameters": {"a": {"low": 1, "high": 3}}}
    patches.patch(harness.service, line, changes)
    for _ in range(2):
        pages = [viewer.open(f"/campaigns/{line}{t}") for t in (*tails, "/compare/campaigns")]
        harness.decide()
        answers.explain_now(harness.service, line)
    edges = pages[2].chart("marginal-1")["xs"]
    assert (edges[0], edges[-1]) == (1, 3) and "outside the bounds" in pages[3].text
