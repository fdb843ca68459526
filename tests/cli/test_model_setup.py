"""`init`, `check` and `limits`, as separate processes."""

import json
import math
import shutil

import pytest

from tests.support.cli import ForkedCommands
from tests.support.servers import require


@pytest.fixture
def calibrant(tmp_path):
    with ForkedCommands(tmp_path) as commands:
        yield commands


@pytest.fixture
def log(tmp_path):
    rows = (f"{n}\t{9 - 5 * math.exp(-n / 15) + 0.01 * math.sin(n * n)}\t3" for n in range(60))
    (tmp_path / "a log.txt").write_text(
        "\n".join(["ITERATION\tavg. $cost$\tfixed", *rows, "60\t8"])
    )
    return tmp_path / "a log.txt"


def test_the_blank_campaign_checks_and_is_never_written_over(calibrant):
    assert calibrant.run("init").returncode == 0
    checked = calibrant.run("check", "campaign.toml")
    assert checked.returncode == 0 and "stand_in.awk 1500 10 2 " in checked.stdout
    assert ">= 0.9" in checked.stdout and "The check passed" in checked.stdout
    again = calibrant.run("init")
    assert again.returncode == 2 and "already exists" in again.stderr


def test_check_states_the_horizon_and_repeats_a_deterministic_model(calibrant, toy):
    campaign = toy.campaign(horizon=200)
    campaign["model"]["deterministic"] = True
    checked = calibrant.run("check", toy.file(campaign))
    assert checked.returncode == 0 and "met at iteration 200" in checked.stdout
    assert "gave the same values" in checked.stdout


def test_a_registered_model_with_no_targets_is_checked_for_its_columns(calibrant, toy):
    campaign = toy.campaign()
    del campaign["targets"]
    assert calibrant.run("model", "add", "toy", toy.file(campaign)).returncode == 0
    checked = calibrant.run("model", "check", "toy")
    assert checked.returncode == 0 and "Columns: iteration, up, down." in checked.stdout
    assert "runs the model once, and asks for 2 iterations." in checked.stdout


def test_a_webhooks_deliveries_are_listed(calibrant):
    calibrant.run("webhook", "add", "http://127.0.0.1:1/", "--kind", "failed")
    (webhook,) = json.loads(calibrant.run("webhook", "list", "--json").stdout)
    assert json.loads(calibrant.run("webhook", "deliveries", webhook["id"], "--json").stdout) == []
    assert "no webhook" in calibrant.run("webhook", "deliveries", "other").stderr


def test_a_horizon_is_shown_and_can_be_changed_by_command(calibrant, toy):
    file = toy.file(toy.campaign(max_batches=1, horizon=200))
    assert "at iteration 200" in calibrant.run("run", file).stdout
    assert "iteration 200" in file.with_name("campaign-report.html").read_text()
    for given, horizon in [("50", 50), ("none", None)]:
        assert calibrant.run("budget", file, "--horizon", given).returncode == 0
        assert json.loads(calibrant.run("show", file, "--json").stdout)["horizon"] == horizon
    refused = calibrant.run("budget", file, "--horizon", "soon")
    assert refused.returncode == 2 and "horizon: should be a valid integer" in refused.stderr


def test_a_campaign_written_from_a_sample_reads_that_sample(calibrant, log):
    log.write_text(log.read_text().removesuffix("60\t8"))
    assert calibrant.run("init", "new/c.toml", "--from-output", log).returncode == 0
    checked = calibrant.run("check", "new/c.toml")
    assert checked.returncode == 0
    assert [line for line in checked.stdout.splitlines() if "$cost$" in line][-1].split()[2] == "4"


def test_check_exits_one_for_the_model_and_two_for_the_file(calibrant, toy):
    campaign = toy.campaign()
    campaign["targets"]["up"]["column"] = "upp"
    failed = calibrant.run("check", toy.file(campaign))
    assert failed.returncode == 1 and "(it has: iteration, up, down)" in failed.stderr
    campaign["model"]["copy_in"] = ["absent"]
    assert calibrant.run("check", toy.file(campaign)).returncode == 2


def test_limits_reads_a_log_that_is_still_being_written_and_draws_it(calibrant, log, tmp_path):
    done = calibrant.run("limits", log, "--json", "--plot", "limits.svg")
    answer = json.loads(done.stdout)
    assert answer["iterations"] == 60 and "half written" in done.stderr
    assert answer["metrics"]["avg. $cost$"]["mean"] == pytest.approx(9, abs=0.05)
    assert answer["metrics"]["fixed"] == {"mean": 3, "sd": 0, "fits": True, "more_iterations": 0}
    assert "avg. $cost$" in (tmp_path / "limits.svg").read_text()


def test_limits_names_its_own_option_as_the_cure(calibrant, tmp_path):
    (tmp_path / "log").write_text("a;b\n" + "1,250;7\n" * 9)
    refused = calibrant.run("limits", "log")
    assert refused.returncode == 2 and "line 2" in refused.stderr and "--decimal" in refused.stderr


@pytest.mark.slow
def test_ngspice_is_calibrated_through_pest_files_alone(calibrant):
    require("ngspice", shutil.which("ngspice"))
    calibrant.run("init", "filter", "--example", "ngspice")
    result = json.loads(calibrant.run("run", "filter/campaign.toml", "--json").stdout)
    assert result["stop_reason"] == "calibrated"
    parts = {"resistance": 82, "inductance": 9.1e-3, "capacitance": 1.3e-6}
    assert result["best"]["parameters"] == pytest.approx(parts, rel=0.06)
