"""A campaign file that is run again, edited or not."""

import pytest

from calibrant import InvalidInput
from calibrant.campaigns import sources
from tests.campaigns.test_life_of_a_batch import extending
from tests.harness import LENGTH


@pytest.fixture
def attach(bench):
    return lambda data, new=False: sources.attach(bench.service, "f", data, new)


def test_more_budget_carries_on_as_if_it_had_been_there_all_along(bench, toy, attach):
    campaign_id = attach(toy.campaign(max_batches=2))
    bench.finish(campaign_id)
    assert attach(toy.campaign(max_batches=4)) == campaign_id
    extended = bench.finish(campaign_id)
    assert len(toy.ledger()) == extended.batches * LENGTH > 2 * LENGTH
    assert extended.best == bench.finish(bench.create(toy.campaign(max_batches=4))).best


def test_reordering_the_file_is_no_edit(bench, toy, attach):
    campaign = toy.campaign()
    campaign_id = attach(campaign)
    campaign["targets"] = dict(reversed(campaign["targets"].items()))
    assert attach(campaign) == campaign_id
    assert bench.messages_of(campaign_id, "edited") == []


def test_any_other_edit_is_named(toy, attach):
    campaign = toy.campaign()
    attach(campaign)
    campaign["parameters"]["x"]["high"] = 9
    with pytest.raises(InvalidInput, match=r"parameters.x.high was 4 and is now 9.*--new"):
        attach(campaign)


def test_new_starts_another_and_ends_the_one_before(bench, toy, attach):
    toy.hold_before(2)
    old = attach(toy.campaign())
    bench.until(toy.held)
    new = attach(toy.campaign(), new=True)
    assert attach(toy.campaign()) == new != old
    bench.until(lambda: bench.batches(old)[0].attempts[0].state == "cancelled")
    assert bench.result(old).state == "cancelled"


@pytest.mark.parametrize(
    ("table", "key", "wrong", "right"),
    [
        ("model", "output", "trace.csv", "out.csv"),
        ("model", "iteration_column", "day", "iteration"),
    ],
)
def test_corrected_output_is_read_again_without_running_the_model(
    bench, toy, attach, table, key, wrong, right
):
    campaign = toy.campaign(max_batches=1)
    campaign[table][key] = wrong
    assert wrong in bench.finish(attach(campaign)).error
    campaign[table][key] = right
    assert bench.finish(attach(campaign)).state == "finished"
    assert len(toy.ledger()) == LENGTH


def test_corrected_instructions_are_followed_without_running_the_model(bench, toy, attach):
    campaign = toy.campaign(max_batches=1)
    campaign["model"]["output"] = {"file": "out.csv", "instructions": "out.ins"}
    (toy.folder / "out.ins").write_text("pif ~\n~no such text~ !up! !down!\n")
    assert "Check the pattern or instructions" in bench.finish(attach(campaign)).error
    (toy.folder / "out.ins").write_text("pif ~\n~still not there~ !up! !down!\n")
    assert bench.finish(attach(campaign)).state == "failed"
    (toy.folder / "out.ins").write_text("pif ~\n~.~ ~,~ !down! \n& t2 !up!\n")
    assert bench.finish(attach(campaign)).state == "finished"
    assert len(toy.ledger()) == LENGTH


def test_output_that_is_still_unreadable_does_not_run_the_model_again(bench, toy, attach):
    campaign = toy.campaign()
    campaign["targets"]["up"]["column"] = "upp"
    for _ in range(2):
        assert (
            'no column "upp" (it has: iteration, up, down)' in bench.finish(attach(campaign)).error
        )
    assert len(toy.ledger()) == LENGTH


@pytest.mark.parametrize(
    ("continuation", "style"), [("resume", "checkpoint overwrite"), ("restart", "")]
)
def test_another_column_applies_to_batches_that_have_landed(
    bench, toy, attach, continuation, style
):
    campaign = extending(toy.campaign(continuation, style))
    campaign_id = attach(campaign)
    before, computed = bench.finish(campaign_id), len(toy.ledger())
    campaign["targets"]["up"]["column"] = "down"
    assert bench.finish(attach(campaign)).best != before.best
    assert len(toy.ledger()) == computed
    for run in bench.runs(campaign_id):
        downs = [toy.row(run.parameters, n + 1)["down"] for n in range(run.iterations)]
        assert [row["up"] for row in bench.rows(campaign_id, run.number).values()] == downs


def test_an_edit_that_old_output_cannot_meet_changes_nothing(bench, toy, attach):
    campaign = toy.campaign(max_batches=1)
    campaign_id = attach(campaign)
    before = bench.finish(campaign_id), bench.rows(campaign_id)
    campaign["targets"]["up"]["column"] = "sideways"
    with pytest.raises(InvalidInput, match=r"sideways.*Nothing was changed"):
        attach(campaign)
    assert (bench.result(campaign_id), bench.rows(campaign_id)) == before
