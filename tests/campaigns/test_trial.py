"""What `check` finds out about a model."""

import os

import pytest

from calibrant.campaigns.trial import Trial, TrialFailed
from calibrant.spec.campaign import CampaignSpec
from calibrant_workers.launchers import local


@pytest.fixture
def trial_of(tmp_path):
    return lambda data: Trial(CampaignSpec.parse(data), tmp_path / "trial", local.run_to_end)


@pytest.fixture
def reads_are_recorded(tmp_path):
    (probe := tmp_path / "probe").write_text("probe")
    os.utime(probe, ns=(0, probe.stat().st_mtime_ns))
    probe.read_text()
    return probe.stat().st_atime_ns > 0


@pytest.mark.parametrize("style", ["checkpoint counter", "checkpoint overwrite", "checkpoint"])
def test_a_model_with_a_checkpoint_is_seen_to_carry_on(trial_of, toy, style, reads_are_recorded):
    trial = trial_of(toy.campaign(style=style))
    rows, resumption = trial.first_batch(), trial.second_batch()
    assert rows | resumption.rows == {n: toy.row({"x": 2, "y": 2}, n) for n in (1, 2, 3)}
    assert len(toy.ledger()) == 3
    assert (resumption.doubt is None) == reads_are_recorded


@pytest.mark.parametrize("style", ["counter overwrite", "overwrite", "counter", ""])
def test_a_model_that_starts_over_is_found_out(trial_of, toy, style):
    trial = trial_of(toy.campaign(style=style))
    trial.first_batch()
    with pytest.raises(TrialFailed, match=r'started over.*"restart"'):
        trial.second_batch()


def test_a_model_that_only_relabels_its_iterations_is_found_out(trial_of, toy):
    toy.hook(
        'echo iteration,up,down >out.csv; seq "$CALIBRANT_FIRST_ITERATION" '
        '"$CALIBRANT_LAST_ITERATION" | awk \'{ print $1 "," NR ",4" }\' >>out.csv; exit'
    )
    trial = trial_of(toy.campaign())
    trial.first_batch()
    with pytest.raises(TrialFailed, match="Iteration 3 repeats iteration 1"):
        trial.second_batch()


def test_reading_back_a_scratch_file_is_no_proof_of_carrying_on(trial_of, toy):
    toy.hook("echo 1 >scratch; sleep 0.05; cat scratch")
    trial = trial_of(toy.campaign(style="counter overwrite"))
    trial.first_batch()
    assert trial.second_batch().doubt is not None


def test_a_model_that_needs_no_state_passes_with_a_doubt(trial_of, toy):
    toy.hook(
        'echo iteration,up,down >out.csv; seq "$CALIBRANT_FIRST_ITERATION" '
        "\"$CALIBRANT_LAST_ITERATION\" | sed 's/.*/&,&,4/' >>out.csv; exit"
    )
    trial = trial_of(toy.campaign())
    trial.first_batch()
    assert trial.second_batch().doubt is not None


@pytest.mark.parametrize(
    ("hook", "message"),
    [
        ("echo no licence >&2; exit 3", "(?s)exit code 3.*no licence"),
        ("exit 0", "there is no .*out.csv"),
    ],
)
def test_a_model_that_fails_is_reported_as_in_a_campaign(trial_of, toy, hook, message):
    toy.hook(hook)
    with pytest.raises(TrialFailed, match=message):
        trial_of(toy.campaign()).first_batch()
