import json
import re
from datetime import UTC, datetime
from functools import cache
from html import unescape

import pytest

from calibrant import Calibration
from calibrant.answers.number_format import to_width
from calibrant.report.facts import Cost, ReportFacts
from calibrant.report.figure_layout import interval, misfit_chart, tolerance_band
from calibrant.report.html import render_report
from calibrant.spec.campaign import CampaignSpec
from tests.answers.campaigns import UNIT, ZERO, spec_of, surveyed, tilted
from tests.dashboard.browser import chromium


def facts(calibration):
    return calibration._record().facts()


def text_of(facts):
    body = render_report(facts).partition("<body>")[2].replace("<wbr>", "")
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", body)).split())


@cache
def calibrated():
    return facts(surveyed(spec_of(2, 2), tilted, runs=8, also=[(0.6, 0.3)], batches=3))


def test_the_answer_comes_first_and_then_the_evidence_the_cost_and_every_run():
    text = text_of(calibrated())
    parts = ["Calibrated", "The answer", "a 0.6 0.5", "Can this be", "9 runs", "Every run"]
    assert sorted(parts, key=text.index) == parts
    assert all(effect.sentence in text for effect in calibrated().explanation.effects)


def test_facts_that_were_stored_as_json_give_the_same_report():
    stored = ReportFacts.model_validate_json(calibrated().model_dump_json())
    assert render_report(stored) == render_report(calibrated())


def test_a_conflict_is_told_before_the_values():
    text = text_of(facts(surveyed(spec_of(1, 2), lambda a: [20 * a - 5, 20 * a - 12], runs=6)))
    assert text.index("m0 and m1 conflict") < text.index("The nearest values")


def test_names_stay_text_and_nothing_is_fetched_or_run():
    name = '<script>_<img src="x">'
    spec = {"name": name, "parameters": {name: UNIT}, "targets": {name: ZERO}}
    found = facts(surveyed(spec, lambda a: [20 * a - 10], runs=3))
    assert name in text_of(found)
    page = render_report(found)
    assert not re.search(r"<script|<img|url\(|@import", page)
    assert set(re.findall(r'href="(.)', page)) <= {"#", "d"}


def test_the_campaign_that_it_prints_is_the_one_that_ran_but_for_its_environment():
    model = {"command": ["model"], "output": "out.csv", "environment": {"LICENCE": "s3cret"}}
    spec = CampaignSpec.parse(spec_of(2, 2) | {"model": model})
    page = render_report(calibrated().model_copy(update={"spec": spec.to_dict()}))
    printed = json.loads(unescape(re.search(r"<pre>(.*)</pre>", page, re.DOTALL)[1]))
    assert "s3cret" not in page
    printed["model"]["environment"]["LICENCE"] = "s3cret"
    assert CampaignSpec.parse(printed) == spec


def test_earlier_work_a_verification_and_runs_that_do_not_count_are_all_told():
    earlier = surveyed(spec_of(2, 2), tilted, runs=5).as_earlier(model_changed=False)
    calibration = Calibration(spec_of(2, 2), earlier)
    calibration.fail(calibration.ask({"a": 0, "b": 1}), "out of memory")
    calibration.tell(calibration.ask({"a": 1, "b": 1}), [{"m0": 0, "m1": 0}] * 25)
    calibration.set_aside(2)
    calibration.tell(calibration.verify(1), [{"m0": 9, "m1": 9}] * 25)
    found = facts(calibration)
    assert [(run.state, run.set_aside) for run in found.runs] == [
        ("failed", False),
        ("landed", True),
        ("landed", False),
    ]
    assert found.cost == Cost(batches=3, budget=30, iterations=50, failed_batches=1)
    for words in ("5 earlier runs of the same model", "1 batch failed", "fresh run disagrees"):
        assert words in text_of(found)


def test_a_campaign_that_failed_before_any_result_still_has_a_report():
    began = datetime(2026, 3, 1, 9, 30, tzinfo=UTC)
    cost = Cost(batches=1, budget=30, iterations=0, model_hours=0.5, started_at=began)
    text = text_of(
        ReportFacts(state="failed", error="No such file.", spec=spec_of(1, 1), runs=[], cost=cost)
    )
    for words in ("There is no answer", "No such file.", "30 minutes", "1 March 2026, 09:30 UTC"):
        assert words in text


def test_the_misfit_by_batch_is_drawn_where_it_is_known():
    progress = {"misfit_by_batch": {1: 300, 2: 0}}
    assert "batches spent" in text_of(calibrated().model_copy(update=progress))
    chart = misfit_chart([(5, 100), (10, 0.1)])
    assert chart.points == [(50, 25), (100, 100)]
    assert (chart.y_ticks[0], chart.y_ticks[-1]) == ((100, "0.1"), (0, "1,000"))


@pytest.mark.parametrize(("bound", "inside"), [(None, 0), ("at_least", 1), ("at_most", 0)])
def test_a_metric_above_its_target_is_drawn_inside_only_a_band_that_allows_it(bound, inside):
    metric = calibrated().explanation.answer.metrics["m0"]
    metric = metric.model_copy(update={"miss": 3, "bound": bound})
    band = tolerance_band(metric)
    assert (band.start < interval(metric).point < band.end) == inside


def test_of_many_targets_the_least_likely_are_shown_first_and_the_rest_at_the_end():
    found = calibrated()
    forecast, names = found.explanation.answer.metrics["m0"], [f"t{k}" for k in range(14)]
    metrics = {n: forecast.model_copy(update={"chance": 1 - k / 20}) for k, n in enumerate(names)}
    answer = found.explanation.answer.model_copy(update={"metrics": metrics})
    effect = found.explanation.effects[0]
    effects = [effect.model_copy(update={"metrics": dict.fromkeys(names, effect.metrics["m0"])})]
    changes = {
        "spec": found.spec | {"targets": dict.fromkeys(names, ZERO)},
        "explanation": found.explanation.model_copy(update={"answer": answer, "effects": effects}),
        "runs": [],
    }
    first, _, last = text_of(found.model_copy(update=changes)).partition("To repeat it")
    assert re.findall(r"\bt\d+", first) == names[:1:-1]
    assert re.findall(r"\bt\d+", last.partition("Every target")[2]) == 2 * names


@pytest.mark.parametrize(
    ("value", "width", "shown"),
    [
        (0.5965273, 0.04, "0.597"),
        (0.5965273, None, "0.59653"),
        (2150, 900, "2,150"),
        (123457, 9e5, "123,457"),
        (0.125, 0.5, "0.125"),
        (0.00123456, 50, "0.001"),
    ],
)
def test_a_parameters_digits_follow_its_uncertainty(value, width, shown):
    assert to_width(value, width) == shown


@pytest.mark.slow
def test_no_table_is_cut_off_on_a_phone():
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 360, "height": 740})
        page.set_content(render_report(calibrated()))
        overflow = "all => all.map(each => each.scrollWidth - each.clientWidth)"
        assert set(page.eval_on_selector_all("html, .scroll", overflow)) == {0}
