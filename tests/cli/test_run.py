"""`calibrant run` and `demo`, as separate processes."""

import json
import os
import signal

import pytest

from calibrant.cli.local_client import LocalClient
from calibrant.cli.output import print_result
from calibrant.cli.progress import status_line, watch
from calibrant.schemas import Estimate, Metric, Progress, Result, RunningBatch
from calibrant.service.campaigns import lifecycle
from tests.support.cli import Commands, ForkedCommands
from tests.support.harness import LENGTH
from tests.support.servers import wait_for


@pytest.fixture
def calibrant(tmp_path):
    with ForkedCommands(tmp_path) as commands:
        yield commands


@pytest.mark.slow
def test_the_demo_calibrates_the_fleet_model(tmp_path):
    with Commands(tmp_path) as calibrant:
        done = calibrant.run("demo", "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["state"]) == (0, "finished")
    assert "synthetic history" in done.stderr
    # Its history was made at bonuses of 2230 and 870.
    assert result["best"]["parameters"] == pytest.approx(
        {"solo_bonus": 2230, "ic_bonus": 870}, abs=450
    )


def test_a_run_ends_with_a_table_and_is_not_repeated(calibrant, toy):
    campaign = toy.campaign(max_batches=12)
    campaign["targets"]["up"]["value"] = 16
    first = calibrant.run("run", toy.file(campaign))
    computed = toy.ledger()
    again = calibrant.run("run", toy.file(campaign))
    assert (first.returncode, again.returncode, again.stdout) == (0, 0, first.stdout)
    assert first.stdout.startswith("Calibrated after")
    table = [line.split() for line in first.stdout.splitlines()]
    assert ["x", "3"] in table and ["y", "1"] in table
    assert "Batch 1: run 1 (x = 2, y = 2)" in first.stderr
    assert toy.ledger() == computed


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_an_interrupted_run_carries_on_and_runs_nothing_twice(calibrant, toy, blow):
    path = toy.file(toy.campaign())
    toy.hold_before(8)
    process = calibrant.start("run", path)
    wait_for(toy.held)
    os.killpg(process.pid, blow)  # the whole group, as a terminal does
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == (130 if blow == signal.SIGINT else -blow)
    toy.release()
    wait_for(lambda: len(toy.ledger()) == LENGTH)  # the model has outlived it

    carried_on = json.loads(calibrant.run("run", path, "--json").stdout)
    assert len(toy.ledger()) == len(set(toy.ledger())) == 3 * LENGTH
    undisturbed = json.loads(calibrant.run("run", path, "--json", "--new").stdout)
    assert carried_on["id"] != undisturbed["id"] and carried_on["best"] == undisturbed["best"]


def test_two_runs_of_one_file_share_one_campaign(calibrant, toy):
    path = toy.file(toy.campaign())
    processes = [calibrant.start("run", path, "--json") for _ in range(2)]
    first, second = (json.loads(process.communicate()[0]) for process in processes)
    assert first == second
    assert len(toy.ledger()) == 3 * LENGTH


def test_a_wrong_file_exits_two_before_anything_runs(calibrant, toy, tmp_path):
    done = calibrant.run("run", toy.file(toy.campaign(max_batchs=3)))
    assert (done.returncode, done.stdout) == (2, "")
    assert 'search.max_batchs: unknown key. Did you mean "max_batches"?' in done.stderr
    assert not (tmp_path / ".calibrant").exists()


def test_a_crashing_model_exits_one_with_its_own_words(calibrant, toy):
    toy.hook("echo '[red]no licence' >&2; exit 7")
    done = calibrant.run("run", toy.file(toy.campaign()), "--json")
    assert (done.returncode, json.loads(done.stdout)["state"]) == (1, "failed")
    assert all(part in done.stderr for part in ("toy_model.sh", "exit code 7", "[red]no licence"))


def test_failures_from_before_a_repair_are_not_shown_again(harness, toy, capsys):
    toy.hook("echo boom >&2; exit 3")
    harness.finish(campaign_id := harness.create(toy.campaign(max_batches=2)))
    lifecycle.resume(harness.service, campaign_id)
    client, look = LocalClient(harness.service, None), LocalClient.progress
    toy.hook("")

    def progress(_):
        before = look(client, campaign_id)
        harness.finish(campaign_id)
        return before

    client.progress = progress
    assert watch(client, campaign_id).state == "finished"
    assert "boom" not in capsys.readouterr().err


@pytest.mark.parametrize(
    "arguments",
    [["worker"], ["demo", "--policy", "luck"], ["token", "create", "a", "--role", "king"]],
)
def test_bad_usage_exits_two_and_says_what_would_do(calibrant, arguments):
    done = calibrant.run(*arguments)
    assert done.returncode == 2
    assert any(cure in done.stderr for cure in ("CALIBRANT_BROKER_URL", "'paper'", "viewer"))


METRICS = {
    "[b]delay": Metric(mean=1.9123, sd=0.01, target=1.9, tolerance=0.05),
    "miles": Metric(mean=7400.4, sd=80, target=7000, tolerance=300),
}
RESULT = Result(
    id="1",
    name=None,
    state="running",
    stop_reason=None,
    batches=3,
    max_batches=12,
    best=Estimate(parameters={"bonus": 1200}, misfit=1.954, metrics=METRICS),
    error=None,
    created_at="2026-03-02T09:30:00Z",
)


def test_the_status_line_shows_budget_iterations_misfit_and_time():
    running = [RunningBatch(number=4, iterations_done=12, iterations=25)]
    line = status_line(
        Progress(result=RESULT, running=running, seconds_left=3 * 86400, last_event=0)
    )
    assert line == "25% of the budget | iteration 12/25 | best misfit 1.95 | up to 3 days left"


def test_the_table_sets_each_metric_against_its_target(capsys):
    print_result(RESULT)
    table = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["[b]delay", "1.912", "0.020", "1.9", "0.05", "yes"] in table
    assert ["miles", "7400", "157", "7000", "300", "unlikely"] in table


def test_with_json_an_error_and_a_failure_come_with_their_codes(calibrant, toy):
    refused = calibrant.run("run", toy.file(toy.campaign(seeds=1)), "--json")
    (fault,) = json.loads(refused.stdout)["errors"]
    assert (refused.returncode, fault["code"]) == (2, "unknown_key")
    assert fault["path"] == ["search", "seeds"]
    toy.hook("exit 127")
    failed = calibrant.run("run", toy.file(toy.campaign()), "--json")
    assert (failed.returncode, json.loads(failed.stdout)["error_code"]) == (1, "cannot_start")
