"""No page, answer or command claims a verdict that the campaign's evidence has overtaken."""

import pytest

from calibrant.cli.commands.explain import print_explanation
from calibrant.cli.output import print_result
from calibrant.service.batches import leases
from calibrant.service.campaigns import edits, lifecycle, manual_runs
from calibrant.service.queries import answers, exports, reads
from tests.support.harness import Toy

CLAIMS = ("is calibrated", "Calibrated after", 'good">Calibrated', ">The answer<")
GREEN_CHANCE = '<td class="n good"'


def run_a_batch(harness, campaign_id, row=Toy.row):
    harness.decide()
    lease = leases.ask(harness.service, campaign_id, None)
    span = range(lease.first_iteration, lease.last_iteration + 1)
    leases.tell(harness.service, lease.id, [row(lease.parameters, n) for n in span], None)


@pytest.fixture
def calibrated(harness, toy):
    campaign = toy.campaign(batch_iterations=40, max_batches=30) | {"model": None}
    campaign["targets"] = {
        "up": {"value": 14, "tolerance": 1},
        "down": {"value": 3, "tolerance": 1},
    }
    campaign_id = harness.create(campaign)
    while harness.result(campaign_id).state != "finished":
        run_a_batch(harness, campaign_id)
        harness.decide()
    assert harness.result(campaign_id).stop_reason == "calibrated"
    answers.explain_now(harness.service, campaign_id)
    return campaign_id


@pytest.fixture
def shown(harness, browser_of, calibrated, capsys):
    """All that is said of the campaign now, by where it is said."""
    browser, service = browser_of("viewer"), harness.service

    def everything():
        explanation = answers.explanation(service, calibrated)
        print_result(harness.result(calibrated))
        print_explanation(explanation, [])
        pages = ("", "/fit", "/explanation", "/what-if", "/what-if?p0=2&p1=2")
        return {page: browser.get(f"/campaigns/{calibrated}{page}").text for page in pages} | {
            "report": exports.export(service, calibrated, "report.html").decode(),
            "api": explanation.model_dump_json(),
            "commands": capsys.readouterr().out,
        }

    return everything


def claiming(texts, claims=(*CLAIMS, GREEN_CHANCE, " yes ")):
    return {place for place, text in texts.items() if any(claim in text for claim in claims)}


def exclude_the_proof(harness, campaign_id):
    best = harness.result(campaign_id).best.parameters
    for run in harness.runs(campaign_id):
        if run.parameters == best:
            manual_runs.set_aside(harness.service, campaign_id, str(run.number))


@pytest.mark.parametrize("then", [None, lifecycle.pause, lifecycle.cancel])
def test_a_verdict_goes_as_soon_as_its_run_is_excluded(harness, calibrated, shown, then):
    before = shown()
    assert claiming(before) == before.keys()
    exclude_the_proof(harness, calibrated)
    if then:
        then(harness.service, calibrated)
    result, after = harness.result(calibrated), shown()
    assert result.stop_reason is None and result.outdated
    assert reads.belief(harness.service, calibrated).outdated
    assert not answers.explanation(harness.service, calibrated).current
    assert claiming(after) == set()
    assert all("out of date" in after[place] for place in after.keys() - {"/what-if"})


def test_an_old_explanation_gives_no_verdict_while_the_new_one_is_awaited(
    harness, calibrated, shown
):
    manual_runs.request_run(harness.service, calibrated, {"x": 0, "y": 0})
    harness.decide()
    assert not harness.result(calibrated).outdated
    assert claiming(shown(), CLAIMS) == set()


def test_the_report_has_no_answer_once_every_run_is_excluded(harness, calibrated):
    for run in harness.runs(calibrated):
        manual_runs.set_aside(harness.service, calibrated, str(run.number))
    harness.decide()
    report = exports.export(harness.service, calibrated, "report.html").decode()
    assert "There is no answer" in report and not claiming({"report": report})


def test_a_verdict_outlasts_a_change_of_budget(harness, calibrated, shown):
    edits.set_budget(harness.service, calibrated, {"max_batches": 99})
    assert not harness.result(calibrated).outdated
    after = shown()
    assert claiming(after) == after.keys()


def far_off(parameters, n):
    return {name: value + 30 for name, value in Toy.row(parameters, n).items()}


@pytest.mark.parametrize(
    ("spare", "state", "stop_reason", "sequel"),
    [
        (20, "running", None, "the search carries on"),
        (0, "finished", "budget", "no budget is left"),
    ],
)
def test_a_verification_that_is_far_off_withdraws_the_verdict(
    harness, calibrated, shown, spare, state, stop_reason, sequel
):
    spent = harness.result(calibrated).batches
    edits.set_budget(harness.service, calibrated, {"max_batches": spent + spare})
    manual_runs.request_verification(harness.service, calibrated, batches=2)
    run_a_batch(harness, calibrated, far_off)
    assert claiming(shown()) == set()

    harness.decide()
    answers.explain_now(harness.service, calibrated)
    result, after = harness.result(calibrated), shown()
    assert (result.state, result.stop_reason) == (state, stop_reason)
    assert (harness.batches(calibrated)[-1].state == "waiting") == bool(spare)
    assert claiming(after, CLAIMS) == set()
    assert "The latest verification disagreed" in after[""]

    manual_runs.request_run(harness.service, calibrated, {"x": 0, "y": 0})
    harness.decide()  # which must not warn again
    (warning,) = harness.messages_of(calibrated, "warning")
    assert f'The verdict "calibrated" is withdrawn, and {sequel}' in warning
    assert "disagrees" in warning


def test_a_verification_that_fails_is_reported(harness, calibrated):
    manual_runs.request_verification(harness.service, calibrated, batches=1)
    harness.decide()
    leases.fail(harness.service, leases.ask(harness.service, calibrated, None).id, "no licence")
    harness.decide()
    (warning,) = harness.messages_of(calibrated, "warning")
    assert warning.startswith("Verification by run") and "no licence" in warning
    assert "withdrawn" in warning and harness.result(calibrated).stop_reason != "calibrated"


def test_a_verification_that_agrees_leaves_the_verdict(harness, calibrated):
    manual_runs.request_verification(harness.service, calibrated, batches=2)
    run_a_batch(harness, calibrated)
    harness.decide()
    assert harness.result(calibrated).stop_reason == "calibrated"
    assert harness.messages_of(calibrated, "warning") == []
