"""Every output rates a target by its chance of being met."""

from datetime import UTC, datetime

import pytest

from calibrant.cli.output import print_result
from calibrant.dashboard import chart_data
from calibrant.report.facts import Cost, ReportFacts, RunFacts
from calibrant.report.html import render_report
from calibrant.report.ratings import chance_met, rating
from calibrant.schemas import Estimate, Metric, Result


def metric(**given):
    return Metric(**{"mean": 7, "sd": 0.001, "target": 7, "tolerance": 0.05} | given)


def estimate(**given):
    return Estimate(parameters={"k": 0.7}, misfit=1, metrics={"flow": metric(**given)})


@pytest.mark.parametrize(
    ("given", "chance"),
    [
        ({"sd": 0.05}, 0.6827),
        ({"sd": 0.05, "bound": "at_most"}, 0.8413),
        ({"sd": 0.05, "mean": 6.9, "bound": "at_least"}, 0.1587),
        ({"sd": 0}, 1),
        ({"sd": 0, "mean": 7.06}, 0),
        ({"chance": 0.0}, 0),
    ],
)
def test_the_chance_is_the_stored_one_or_else_that_of_a_normal_belief(given, chance):
    assert chance_met(metric(**given)) == pytest.approx(chance, abs=1e-4)


def test_nothing_under_a_half_is_rated_as_met():
    for chance in (n / 1000 for n in range(1001)):
        word, tone = rating(chance)
        assert (word in ("yes", "likely")) == (chance >= 0.5)
        assert (tone == "good") == (chance >= 0.9)


# Each mean lies on its target, so only the chance tells them apart.
CASES = [({}, "yes"), ({"chance": 0.6}, "likely"), ({"chance": 0.07}, "unlikely")]
CASES += [({"sd": 0.57}, "unlikely"), ({"chance": 0.01}, "no")]


@pytest.mark.parametrize(("given", "word"), CASES)
def test_the_result_table_goes_by_the_chance(capsys, given, word):
    facts = {"id": "a", "name": None, "state": "finished", "stop_reason": "budget", "error": None}
    facts |= {"batches": 3, "max_batches": 3, "created_at": datetime.now(UTC)}
    print_result(Result(**facts, best=estimate(**given)))
    (row,) = (line for line in capsys.readouterr().out.splitlines() if "flow" in line)
    assert row.split()[-1] == word


@pytest.mark.parametrize(("given", "word"), CASES)
def test_the_dashboard_goes_by_the_chance(given, word):
    assert rating(chart_data.forecasts(estimate(**given))["flow"].chance).word == word


@pytest.mark.parametrize(("given", "word"), CASES)
def test_the_reports_list_of_runs_goes_by_the_chance(given, word):
    spec = {
        "parameters": {"k": {"low": 0, "high": 1}},
        "targets": {"flow": {"value": 7, "tolerance": 0.05}},
    }
    run = {"number": 1, "parameters": {"k": 0.7}, "seed": 1, "iterations": 25, "set_aside": False}
    runs = [RunFacts(**run, purpose="search", state="landed", limits=estimate(**given))]
    cost = Cost(batches=1, budget=3, iterations=25)
    html = render_report(ReportFacts(state="running", spec=spec, runs=runs, cost=cost))
    assert ("<td>none</td>" in html) == (word in ("yes", "likely"))
    assert ("flow is unlikely to be met" in html) == (word in ("no", "unlikely"))
