"""Campaigns through the real store, tasks, launcher and model processes."""

import json

import pytest

from calibrant import Calibration
from calibrant.errors import Conflict
from calibrant.service.campaigns import lifecycle
from calibrant.service.context import Task
from calibrant.service.periodic.sweep import sweep
from calibrant.service.queries import reads
from tests.support.harness import LENGTH, extending


def in_the_library(campaign, toy):
    calibration = Calibration(campaign)
    while calibration.stop_reason is None:
        batch = calibration.ask()
        numbers = range(batch.first_iteration, batch.last_iteration + 1)
        calibration.tell(batch, [toy.row(batch.parameters, n) for n in numbers])
    return calibration


def test_the_service_decides_as_the_library_does(any_harness, toy):
    campaign = toy.campaign(max_batches=4)
    result, expected = (
        any_harness.finish(any_harness.create(campaign)),
        in_the_library(campaign, toy),
    )
    assert (result.state, result.batches) == ("finished", expected.batches)
    assert result.best.parameters == expected.best().parameters
    assert result.best.misfit == expected.best().misfit


@pytest.mark.parametrize(
    ("continuation", "style"),
    [
        ("resume", "checkpoint counter"),
        ("resume", "checkpoint counter overwrite"),
        ("resume", "checkpoint"),
        ("resume", "checkpoint overwrite"),
        ("restart", "counter overwrite"),
        ("restart", "overwrite"),
        ("restart", ""),
    ],
)
@pytest.mark.slow
def test_longer_runs_get_the_right_rows_and_pay_for_what_they_compute(
    harness, toy, continuation, style
):
    campaign_id = harness.create(extending(toy.campaign(continuation, style)))
    result, runs = harness.finish(campaign_id), harness.runs(campaign_id)
    assert max(run.iterations for run in runs) > LENGTH
    assert result.batches * LENGTH == len(toy.ledger())
    told = any(
        "counts as 2 batches" in each for each in harness.messages_of(campaign_id, "batch_chosen")
    )
    assert told == (continuation == "restart")
    for run in runs:
        expected = {n: toy.row(run.parameters, n) for n in range(1, run.iterations + 1)}
        assert harness.rows(campaign_id, run.number) == expected


def test_a_one_shot_model_gets_a_new_seed_each_time(harness, toy):
    result = harness.finish(harness.create(toy.campaign("none", "")))
    assert result.batches == len({seed for seed, _ in toy.ledger()}) == len(toy.ledger()) == 3


def test_the_model_gets_its_facts_and_none_of_the_services_secrets(harness, toy, monkeypatch):
    monkeypatch.setenv("CALIBRANT_BROKER_URL", "redis://:secret@127.0.0.1")
    toy.hook('env >env; printf "%s\\n" "$@" >words; cp "$CALIBRANT_PARAMETERS" given')
    campaign = toy.campaign(max_batches=1)
    campaign["model"]["command"] += ["$(touch x) 'a' *", "{{{seed}}}", "{run_dir}", ""]
    campaign_id = harness.create(campaign)
    harness.finish(campaign_id)
    seed, folder = harness.runs(campaign_id)[0].seed, next(harness.service.home.rglob("run-1"))
    words = (folder / "words").read_text().splitlines()
    assert words[:2] + words[4:] == ["2", "2", "$(touch x) 'a' *", f"{{{seed}}}", str(folder), ""]
    assert json.loads((folder / "given").read_text()) == {"x": 2, "y": 2}
    environment = (folder / "env").read_text()
    assert f"CALIBRANT_SEED={seed}\n" in environment
    assert "CALIBRANT_FIRST_ITERATION=1\n" in environment
    assert "CALIBRANT_BROKER_URL" not in environment


def test_messages_that_are_lost_or_come_twice_change_nothing(any_harness, toy):
    campaign = toy.campaign()
    campaign_id = any_harness.create(campaign)

    def ended():
        any_harness.messages.clear()
        return any_harness.result(campaign_id).state == "finished"

    any_harness.messages.clear()
    any_harness.until(ended, times=2)
    assert len(toy.ledger()) == len(set(toy.ledger())) == 3 * LENGTH
    assert len(reads.decisions(any_harness.service, campaign_id).items) == 4
    assert (
        any_harness.result(campaign_id).best.misfit == in_the_library(campaign, toy).best().misfit
    )


@pytest.mark.parametrize("style", ["checkpoint counter", "checkpoint overwrite", "checkpoint", ""])
def test_when_the_node_dies_its_rows_stay_and_the_batch_is_tried_again(harness, toy, style):
    campaign_id = harness.create(toy.campaign(style=style, max_batches=1))
    toy.hold_before(8)
    harness.until(lambda: len(harness.rows(campaign_id)) == 7)
    toy.lose_node()
    toy.release()
    with next(harness.service.home.rglob("out.csv")).open("a") as output:
        output.write("8,1")  # a line torn by the crash
    result, (batch,) = harness.finish(campaign_id), harness.batches(campaign_id)
    assert [attempt.state for attempt in batch.attempts] == ["lost", "exited"]
    assert harness.rows(campaign_id) == {n: toy.row({"x": 2, "y": 2}, n) for n in range(1, 13)}
    assert result.batches == 1


def test_parallel_batches_run_at_once_and_no_more(harness, toy):
    toy.hold_before(2)
    campaign_id = harness.create(toy.campaign(parallel=3, max_batches=5))
    harness.until(lambda: len(toy.ledger()) == 3)
    assert [batch.state for batch in harness.batches(campaign_id)] == ["running"] * 3
    toy.release()
    assert harness.finish(campaign_id).batches * LENGTH == len(set(toy.ledger())) == 5 * LENGTH


def test_a_pause_lets_the_running_batch_land_and_starts_no_other(harness, toy):
    toy.hold_before(2)
    campaign_id = harness.create(toy.campaign())
    harness.until(toy.held)
    lifecycle.pause(harness.service, campaign_id)
    toy.release()
    harness.until(lambda: harness.result(campaign_id).batches == 1)
    harness.deliver()
    sweep(harness.service)
    assert [message for message in harness.messages if message.task != Task.DECIDE] == []
    harness.deliver()
    assert len(harness.batches(campaign_id)) == 1
    lifecycle.resume(harness.service, campaign_id)
    assert harness.finish(campaign_id).batches == 3
    with pytest.raises(Conflict, match="finished"):
        lifecycle.pause(harness.service, campaign_id)


def test_missing_and_huge_values_are_warned_of(harness, toy):
    toy.hook("{ echo up,down; echo nan,1e200; seq 11 | sed 's/$/,4/'; } >out.csv; exit")
    campaign_id = harness.create(toy.campaign(max_batches=1))
    assert harness.finish(campaign_id).state == "finished"
    missing, huge = harness.messages_of(campaign_id, "warning")
    assert '"up" is missing in 1' in missing and '"down" reached 1e+200' in huge


def test_templates_and_variables_reach_the_model_and_its_words_are_read(harness, toy):
    (toy.folder / "deck.in").write_text("{x:.1f} {first_iteration} {iteration_count}")
    toy.hook('read -r a first count <deck; seq "$count" | sed "s/.*/up=$a down=$DOWN/"; exit')
    campaign = toy.campaign(max_batches=1)
    campaign["model"] |= {
        "templates": {"deck": "deck.in"},
        "environment": campaign["model"]["environment"] | {"DOWN": "{y}e1"},
        "output": {"stream": "stdout", "pattern": r"up=(?P<up>\S+) down=(?P<down>\S+)"},
    }
    campaign_id = harness.create(campaign)
    assert harness.finish(campaign_id).state == "finished"
    assert harness.rows(campaign_id) == {n + 1: {"up": 2, "down": 20} for n in range(LENGTH)}


@pytest.mark.parametrize("continuation", ["resume", "restart"])
@pytest.mark.slow
def test_longer_runs_of_a_model_with_one_file_an_iteration(harness, toy, continuation):
    toy.hook(
        'for n in $(seq "$CALIBRANT_FIRST_ITERATION" "$CALIBRANT_LAST_ITERATION"); do '
        'echo "{\\"up\\": $((16 + n % 2)), \\"down\\": 4.$n}" >step_$n.json; done; exit'
    )
    campaign = extending(toy.campaign(continuation))
    campaign["model"]["output"] = "step_*.json"
    campaign_id = harness.create(campaign)
    assert harness.finish(campaign_id).state == "finished"
    run = max(harness.runs(campaign_id), key=lambda run: run.iterations)
    downs = [row["down"] for row in harness.rows(campaign_id, run.number).values()]
    assert downs == [float(f"4.{n + 1}") for n in range(run.iterations)] and len(downs) > LENGTH


def test_a_wrong_column_is_warned_of_while_the_model_is_still_running(harness, toy):
    campaign = toy.campaign(max_batches=1)
    campaign["targets"]["up"]["column"] = "upp"
    campaign_id = harness.create(campaign)
    for iteration in range(2, 6):
        toy.hold_before(iteration)
        harness.until(lambda done=iteration - 1: len(toy.ledger()) == done)
        harness.poll()
    (warning,) = harness.messages_of(campaign_id, "warning")
    assert 'no column "upp"' in warning and harness.result(campaign_id).state == "running"
