"""What `check` finds out about a model."""

import os
import re

import pytest

from calibrant.service.checks.trial import Trial, TrialFailed
from calibrant.service.checks.warm_trial import WarmTrial
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.site import SiteSpec
from calibrant_workers.launcher import Launcher


@pytest.fixture
def trial_of(tmp_path):
    site, home = SiteSpec(), tmp_path / "trial"
    run_job = Launcher(site, home, grace_seconds=60).run_to_end
    return lambda data: Trial(CampaignSpec.parse(data), site, home, run_job)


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
    assert (resumption.uncertainty is None) == reads_are_recorded


@pytest.mark.parametrize("style", ["counter overwrite", "overwrite", "counter", ""])
def test_a_start_over_that_only_access_times_show_is_a_warning(trial_of, toy, style):
    trial = trial_of(toy.campaign(style=style))
    trial.first_batch()
    assert re.search(r'most likely started over.*"restart"', trial.second_batch().uncertainty)


def test_a_sound_model_whose_reads_leave_no_trace_passes(trial_of, toy):
    # As on another node of a shared file system.
    toy.hook("trap 'touch -a -d @0 checkpoint out.csv' EXIT")
    trial = trial_of(toy.campaign(style="checkpoint counter"))
    trial.first_batch()
    resumption = trial.second_batch()
    assert resumption.rows == {3: toy.row({"x": 2, "y": 2}, 3)} and resumption.uncertainty


def only_the_rows_asked_for(up):
    """A model with no checkpoint. `up` is awk's $1 for the iteration, or NR for the call's row."""
    rows = 'seq "$CALIBRANT_FIRST_ITERATION" "$CALIBRANT_LAST_ITERATION"'
    return (
        f"(echo iteration,up,down; {rows} | awk -v OFS=, '{{ print $1, {up}, 4 }}') >out.csv; exit"
    )


def test_a_model_that_only_relabels_its_iterations_is_found_out(trial_of, toy):
    toy.hook(only_the_rows_asked_for("NR"))
    trial = trial_of(toy.campaign())
    trial.first_batch()
    with pytest.raises(TrialFailed, match="Iteration 3 repeats iteration 1"):
        trial.second_batch()


@pytest.mark.parametrize(
    "hook",
    [only_the_rows_asked_for("$1"), "echo 1 >scratch; sleep 0.05; cat scratch"],
    ids=["needs no state", "reads back a scratch file"],
)
def test_a_model_that_may_not_have_carried_on_passes_with_a_doubt(trial_of, toy, hook):
    toy.hook(hook)
    trial = trial_of(toy.campaign(style="counter overwrite"))
    trial.first_batch()
    assert trial.second_batch().uncertainty is not None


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


def test_a_deterministic_model_is_run_again_with_a_new_seed(trial_of, toy):
    trial = trial_of(toy.campaign())
    trial.first_batch()
    trial.repeat()
    assert len({seed for seed, _ in toy.ledger()}) == 2


def test_a_model_that_depends_on_its_seed_is_not_deterministic(trial_of, toy):
    toy.hook("x=$((CALIBRANT_SEED % 1000))")
    trial = trial_of(toy.campaign())
    trial.first_batch()
    with pytest.raises(TrialFailed, match=r'iteration 1, "up" had .* Remove model\.deterministic'):
        trial.repeat()


def warm_trial(trial_of, toy, style="checkpoint counter"):
    campaign = toy.campaign(style=style)
    campaign["model"]["warm_start"] = True
    trial = trial_of(campaign)
    trial.first_batch(), trial.second_batch()
    return WarmTrial(trial).run()


@pytest.mark.parametrize("style", ["checkpoint counter", "checkpoint overwrite", "checkpoint"])
def test_a_warm_start_is_seen_to_take_the_new_parameters(trial_of, toy, style):
    warm = warm_trial(trial_of, toy, style)
    assert warm.rows == {n: toy.row({"x": 3, "y": 3}, n) for n in (4, 5)}
    assert warm.uncertainty is None


IF_CHANGED = 'if [ -e made ] && [ "$(cat made)" != "$x" ]; then {}; fi; echo "$x" >made'
RELABELLED = only_the_rows_asked_for("\"'$x'\" + NR")


@pytest.mark.parametrize(
    ("hook", "message"),
    [
        (IF_CHANGED.format("echo other settings >&2; exit 2"), "(?s)refused.*other settings"),
        (IF_CHANGED.format("rm checkpoint out.csv"), "wrote iteration 1 anew: it started again"),
        (IF_CHANGED.format("rm checkpoint"), "wrote iteration 1 anew: it started again"),
        (f'[ "$x" = 2 ] || {{ {RELABELLED}; }}', "iterations 1 and 2 of a run from scratch"),
        ('[ -e made ] || echo "$x $y" >made; read x y <made', "keeps those of its checkpoint"),
        ('[ -e home ] || pwd >home; echo >>"$(cat home)/log"', "changed files in its parent's"),
    ],
)
def test_a_warm_start_that_goes_wrong_is_found_out(trial_of, toy, hook, message):
    toy.hook(hook)
    with pytest.raises(TrialFailed, match=message):
        warm_trial(trial_of, toy)


def test_a_model_that_ignores_its_seed_passes_a_warm_start_with_a_doubt(trial_of, toy):
    toy.hook('x=$(wc -l <"$here/ledger" 2>/dev/null || echo 0)')
    assert "differs from call to call" in warm_trial(trial_of, toy).uncertainty
