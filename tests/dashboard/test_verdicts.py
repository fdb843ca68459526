"""No page, answer or command claims a verdict that the campaign's evidence has overtaken."""

import pytest

from calibrant.campaigns import editing, lifecycle, wishes
from calibrant.campaigns.batches import leases
from calibrant.campaigns.showing import answering, exports, reads
from calibrant.cli.answer_tables import print_explanation
from calibrant.cli.result_table import print_result
from tests.harness import Toy

CLAIMS = ("is calibrated", "Calibrated after", 'good">Calibrated', ">The answer<")
GREEN_CHANCE = '<td class="n good"'


def run_a_batch(bench, campaign_id, row=Toy.row):
    bench.decide()
    lease = leases.ask(bench.service, campaign_id, None)
    span = range(lease.first_iteration, lease.last_iteration + 1)
    leases.tell(bench.service, lease.id, [row(lease.parameters, n) for n in span], None)


@pytest.fixture
def calibrated(bench, toy):
    campaign = toy.campaign(batch_iterations=40, max_batches=30) | {"model": None}
    campaign["targets"] = {
        "up": {"value": 14, "tolerance": 1},
        "down": {"value": 3, "tolerance": 1},
    }
    campaign_id = bench.create(campaign)
    while bench.result(campaign_id).state != "finished":
        run_a_batch(bench, campaign_id)
        bench.decide()
    assert bench.result(campaign_id).stop_reason == "calibrated"
    answering.explain_now(bench.service, campaign_id)
    return campaign_id


@pytest.fixture
def shown(bench, browser_of, calibrated, capsys):
    """All that is said of the campaign now, by where it is said."""
    browser, service = browser_of("viewer"), bench.service

    def everything():
        explanation = answering.explanation(service, calibrated)
        print_result(bench.result(calibrated))
        print_explanation(explanation, [])
        pages = ("", "/explanation", "/what-if", "/what-if?p0=2&p1=2")
        return {page: browser.get(f"/campaigns/{calibrated}{page}").text for page in pages} | {
            "report": exports.export(service, calibrated, "report.html").content.decode(),
            "api": explanation.model_dump_json(),
            "commands": capsys.readouterr().out,
        }

    return everything


def claiming(texts, claims=(*CLAIMS, GREEN_CHANCE, " yes ")):
    return {place for place, text in texts.items() if any(claim in text for claim in claims)}


def exclude_the_proof(bench, campaign_id):
    best = bench.result(campaign_id).best.parameters
    for run in bench.runs(campaign_id):
        if run.parameters == best:
            wishes.set_aside(bench.service, campaign_id, str(run.number))


@pytest.mark.parametrize("then", [None, lifecycle.pause, lifecycle.cancel])
def test_a_verdict_goes_as_soon_as_its_run_is_excluded(bench, calibrated, shown, then):
    before = shown()
    assert claiming(before) == before.keys()
    exclude_the_proof(bench, calibrated)
    if then:
        then(bench.service, calibrated)
    result, after = bench.result(calibrated), shown()
    assert result.stop_reason is None and result.outdated
    assert reads.belief(bench.service, calibrated).outdated
    assert not answering.explanation(bench.service, calibrated).current
    assert claiming(after) == set()
    assert all("out of date" in after[place] for place in after.keys() - {"/what-if"})


def test_an_old_explanation_gives_no_verdict_while_the_new_one_is_awaited(bench, calibrated, shown):
    wishes.request_run(bench.service, calibrated, {"x": 0, "y": 0})
    bench.decide()
    assert not bench.result(calibrated).outdated
    assert claiming(shown(), CLAIMS) == set()


def test_the_report_has_no_answer_once_every_run_is_excluded(bench, calibrated):
    for run in bench.runs(calibrated):
        wishes.set_aside(bench.service, calibrated, str(run.number))
    bench.decide()
    report = exports.export(bench.service, calibrated, "report.html").content.decode()
    assert "There is no answer" in report and not claiming({"report": report})


def test_a_verdict_outlasts_a_change_of_budget(bench, calibrated, shown):
    editing.set_budget(bench.service, calibrated, {"max_batches": 99})
    assert not bench.result(calibrated).outdated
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
    bench, calibrated, shown, spare, state, stop_reason, sequel
):
    spent = bench.result(calibrated).batches
    editing.set_budget(bench.service, calibrated, {"max_batches": spent + spare})
    wishes.request_verification(bench.service, calibrated, batches=2)
    run_a_batch(bench, calibrated, far_off)
    assert claiming(shown()) == set()

    bench.decide()
    answering.explain_now(bench.service, calibrated)
    result, after = bench.result(calibrated), shown()
    assert (result.state, result.stop_reason) == (state, stop_reason)
    assert (bench.batches(calibrated)[-1].state == "waiting") == bool(spare)
    assert claiming(after, CLAIMS) == set()
    assert "The latest verification disagreed" in after[""]

    wishes.request_run(bench.service, calibrated, {"x": 0, "y": 0})
    bench.decide()  # which must not warn again
    (warning,) = bench.messages_of(calibrated, "warning")
    assert f'The verdict "calibrated" is withdrawn, and {sequel}' in warning
    assert "disagrees" in warning


def test_a_verification_that_fails_is_reported(bench, calibrated):
    wishes.request_verification(bench.service, calibrated, batches=1)
    bench.decide()
    leases.fail(bench.service, leases.ask(bench.service, calibrated, None).id, "no licence")
    bench.decide()
    (warning,) = bench.messages_of(calibrated, "warning")
    assert warning.startswith("Verification by run") and "no licence" in warning
    assert "withdrawn" in warning and bench.result(calibrated).stop_reason != "calibrated"


def test_a_verification_that_agrees_leaves_the_verdict(bench, calibrated):
    wishes.request_verification(bench.service, calibrated, batches=2)
    run_a_batch(bench, calibrated)
    bench.decide()
    assert bench.result(calibrated).stop_reason == "calibrated"
    assert bench.messages_of(calibrated, "warning") == []
