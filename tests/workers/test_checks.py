"""Checks that a worker carries out, one short task at a time."""

import shutil

import pytest

from calibrant.errors import Conflict
from calibrant.service.admin import models, sites
from calibrant.service.checks import stored
from calibrant.service.checks.model_check import cost_of
from tests.support.harness import has_ended


def register(harness, toy, change=None, targets=True, **options):
    campaign = toy.campaign(**options)
    campaign["model"] |= change or {}
    if not targets:
        del campaign["targets"]
    models.put_model(harness.service, "toy", campaign)


def finished(harness, check, times=1):
    harness.until(lambda: stored.check(harness.service, check.id).ended_at, times)
    return stored.check(harness.service, check.id)


def checked(harness, site=None, times=1):
    return finished(harness, stored.start_model_check(harness.service, "toy", site), times)


def notes(check):
    return " ".join(note.text for note in check.report.notes)


def test_a_check_shows_each_call_and_what_was_read(any_harness, toy):
    harness = any_harness
    (toy.folder / "deck.tpl").write_text("title\nx = {x:.2f}\n")
    toy.hook("echo warming up; echo a grumble >&2")
    register(harness, toy, {"templates": {"deck.in": "deck.tpl"}})
    check = checked(harness)
    first, second, *_ = check.report.calls
    assert check.state == "passed" and first.command.endswith(" 2 2 checkpoint counter")
    assert [(line.number, line.text) for line in first.templates[0].lines] == [(2, "x = 2.00")]
    assert (first.stdout, first.stderr, first.exit_code) == ("warming up", "a grumble", 0)
    assert "out.csv" in first.files and second.first_iteration == 3
    assert check.report.readings[0].source == "out.csv"
    read = [float(cell) for cell in check.report.tables[0].rows[0][1:4]]
    assert read == [toy.row({"x": 2, "y": 2}, n)["up"] for n in (1, 2, 3)]
    assert [c.name for c in models.model(harness.service, "toy").columns] == [
        "iteration",
        "up",
        "down",
    ]


@pytest.mark.parametrize("style", ["checkpoint counter", "checkpoint overwrite", "checkpoint"])
def test_every_call_is_made_once_however_often_the_task_comes(harness, toy, style):
    register(harness, toy, {"warm_start": True, "deterministic": True}, style=style)
    check = checked(harness, times=2)
    assert check.state == "passed", check.report.failure
    assert "with the new parameters" in notes(check) and "gave the same values" in notes(check)
    asked = sum(call.last_iteration - call.first_iteration + 1 for call in check.report.calls)
    assert len(toy.ledger()) == asked <= 16
    spec, _ = models.runnable(harness.service, "toy")
    assert cost_of(spec).endswith("up to 8 times, and asks for up to 16 iterations in all.")


def test_a_task_returns_while_the_model_runs_and_stopping_ends_it(any_harness, toy):
    harness = any_harness
    register(harness, toy)
    toy.hold_before(2)
    check = stored.start_model_check(harness.service, "toy")
    process = harness.until(toy.held)
    assert stored.check(harness.service, check.id).state == "running"
    for refused in (stored.start_model_check, models.remove_model):
        with pytest.raises(Conflict, match="running"):
            refused(harness.service, "toy")
    assert stored.cancel(harness.service, check.id).state == "cancelled"
    harness.until(lambda: has_ended(process))
    models.remove_model(harness.service, "toy")
    assert stored.checks(harness.service) == [] and len(toy.ledger()) == 1


def test_a_check_that_is_stopped_before_it_begins_runs_nothing(harness, toy):
    register(harness, toy)
    stored.cancel(harness.service, stored.start_model_check(harness.service, "toy").id)
    harness.deliver()
    assert not (harness.service.home / "checks").exists()


def test_a_lost_message_costs_only_a_sweep(harness, toy):
    register(harness, toy)
    check = stored.start_model_check(harness.service, "toy")
    harness.messages.clear()
    assert finished(harness, check).state == "passed"


def test_a_job_that_is_killed_fails_its_check(harness, toy):
    register(harness, toy)
    toy.hold_before(2)
    check = stored.start_model_check(harness.service, "toy")
    harness.until(toy.held)
    toy.lose_node()
    assert "vanished" in finished(harness, check).report.failure


def test_a_check_whose_folder_is_removed_does_not_run_the_model_again(harness, toy):
    register(harness, toy)
    toy.hold_before(2)
    check = stored.start_model_check(harness.service, "toy")
    harness.until(toy.held)
    toy.lose_node()
    shutil.rmtree(harness.service.home / "checks")
    assert "has been removed" in finished(harness, check).report.failure
    assert len(toy.ledger()) == 1


@pytest.mark.parametrize(
    ("hook", "words"),
    [
        ("echo no licence >&2; exit 3", "no licence"),
        ("touch result.txt; exit 0", "did not write out.csv. The run's folder has: result.txt"),
        ("echo nothing here >out.csv; exit 0", "No numbers were found in out.csv"),
    ],
)
def test_the_cause_of_a_failure_is_given_for_a_model_with_no_targets(harness, toy, hook, words):
    toy.hook(hook)
    register(harness, toy, targets=False)
    check = checked(harness)
    assert check.state == "failed" and words in check.report.failure


def test_a_model_with_no_targets_is_run_once_for_its_columns(harness, toy):
    toy.hook("printf 'day,flow\\n' >out.csv; seq -f '2020-01-%02g,1.5' 9 >>out.csv; exit")
    register(harness, toy, targets=False)
    check = checked(harness)
    assert check.state == "passed" and len(check.report.calls) == 1
    found = [(c.name, c.is_numeric, c.rows, c.last) for c in check.columns]
    assert found == [("day", False, 9, "2020-01-09"), ("flow", True, 9, "1.5")]
    assert "has 9 rows, but 2 iterations" in notes(check)


def test_a_wrong_column_fails_the_check_but_the_right_ones_are_listed(harness, toy):
    campaign = toy.campaign()
    campaign["targets"]["up"]["column"] = "upp"
    models.put_model(harness.service, "toy", campaign)
    check = checked(harness)
    assert 'no column "upp"' in check.report.failure and len(check.columns) == 3


@pytest.mark.parametrize("style", ["checkpoint counter", "checkpoint overwrite"])
def test_output_is_read_again_without_running_the_model(harness, toy, style):
    register(harness, toy, {"output": "typo.csv"}, style=style)
    assert checked(harness).state == "failed"
    register(harness, toy, style=style)
    for ledger in (2, 5):  # after a check that failed, and after one whose second call ran
        check = finished(harness, stored.start_reread(harness.service, "toy"))
        assert check.state == "passed" and len(toy.ledger()) == ledger
        read = [float(cell) for cell in check.report.tables[0].rows[0][1:3]]
        assert read == [toy.row({"x": 2, "y": 2}, n)["up"] for n in (1, 2)]
        checked(harness)


def test_output_of_another_command_is_not_read_again(harness, toy):
    register(harness, toy)
    assert not stored.can_reread(harness.service, "toy")
    checked(harness)
    assert stored.can_reread(harness.service, "toy")
    register(harness, toy, style="checkpoint")
    with pytest.raises(Conflict, match="Run a new check"):
        stored.start_reread(harness.service, "toy")


def test_a_script_named_without_its_folder_is_pointed_out(harness, toy):
    register(harness, toy, {"command": ["sh", "toy_model.sh", "{x}", "{y}"]})
    check = checked(harness)
    assert check.state == "failed" and "write {model_dir}/toy_model.sh" in notes(check)


def test_only_the_latest_checks_are_kept(any_harness, toy):
    harness = any_harness
    register(harness, toy)
    for _ in range(stored.KEPT + 2):
        last = stored.cancel(harness.service, stored.start_model_check(harness.service, "toy").id)
    kept = stored.checks(harness.service, model="toy")
    assert len(kept) == stored.KEPT and kept[0].id == last.id


def test_a_site_is_checked_by_a_test_job(harness):
    harness.add_site("good")
    harness.add_site("bad", setup=["echo no such module >&2; false"], shell=["/bin/sh"])
    good, bad = (stored.start_site_check(harness.service, name) for name in ("good", "bad"))
    with pytest.raises(Conflict, match="still running"):
        sites.remove_site(harness.service, "good")
    assert "A test job ran" in notes(finished(harness, good))
    assert "no such module" in finished(harness, bad).report.failure
    assert len(list((harness.service.home / "checks").glob("2*"))) == 1
    sites.remove_site(harness.service, "good")


@pytest.mark.slow
def test_a_model_is_checked_and_read_again_on_every_kind_of_site(harness, toy, every_site):
    register(harness, toy, {"output": "typo.csv"}, targets=False)
    assert "out.csv" in checked(harness, every_site).report.calls[0].files
    register(harness, toy)
    assert finished(harness, stored.start_reread(harness.service, "toy")).state == "passed"
    check = checked(harness, every_site)
    assert (check.state, check.site, len(toy.ledger())) == ("passed", every_site, 5)
    site_check = stored.start_site_check(harness.service, every_site)
    assert finished(harness, site_check).state == "passed"
