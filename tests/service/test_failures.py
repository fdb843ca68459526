import shutil

import pytest

from calibrant.service.batches.failures import (
    FAILURES_BEFORE_ANY_LANDS,
    FAILURES_IN_A_ROW,
    MOST_RETRIES,
)
from calibrant.service.campaigns import lifecycle
from calibrant.spec.batch import run_seed
from calibrant.spec.search import Search
from tests.support.harness import LENGTH, extending


def test_a_missing_command_stops_the_campaign_at_once(harness, toy):
    campaign = toy.campaign()
    campaign["model"]["command"] = ["./no-such-model", "{x}"]
    result = harness.finish(harness.create(campaign))
    assert (result.state, result.batches) == ("failed", 0)
    assert "command: ./no-such-model 2" in result.error
    assert "exit code 127" in result.error and "{model_dir}" in result.error


def test_a_model_that_always_crashes_stops_after_a_few_and_can_be_repaired(any_harness, toy):
    toy.hook("seq 1000 >&2; printf 'no licence\\0\\377' >&2; exit 3")
    campaign_id = any_harness.create(toy.campaign(max_batches=5))
    result = any_harness.finish(campaign_id)
    assert (result.state, result.batches) == ("failed", FAILURES_BEFORE_ANY_LANDS)
    assert "toy_model.sh" in result.error and "exit code 3" in result.error
    assert "1000\n    no licence" in result.error and "\n    500\n" not in result.error

    toy.hook("")
    lifecycle.resume(any_harness.service, campaign_id)
    assert any_harness.finish(campaign_id).state == "finished"
    assert {batch.state for batch in any_harness.batches(campaign_id)} == {"landed"}


def test_a_corrected_input_reaches_the_batch_that_it_made_fail(harness, toy):
    toy.hook('. ./setting; [ "$setting" = right ] || exit 3')
    (toy.folder / "setting").write_text("setting=wrong")
    campaign = toy.campaign(max_batches=1)
    campaign["model"]["copy_in"] = ["setting"]
    campaign_id = harness.create(campaign)
    assert harness.finish(campaign_id).state == "failed"
    (toy.folder / "setting").write_text("setting=right")
    lifecycle.resume(harness.service, campaign_id)
    assert harness.finish(campaign_id).state == "finished"


def test_a_budget_spent_on_crashes_alone_is_a_failure(harness, toy):
    toy.hook("kill -SEGV $$")
    result = harness.finish(harness.create(toy.campaign(max_batches=2)))
    assert (result.state, result.best) == ("failed", None)
    assert "exit code 139, SIGSEGV" in result.error


@pytest.mark.parametrize("ending", ["exit 1", "exit 0"])
def test_a_crash_at_some_parameters_does_not_stop_the_campaign(harness, toy, ending):
    toy.hook(f'[ "$x$y" = 22 ] || [ -e "$here/once" ] || {{ touch "$here/once"; {ending}; }}')
    campaign_id = harness.create(toy.campaign(max_batches=4))
    assert harness.finish(campaign_id).state == "finished"
    assert [batch.state for batch in harness.batches(campaign_id)].count("failed") == 1
    assert len(harness.messages_of(campaign_id, "batch_failed")) == 1


def test_a_model_that_breaks_midway_does_not_burn_the_budget(harness, toy):
    toy.hook('[ ! -e "$here/ledger" ] || exit 1')
    result = harness.finish(harness.create(toy.campaign(max_batches=30)))
    assert (result.state, result.batches) == ("failed", 1 + FAILURES_IN_A_ROW)
    assert result.best is not None


@pytest.mark.parametrize(
    ("hook", "message"),
    [
        ("touch other.csv; echo oops >&2; exit", "The folder has: other.csv"),
        ("touch out.csv; echo oops >&2; exit", "has 0 of the 12 rows"),
        ("echo oops >&2; CALIBRANT_LAST_ITERATION=5", "has 5 of the 12 rows"),
    ],
)
def test_exit_zero_with_too_few_rows_names_the_file_and_does_not_spin(harness, toy, hook, message):
    toy.hook(hook)
    campaign_id = harness.create(toy.campaign("restart", "counter"))
    result = harness.finish(campaign_id)
    # Any one point may be where the model gives up, so others are tried, within the budget of 3.
    assert (result.state, len(harness.batches(campaign_id))) == ("failed", 3)
    assert result.error_code == "incomplete_output"
    assert all(part in result.error for part in (message, "out.csv", "exit code 0", "oops"))

    toy.hook("")
    lifecycle.resume(harness.service, campaign_id)
    assert harness.finish(campaign_id).batches == 3


@pytest.mark.parametrize(
    ("run", "written"),
    [
        (1, "'<steps><step up=\"1\"'"),
        (1, """'[{"up": 1, '"""),
        (2, "'up,down\\n1,2\\nfailed,2\\n'"),
    ],
)
def test_output_that_shows_a_failure_fails_only_its_batch(harness, toy, run, written):
    toy.hook(
        f"[ $CALIBRANT_SEED != {run_seed(Search(), run)} ] || "
        f"{{ printf {written} >out.csv; exit; }}"
    )
    campaign_id = harness.create(toy.campaign("restart", "counter", max_batches=4))
    assert harness.finish(campaign_id).state == "finished"
    assert [batch.state for batch in harness.batches(campaign_id)].count("failed") == 1


def test_output_under_another_name_stops_the_campaign_at_its_first_batch(harness, toy):
    campaign = toy.campaign("restart", "counter")
    campaign["model"]["output"] = "result.csv"
    result = harness.finish(campaign_id := harness.create(campaign))
    assert (
        len(harness.batches(campaign_id)) == 1 and "out.csv has the wanted columns" in result.error
    )


@pytest.mark.parametrize("continuation", ["resume", "restart"])
def test_a_run_that_has_converged_keeps_its_last_values(harness, toy, continuation):
    toy.hook("CALIBRANT_LAST_ITERATION=7")
    campaign = extending(toy.campaign(continuation, "checkpoint counter"))
    campaign["model"]["stops_when_converged"] = True
    campaign_id = harness.create(campaign)
    assert harness.finish(campaign_id).state == "finished"
    run = max(harness.runs(campaign_id), key=lambda run: run.iterations)
    expected = {n: toy.row(run.parameters, min(n, 7)) for n in range(1, run.iterations + 1)}
    assert run.iterations > LENGTH and harness.rows(campaign_id, run.number) == expected


def seeded(toy, **search):
    campaign = toy.campaign("restart", "counter", **search)
    campaign["model"]["environment"]["SEED"] = "{seed}"
    return campaign


def test_a_crash_that_follows_the_seed_is_not_held_against_the_parameters(harness, toy):
    toy.hook(f"[ $SEED != {run_seed(Search(), 2)} ] || exit 3")
    result = harness.finish(
        campaign_id := harness.create(seeded(toy, max_batches=6, confidence=1 - 1e-12))
    )
    batches = harness.batches(campaign_id)
    assert result.state == "finished" and {batch.state for batch in batches} == {"landed"}
    assert max(len(batch.attempts) for batch in batches) == 2
    seeds = [run.seed for run in harness.runs(campaign_id)]
    assert len(set(seeds)) == len(seeds)


def test_a_crash_that_another_seed_does_not_cure_is_seldom_tried_again(harness, toy):
    toy.hook(f"[ $SEED = {run_seed(Search(), 1)} ] || exit 3")
    harness.finish(campaign_id := harness.create(seeded(toy, max_batches=10)))
    failed = [batch for batch in harness.batches(campaign_id) if batch.state == "failed"]
    assert len(failed) > 2 and [len(batch.attempts) for batch in failed[:3]] == [2, 1, 1]


def test_a_model_that_cannot_resume_is_found_out(harness, toy):
    toy.hook(f"CALIBRANT_LAST_ITERATION={LENGTH}")
    result = harness.finish(harness.create(extending(toy.campaign("resume", "counter overwrite"))))
    assert result.state == "failed" and 'continuation = "restart"' in result.error


def test_a_model_that_is_killed_is_retried_before_its_parameters_are_blamed(harness, toy):
    toy.hook("kill -KILL $$")
    campaign_id = harness.create(toy.campaign(max_batches=1))
    assert "SIGKILL" in harness.finish(campaign_id).error
    (batch,) = harness.batches(campaign_id)
    assert (batch.state, len(batch.attempts)) == ("failed", 1 + MOST_RETRIES)


def test_a_machine_that_keeps_losing_jobs_blames_no_parameters(harness, toy):
    toy.hook("kill -KILL 0")
    campaign_id = harness.create(toy.campaign())
    result = harness.finish(campaign_id)
    assert (result.state, result.batches) == ("failed", 0) and "Check the machine" in result.error

    toy.hook("")
    lifecycle.resume(harness.service, campaign_id)
    assert harness.finish(campaign_id).batches * LENGTH == len(toy.ledger()) == 3 * LENGTH


def test_a_folder_that_cannot_be_made_is_a_named_failure(harness, toy):
    (obstacle := harness.service.home / "campaigns").touch()
    campaign_id = harness.create(toy.campaign(max_batches=1))
    assert "Not a directory" in harness.finish(campaign_id).error
    obstacle.unlink()
    lifecycle.resume(harness.service, campaign_id)
    assert harness.finish(campaign_id).state == "finished"


def test_stored_rows_outlive_a_file_that_the_crash_emptied(harness, toy):
    toy.hold_before(8)
    campaign_id = harness.create(toy.campaign(max_batches=1))
    harness.until(lambda: len(harness.rows(campaign_id)) == 7)
    toy.lose_node()
    toy.release()
    next(harness.service.home.rglob("out.csv")).write_text("iteration,up,down\n")
    assert harness.finish(campaign_id).state == "finished"
    assert (harness.rows(campaign_id), len(toy.ledger())) == (toy.rows(), LENGTH)


def test_a_broken_models_rows_do_not_make_up_for_those_that_its_repair_lacks(harness, toy):
    toy.hook("{ echo up,down; yes 999,999 | head -12; } >out.csv; exit 1")
    campaign_id = harness.create(toy.campaign(max_batches=1))
    harness.finish(campaign_id)
    toy.hook("exit 0")
    lifecycle.resume(harness.service, campaign_id)
    assert (harness.finish(campaign_id).state, harness.rows(campaign_id)) == ("failed", {})


def test_a_batch_that_rightly_failed_is_not_run_again_after_some_other_trouble(harness, toy):
    (needed := toy.folder / "needed").touch()
    toy.hook(f'[ "$x$y" != 22 ] || {{ rm "{needed}"; exit 1; }}')
    campaign = toy.campaign(max_batches=2)
    campaign["model"]["copy_in"] = "needed"
    campaign_id = harness.create(campaign)
    assert "could not start" in harness.finish(campaign_id).error
    needed.touch()
    lifecycle.resume(harness.service, campaign_id)
    assert harness.finish(campaign_id).state == "finished"
    assert [(b.state, len(b.attempts)) for b in harness.batches(campaign_id)] == [
        ("failed", 1),
        ("landed", 1),
    ]


def test_a_run_whose_folder_is_gone_starts_again_even_if_its_launch_is_first_refused(harness, toy):
    (needed := toy.folder / "needed").touch()
    toy.hook(
        '[ -e needed ] && { [ -e checkpoint ] || [ "$CALIBRANT_FIRST_ITERATION" = 1 ]; } || exit 9'
    )
    campaign = extending(toy.campaign())
    campaign["model"]["copy_in"] = "needed"
    campaign_id = harness.create(campaign)
    toy.hold_before(LENGTH + 1)
    harness.until(toy.held)
    toy.lose_node()
    toy.release()
    shutil.rmtree(harness.service.campaign_folder(campaign_id))
    needed.unlink()
    harness.set(grace_seconds=0)
    assert "could not start" in harness.finish(campaign_id).error
    needed.touch()
    lifecycle.resume(harness.service, campaign_id)
    run = harness.until(
        lambda: next((r for r in harness.runs(campaign_id) if r.iterations > LENGTH), None)
    )
    assert harness.rows(campaign_id, run.number) == toy.rows(run.parameters, 2 * LENGTH)
    assert harness.messages_of(campaign_id, "batch_failed") == []
