"""A campaign file that is run again, edited or not."""

import shutil

import pytest

from calibrant import InvalidInput
from calibrant.config.campaign_file import read_definition
from calibrant.service.campaigns import edits, from_file, lifecycle
from tests.support.harness import LENGTH, Harness, Toy, extending


@pytest.fixture
def attach(harness):
    return lambda data, new=False: from_file.attach(harness.service, "f", data, new)


def test_more_budget_carries_on_as_if_it_had_been_there_all_along(harness, toy, attach):
    campaign_id = attach(toy.campaign(max_batches=2))
    harness.finish(campaign_id)
    assert attach(toy.campaign(max_batches=4)) == campaign_id
    extended = harness.finish(campaign_id)
    assert len(toy.ledger()) == extended.batches * LENGTH > 2 * LENGTH
    assert extended.best == harness.finish(harness.create(toy.campaign(max_batches=4))).best


def test_a_budget_set_beside_the_file_stays_until_the_files_own_is_edited(harness, toy, attach):
    campaign_id = attach(toy.campaign(max_batches=2))
    edits.set_budget(harness.service, campaign_id, {"max_batches": 9, "max_time": "2h"})
    for in_file, expected in [(2, 9), (2, 9), (4, 4), (2, 2)]:
        attach(toy.campaign(max_batches=in_file))
        assert harness.result(campaign_id).max_batches == expected
    assert not any(
        "max_time was 7200" in each for each in harness.messages_of(campaign_id, "edited")
    )


@pytest.mark.parametrize(
    ("table", "edit", "reopens"),
    [
        ("search", {"horizon": 50}, True),
        ("model", {"deterministic": True}, True),
        ("model", {"deterministic": False}, False),
    ],
)
def test_a_finished_campaign_decides_again_under_a_new_horizon_or_determinism(
    harness, toy, attach, table, edit, reopens
):
    campaign = toy.campaign(max_batches=1)
    before = harness.finish(campaign_id := attach(campaign))
    assert attach(campaign | {table: campaign[table] | edit}) == campaign_id
    assert harness.result(campaign_id).outdated == reopens
    assert harness.finish(campaign_id).decisions == before.decisions + reopens
    assert len(toy.ledger()) == LENGTH


def test_a_horizon_set_beside_the_file_stays(harness, toy, attach):
    campaign_id = attach(toy.campaign())
    edits.set_budget(harness.service, campaign_id, {"horizon": 50})
    attach(toy.campaign())
    assert harness.result(campaign_id).horizon == 50


@pytest.mark.parametrize("leaves_a_link", [False, True])
def test_a_project_that_moves_with_its_home_carries_on(tmp_path, leaves_a_link):
    def attach(harness, folder, batches, name="campaign.json", **edits):
        file = folder / "model" / name
        data = read_definition(folder / "model/campaign.json")
        data["start_from"] |= edits
        data["search"]["max_batches"] = batches
        return from_file.attach(harness.service, str(file), data)

    (old := tmp_path / "old").mkdir()
    campaign = (toy := Toy(old / "model")).campaign()
    del campaign["model"]["directory"], campaign["model"]["environment"]
    rows = (f"{row['up']},{row['down']}\n" for row in toy.rows().values())
    (toy.folder / "by-hand.csv").write_text("".join(["up,down\n", *rows]))
    logs = [{"file": "by-hand.csv", "parameters": {"x": 2, "y": 2}}]
    toy.file(campaign | {"start_from": {"logs": logs, "model_changed": True}})
    with Harness(old / "home") as harness:
        harness.finish(campaign_id := attach(harness, old, 1))

    with Harness(shutil.copytree(old, tmp_path / "copy") / "home") as harness:
        assert from_file.campaign_of(harness.service, tmp_path / "copy/model/campaign.json") is None
    with Harness((new := old.rename(tmp_path / "new")) / "home") as harness:
        if leaves_a_link:
            old.symlink_to(new)
        file = new / "model/campaign.json"
        assert from_file.campaign_of(harness.service, file) == campaign_id
        lifecycle.cancel(harness.service, attach(harness, new, 1, "next.json", campaign=str(file)))
        with pytest.raises(InvalidInput, match=r"start_from\.logs was"):
            attach(harness, new, 2, logs=read_definition(file)["start_from"]["logs"] * 2)
        assert attach(harness, new, 2) == campaign_id
        assert harness.finish(campaign_id).batches == 2
        assert [batch.state for batch in harness.batches(campaign_id)] == ["landed"] * 2


def test_the_models_directory_may_change_only_once_the_old_one_is_gone(toy, attach, tmp_path):
    campaign_id = attach(campaign := toy.campaign())
    campaign["model"]["directory"] = str(shutil.copytree(toy.folder, tmp_path / "elsewhere"))
    with pytest.raises(InvalidInput, match=r"model.directory was"):
        attach(campaign)
    shutil.rmtree(toy.folder)
    assert attach(campaign) == campaign_id


def test_reordering_the_file_is_no_edit(harness, toy, attach):
    campaign = toy.campaign()
    campaign_id = attach(campaign)
    campaign["targets"] = dict(reversed(campaign["targets"].items()))
    assert attach(campaign) == campaign_id
    assert harness.messages_of(campaign_id, "edited") == []


def test_any_other_edit_is_named(toy, attach):
    campaign = toy.campaign()
    attach(campaign)
    campaign["search"]["seed"] = 9
    with pytest.raises(InvalidInput, match=r"search.seed was 0 and is now 9.*--new"):
        attach(campaign)


def test_new_starts_another_and_ends_the_one_before(harness, toy, attach):
    toy.hold_before(2)
    old = attach(toy.campaign())
    harness.until(toy.held)
    new = attach(toy.campaign(), new=True)
    assert attach(toy.campaign()) == new != old
    harness.until(lambda: harness.batches(old)[0].attempts[0].state == "cancelled")
    assert harness.result(old).state == "cancelled"


@pytest.mark.parametrize(
    ("table", "key", "wrong", "right"),
    [
        ("model", "output", "trace.csv", "out.csv"),
        ("model", "iteration_column", "day", "iteration"),
    ],
)
def test_corrected_output_is_read_again_without_running_the_model(
    harness, toy, attach, table, key, wrong, right
):
    campaign = toy.campaign(max_batches=1)
    campaign[table][key] = wrong
    assert wrong in harness.finish(attach(campaign)).error
    campaign[table][key] = right
    assert harness.finish(attach(campaign)).state == "finished"
    assert len(toy.ledger()) == LENGTH


def test_corrected_instructions_are_followed_without_running_the_model(harness, toy, attach):
    campaign = toy.campaign(max_batches=1)
    campaign["model"]["output"] = {"file": "out.csv", "instructions": "out.ins"}
    (toy.folder / "out.ins").write_text("pif ~\n~no such text~ !up! !down!\n")
    assert "Check the pattern or instructions" in harness.finish(attach(campaign)).error
    (toy.folder / "out.ins").write_text("pif ~\n~still not there~ !up! !down!\n")
    assert harness.finish(attach(campaign)).state == "failed"
    (toy.folder / "out.ins").write_text("pif ~\n~.~ ~,~ !down! \n& t2 !up!\n")
    assert harness.finish(attach(campaign)).state == "finished"
    assert len(toy.ledger()) == LENGTH


def test_output_that_is_still_unreadable_does_not_run_the_model_again(harness, toy, attach):
    campaign = toy.campaign()
    campaign["targets"]["up"]["column"] = "upp"
    for _ in range(2):
        assert (
            'no column "upp" (it has: iteration, up, down)'
            in harness.finish(attach(campaign)).error
        )
    assert len(toy.ledger()) == LENGTH


@pytest.mark.parametrize(
    ("continuation", "style"), [("resume", "checkpoint overwrite"), ("restart", "")]
)
def test_another_column_applies_to_batches_that_have_landed(
    harness, toy, attach, continuation, style
):
    campaign = extending(toy.campaign(continuation, style))
    campaign_id = attach(campaign)
    before, computed = harness.finish(campaign_id), len(toy.ledger())
    campaign["targets"]["up"]["column"] = "down"
    assert harness.finish(attach(campaign)).best != before.best
    assert len(toy.ledger()) == computed
    for run in harness.runs(campaign_id):
        downs = [toy.row(run.parameters, n + 1)["down"] for n in range(run.iterations)]
        assert [row["up"] for row in harness.rows(campaign_id, run.number).values()] == downs


def test_an_edit_that_old_output_cannot_meet_changes_nothing(harness, toy, attach):
    campaign = toy.campaign(max_batches=1)
    campaign_id = attach(campaign)
    before = harness.finish(campaign_id), harness.rows(campaign_id)
    campaign["targets"]["up"]["column"] = "sideways"
    with pytest.raises(InvalidInput, match=r"sideways.*Nothing was changed"):
        attach(campaign)
    assert (harness.result(campaign_id), harness.rows(campaign_id)) == before
