"""Correcting a campaign that has begun. Its runs are kept, and none is run again."""

import shutil

import pytest

from calibrant import InvalidInput
from calibrant.errors import Conflict, Denied
from calibrant.service.batches import completion, leases
from calibrant.service.campaigns import (
    deletion,
    from_file,
    lifecycle,
    manual_runs,
    patches,
    previews,
)
from calibrant.service.decisions import decide, stored_belief
from calibrant.service.queries import answers, outputs, reads
from calibrant.store.queries import get_campaign
from tests.support import linear_model
from tests.support.harness import LENGTH, extending

DOWN = {"value": 4, "tolerance": 0.5}


@pytest.fixture
def patch(harness):
    def patch(campaign_id, changes, pause=False, is_admin=True):
        service = previews.pausing(harness.service, campaign_id) if pause else harness.service
        patches.patch(service, campaign_id, changes, is_admin)

    return patch


def only_up(campaign):
    del campaign["targets"]["down"]
    return campaign


def remove_files(harness, campaign_id):
    shutil.rmtree(harness.service.campaign_folder(campaign_id))


def assert_rows_are_whole(harness, toy, campaign_id):
    for run in harness.runs(campaign_id):
        assert harness.rows(campaign_id, run.number) == toy.rows(run.parameters, run.iterations)


def play(harness, campaign_id, rows_of, batches=2):
    for _ in range(batches):
        harness.decide()
        lease = leases.ask(harness.service, campaign_id)
        leases.tell(harness.service, lease.id, rows_of(lease))
    harness.decide()


def test_a_target_added_later_needs_neither_runs_nor_files(any_harness, toy):
    harness = any_harness
    harness.finish(campaign_id := harness.create(only_up(toy.campaign(max_batches=2))))
    assert [each.name for each in outputs.stored_outputs(harness.service, campaign_id)] == ["down"]
    remove_files(harness, campaign_id)
    patches.patch(harness.service, campaign_id, {"targets": {"down": DOWN}})
    assert list(harness.finish(campaign_id).best.metrics) == ["up", "down"]
    assert_rows_are_whole(harness, toy, campaign_id)
    assert len(toy.ledger()) == 2 * LENGTH
    assert harness.messages_of(campaign_id, "edited") == ["Edited: targets.down was added."]


@pytest.mark.parametrize(
    ("continuation", "style"),
    [("resume", "checkpoint overwrite"), ("restart", "counter overwrite")],
)
def test_runs_of_several_batches_serve_a_new_target(harness, toy, patch, continuation, style):
    campaign_id = harness.create(only_up(extending(toy.campaign(continuation, style))))
    harness.finish(campaign_id)
    assert any(len(run.batches) > 1 for run in harness.runs(campaign_id))
    remove_files(harness, campaign_id)
    patch(campaign_id, {"targets": {"down": DOWN}})
    assert_rows_are_whole(harness, toy, campaign_id)


def test_a_target_can_be_renamed_removed_and_brought_back(harness, toy, patch):
    harness.finish(campaign_id := harness.create(toy.campaign(max_batches=2)))
    remove_files(harness, campaign_id)
    with pytest.raises(InvalidInput, match=r'new name for "down", set its column to "down"'):
        patch(campaign_id, {"targets": {"down": None, "fall": DOWN}})
    patch(campaign_id, {"targets": {"down": None, "fall": DOWN | {"column": "down"}}})
    assert list(harness.finish(campaign_id).best.metrics) == ["up", "fall"]
    patch(campaign_id, {"targets": {"fall": None}})
    assert list(harness.finish(campaign_id).best.metrics) == ["up"]
    patch(campaign_id, {"targets": {"down": DOWN}})
    assert_rows_are_whole(harness, toy, campaign_id)


def test_a_mistyped_metric_is_corrected_without_paying_again(harness, toy, patch):
    campaign = only_up(toy.campaign(max_batches=1))
    campaign["targets"]["dwon"] = DOWN
    campaign_id = harness.create(campaign)
    assert 'no column "dwon"' in harness.finish(campaign_id).error
    patch(campaign_id, {"targets": {"dwon": None, "down": DOWN}}, is_admin=False)
    assert harness.finish(campaign_id).state == "finished"
    assert harness.rows(campaign_id) == toy.rows()
    assert len(toy.ledger()) == LENGTH


def test_lists_of_metrics_follow_the_targets(harness, toy, patch):
    campaign = only_up(toy.campaign(max_batches=1))
    campaign["model"]["output"] = {"file": "out.csv", "metrics": ["up"]}
    harness.finish(campaign_id := harness.create(campaign))
    remove_files(harness, campaign_id)
    patch(campaign_id, {"targets": {"up": None, "down": DOWN}}, is_admin=False)
    assert list(harness.finish(campaign_id).best.metrics) == ["down"]


def test_a_new_way_of_reading_needs_the_files(harness, toy, patch):
    harness.finish(campaign_id := harness.create(toy.campaign(max_batches=2)))
    total = {"total": {"value": 20, "tolerance": 1}}
    patch(campaign_id, {"model": {"derived": {"total": "up + down"}}, "targets": total})
    row = harness.rows(campaign_id)[LENGTH]
    assert row["total"] == pytest.approx(row["up"] + row["down"])
    before = harness.finish(campaign_id)
    shutil.rmtree(harness.service.campaign_folder(campaign_id) / "run-2")
    other = {"model": {"derived": {"total": "up - down"}}}
    with pytest.raises(
        InvalidInput, match=r"Run 2 .* files have been removed\. Nothing was changed"
    ):
        patch(campaign_id, other)
    assert (harness.result(campaign_id), harness.rows(campaign_id)[LENGTH]) == (before, row)
    manual_runs.set_aside(harness.service, campaign_id, "2")
    patch(campaign_id, other)
    assert harness.rows(campaign_id)[LENGTH]["total"] == pytest.approx(row["up"] - row["down"])
    assert len(harness.rows(campaign_id, 2)) == LENGTH
    assert harness.finish(campaign_id).state == "finished"


@pytest.mark.parametrize("search", [{}, {"policy": "paper"}, {"goal": "fit"}])
def test_runs_outside_new_bounds_are_kept_but_not_recommended(harness, patch, search):
    campaign = linear_model.campaign("kg", max_batches=6)
    campaign["search"] |= search
    play(harness, campaign_id := harness.create(campaign), linear_model.rows_of, 3)
    before = harness.runs(campaign_id)
    patch(campaign_id, {"parameters": {"speed": {"low": 20, "high": 30}}})
    assert all(run.outside_bounds for run in harness.runs(campaign_id))
    assert (harness.batches(campaign_id)[-1].state, harness.result(campaign_id).batches) == (
        "failed",
        3,
    )
    harness.decide()
    if "goal" not in search:  # a best fit recommends only what it has run
        assert 20 <= harness.result(campaign_id).best.parameters["speed"] <= 30
    play(harness, campaign_id, linear_model.rows_of, 1)
    assert all(run.parameters["speed"] >= 20 for run in harness.runs(campaign_id)[len(before) :])
    assert harness.result(campaign_id).best.parameters["speed"] >= 20
    answers.explain_now(harness.service, campaign_id)
    assert answers.explanation(harness.service, campaign_id).current
    patch(campaign_id, {"parameters": {"speed": {"low": 0}}})
    assert not any(run.outside_bounds for run in harness.runs(campaign_id))


def test_a_batch_that_is_running_gains_the_new_target(harness, toy, patch):
    toy.hold_before(8)
    campaign_id = harness.create(only_up(toy.campaign(max_batches=1)))
    harness.until(lambda: len(harness.rows(campaign_id)) == 7)
    patch(campaign_id, {"targets": {"down": DOWN}})
    harness.until(lambda: harness.rows(campaign_id) == toy.rows(count=7))
    toy.release()
    assert harness.finish(campaign_id).state == "finished"
    assert harness.rows(campaign_id) == toy.rows()


def test_edits_that_reorder_the_targets_during_a_poll_mix_no_columns(
    harness, toy, patch, monkeypatch
):
    campaign_id, read = harness.create(campaign := toy.campaign(max_batches=1)), completion._logs

    def edit_meanwhile(job):
        monkeypatch.undo()
        patch(campaign_id, {"targets": {"up": None}})
        patch(campaign_id, {"targets": {"up": campaign["targets"]["up"]}})
        return read(job)

    monkeypatch.setattr(completion, "_logs", edit_meanwhile)
    assert list(harness.finish(campaign_id).best.metrics) == ["down", "up"]
    assert harness.rows(campaign_id) == toy.rows()


@pytest.mark.parametrize(
    ("module", "step"), [(decide, "_choose"), (stored_belief, "threadpool_limits")]
)
def test_what_a_worker_computes_during_an_edit_is_dropped(
    harness, patch, monkeypatch, module, step
):
    play(harness, campaign_id := harness.create(linear_model.campaign("kg")), linear_model.rows_of)
    original = getattr(module, step)

    def edit_meanwhile(*arguments):
        monkeypatch.undo()
        patch(campaign_id, {"targets": {"cost": None}})
        return original(*arguments)

    monkeypatch.setattr(module, step, edit_meanwhile)
    if module is decide:
        manual_runs.set_aside(harness.service, campaign_id, "1")
        decide.decide(harness.service, campaign_id)
    else:
        assert not stored_belief.explain_last_decision(harness.service, campaign_id)
    assert harness.result(campaign_id).best is None
    harness.decide()
    answers.explain_now(harness.service, campaign_id)
    assert list(answers.explanation(harness.service, campaign_id).answer.metrics) == ["wait"]


def test_an_edit_with_a_pause_updates_the_estimates_and_starts_nothing(harness, toy, patch):
    harness.finish(campaign_id := harness.create(toy.campaign(max_batches=2)))
    manual_runs.request_verification(harness.service, campaign_id, 1)
    harness.finish(campaign_id)
    changes = {"targets": {"up": {"at_least": 12}, "down": None}, "search": {"max_batches": 9}}
    patch(campaign_id, changes, pause=True)
    harness.until(lambda: harness.result(campaign_id).best)
    result = harness.result(campaign_id)
    assert (result.state, result.outdated) == ("paused", False)
    assert result.best.metrics["up"].bound == "at_least"
    assert len(harness.batches(campaign_id)) == 3
    assert answers.verifications(harness.service, campaign_id) == []


def test_a_callers_other_keys_serve_new_targets_and_series(any_harness):
    harness, campaign = any_harness, linear_model.campaign("kg", max_batches=3)
    cost = campaign["targets"].pop("cost")

    def rows_of(lease):
        rows = linear_model.rows_of(lease)
        return [row | {"flow": {"1": row["wait"], "2": 7.0, "3": None}} for row in rows]

    play(harness, campaign_id := harness.create(campaign), rows_of)
    lease = leases.ask(harness.service, campaign_id)
    for _ in range(2):
        leases.tell(harness.service, lease.id, rows_of(lease)[:5])
    flow = {"observed": {"1.0": 52, "2": 7}, "tolerance": 4}
    delay = campaign["targets"]["wait"] | {"column": "wait"}
    targets = {"cost": cost, "flow": flow, "wait": None, "delay": delay}
    patches.patch(harness.service, campaign_id, {"targets": targets})
    rest = rows_of(lease)[5:]
    assert leases.tell(harness.service, lease.id, rest, lease.first_iteration + 5).state == "landed"
    run = reads.run(harness.service, campaign_id, lease.run_id)
    stored, sent = harness.rows(campaign_id, run.number), rows_of(lease)
    assert list(stored.values())[-len(sent) :] == [
        {"cost": row["cost"], "flow": {"1.0": row["wait"], "2": 7}, "delay": row["wait"]}
        for row in sent
    ]
    harness.decide()
    assert harness.result(campaign_id).best.fit["flow"].count == 2
    with pytest.raises(InvalidInput, match=r'no stored values of "flow" at every observed key'):
        patches.patch(harness.service, campaign_id, {"targets": {"flow": {"observed": {"4": 1}}}})


def test_what_is_over_the_limit_is_named_once(harness):
    many = {f"m{n}": float(n) for n in range(1002)}
    campaign_id = harness.create(linear_model.campaign("kg"))
    play(harness, campaign_id, lambda lease: [r | many for r in linear_model.rows_of(lease)])
    (warning,) = harness.messages_of(campaign_id, "warning")
    assert "at most 1,000 outputs" in warning and warning.endswith("not stored: m1000, m1001.")
    assert len(outputs.run_outputs(harness.service, campaign_id, "1")[0].metrics) == 1000


def test_earlier_work_follows_the_targets_while_its_campaign_is_there(harness, toy, patch):
    harness.finish(first := harness.create(only_up(toy.campaign(max_batches=1))))
    start = {"start_from": {"campaign": first, "model_changed": False}}
    harness.finish(second := harness.create(only_up(toy.campaign(max_batches=1)) | start))
    patch(second, {"targets": {"up": None, "rise": {"value": 15, "tolerance": 1, "column": "up"}}})
    assert list(harness.finish(second).best.metrics) == ["rise"]
    patch(second, {"targets": {"down": DOWN}})
    third = harness.create(toy.campaign(max_batches=1) | start)
    with harness.service.database.reading() as session:
        for each in (second, third):
            (run,) = get_campaign(session, each).earlier["runs"]
            assert [row["down"] for row in run["rows"]] == [r["down"] for r in toy.rows().values()]
    deletion.delete_campaign(harness.service, first)
    peak = {"peak": {"value": 1, "tolerance": 1, "column": "total"}}
    changes = {"targets": peak, "model": {"derived": {"total": "up + down"}}}
    with pytest.raises(InvalidInput, match=r'lacks the metric "peak".*remove start_from'):
        patch(second, changes)
    patch(second, changes | {"start_from": None})
    assert list(harness.finish(second).best.metrics) == ["rise", "down", "peak"]


def test_edits_beside_the_file_stay_until_the_files_own_value_changes(harness, toy, patch):
    def attach():
        return from_file.attach(harness.service, "f", campaign)

    campaign = toy.campaign()
    patch(campaign_id := attach(), {"name": "mine", "targets": {"up": {"tolerance": 2}}})
    campaign["targets"]["down"]["value"] = 3
    targets = reads.definition(harness.service, attach(), True)["targets"]
    assert (targets["up"]["tolerance"], targets["down"]["value"]) == (2, 3)
    assert "tolerance was 0.5 and is now 2" in from_file.edits_beside_the_file(
        harness.service, campaign_id
    )
    campaign["targets"]["up"]["tolerance"] = 1
    assert reads.definition(harness.service, attach(), True)["targets"]["up"]["tolerance"] == 1
    assert harness.result(campaign_id).name == "mine"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model": {"command": ["other"]}}, "model.command was .* cannot change"),
        ({"model": None}, "cannot change"),
        ({"model": "fleet"}, "keeps its model"),
        ({"parameters": {"z": {"low": 0, "high": 1}}}, "no such parameter"),
        ({"parameters": {"x": {"low": 1, "scale": "log"}}}, "run 2 is at 0, which has no log"),
        ({"parameters": {"x": {"low": 9}}}, "must be below high"),
        ({"search": {"batch_iterations": 20}}, "search.batch_iterations was 12 and is now 20"),
        ({"targets": {"up": None, "down": None}}, "give 1 to 200"),
        ({"targets": {"sideways": DOWN}}, 'In run 1, out.csv has no column "sideways"'),
        ({"target": {}}, 'Did you mean "targets"'),
        ({"name": "new", "tags": ["a,b"]}, "no comma"),
    ],
)
def test_an_edit_that_cannot_be_honoured_changes_nothing(harness, toy, patch, changes, words):
    harness.finish(campaign_id := harness.create(toy.campaign(max_batches=1)))
    manual_runs.request_run(harness.service, campaign_id, {"x": 0, "y": 0})
    before = harness.finish(campaign_id), harness.rows(campaign_id)
    with pytest.raises(InvalidInput, match=words):
        patch(campaign_id, changes)
    assert (harness.result(campaign_id), harness.rows(campaign_id)) == before


@pytest.mark.parametrize(
    "changes",
    [
        {"model": {"output": "other.csv"}},
        {"model": {"command": ["other"]}},
        {"model": {"directory": "/"}},
        {"model": None},
        {"constraints": []},
    ],
)
def test_commands_paths_and_a_models_constraints_need_an_admin(harness, toy, patch, changes):
    campaign_id = harness.create(toy.campaign() | {"constraints": ["x + y <= 7"]})
    with pytest.raises(Denied, match="needs the admin role"):
        patch(campaign_id, changes, is_admin=False)


def test_a_cancelled_campaign_can_only_be_labelled(harness, toy, patch):
    lifecycle.cancel(harness.service, campaign_id := harness.create(toy.campaign()))
    patch(campaign_id, {"name": "old", "notes": "A wrong turn."})
    assert harness.result(campaign_id).name == "old"
    with pytest.raises(Conflict, match="cancelled"):
        patch(campaign_id, {"targets": {"up": None}})
