"""Correcting and tidying campaigns from a terminal."""

import json
import os
import pty
import subprocess
import sys

import pytest

from tests.support.cli import ForkedCommands
from tests.support.harness import LENGTH


@pytest.fixture
def calibrant(tmp_path):
    with ForkedCommands(tmp_path) as commands:
        yield commands


def at_a_terminal(calibrant, reply, *arguments):
    """Its exit code, and all that it showed."""
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "calibrant", *map(str, arguments)]
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    process = subprocess.Popen(command, cwd=calibrant.folder, env=calibrant.environment, **streams)
    os.close(theirs)
    os.write(ours, f"{reply}\n".encode())
    shown = b""
    with os.fdopen(ours, "rb", buffering=0) as terminal, pytest.raises(OSError):  # at its end
        while True:
            shown += terminal.read(4096)
    return process.wait(), shown.decode()


def shown(calibrant):
    return json.loads(calibrant.run("show", "campaign", "--json").stdout)


def test_a_campaign_is_corrected_in_its_file_and_by_command(calibrant, toy, tmp_path):
    campaign = toy.campaign(max_batches=1)
    campaign["targets"] = {"upp": campaign["targets"]["up"]}
    assert 'no column "upp"' in calibrant.run("run", toy.file(campaign)).stderr
    campaign["targets"] = {"up": campaign["targets"]["upp"]}
    done = calibrant.run("run", file := toy.file(campaign))
    assert done.returncode == 0 and "targets.upp was removed; targets.up was added" in done.stderr
    assert "down" in calibrant.run("outputs", "campaign").stdout
    added = "targets.down={ value = 4, tolerance = 0.5 }", "targets.up.tolerance=5%"
    assert calibrant.run("edit", "campaign", *added, "--pause").returncode == 0
    assert list(shown(calibrant)["best"]["metrics"]) == ["up", "down"]
    again = calibrant.run("run", file)
    assert "still hold: targets.up.tolerance was 0.5" in again.stderr and again.returncode == 0
    assert len(toy.ledger()) == LENGTH
    assert "out.csv" in calibrant.run("files", "campaign", 1).stdout
    assert calibrant.run("files", "campaign", 1, "checkpoint").stdout == f"{LENGTH}\n"
    assert calibrant.run("files", "campaign", 1, "nothing", "--to", "copy").returncode == 2
    assert not list(tmp_path.glob("copy*"))


def test_campaigns_are_labelled_found_and_deleted(calibrant, toy, tmp_path):
    calibrant.run("run", toy.file(toy.campaign(max_batches=1)))
    assert calibrant.run("tag", "campaign", "wet", "old").stdout == "wet\nold\n"
    assert calibrant.run("tag", "campaign", "OLD", "--remove").stdout == "wet\n"
    calibrant.run("note", "campaign", "The gauge moved.")
    calibrant.run("rename", "campaign", "north")
    assert "north" in calibrant.run("list", "--tag", "wet", "--search", "gauge").stdout
    calibrant.run("archive", "north")
    assert "north" not in calibrant.run("list").stdout
    assert "Add --yes" in calibrant.run("delete", "north").stderr
    assert calibrant.run("delete", "north", "--yes").returncode == 0
    assert not list(tmp_path.glob(".calibrant/campaigns/*/run-1"))


@pytest.mark.slow
def test_a_person_is_asked_before_the_model_runs(calibrant, toy):
    campaign = toy.campaign(max_batches=9)
    campaign["targets"] = {"up": {"value": 14, "tolerance": 50}}
    calibrant.run("run", toy.file(campaign))
    before, computed = shown(calibrant), len(toy.ledger())
    code, text = at_a_terminal(calibrant, "n", "exclude", "campaign", 1)
    assert code == 1 and f"up to {9 - before['batches']} batches" in text
    assert shown(calibrant) == before
    campaign["targets"]["up"]["tolerance"] = 0.01
    code, text = at_a_terminal(calibrant, "", "run", toy.file(campaign))
    assert code == 1 and "The edit is saved, and the campaign is paused." in text
    assert shown(calibrant)["best"]["metrics"]["up"]["tolerance"] == 0.01
    assert len(toy.ledger()) == computed
    assert at_a_terminal(calibrant, "y", "verify", "campaign", "--no-wait")[0] == 0
