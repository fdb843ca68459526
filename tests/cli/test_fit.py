"""Series from the command line: the bundled examples, and a change of goal."""

import csv
import io
import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.support.cli import ForkedCommands
from tests.support.servers import require


@pytest.fixture
def calibrant(tmp_path):
    with ForkedCommands(tmp_path) as commands:
        yield commands


@pytest.mark.slow
def test_the_flu_example_is_checked_fitted_explained_and_exported(calibrant, tmp_path):
    calibrant.run("init", "flu", "--example", "flu")
    file = "flu/campaign.toml"
    assert "14 of 14" in calibrant.run("check", file).stdout
    printed = calibrant.run("run", file).stdout
    assert all(words in printed for words in ("Converged after", "95% interval", "NSE", "ever_ill"))
    best = json.loads(calibrant.run("show", file, "--json").stdout)["best"]
    rows = list(csv.DictReader(io.StringIO(calibrant.run("export", file, "residuals.csv").stdout)))
    assert (rows[5]["key"], float(rows[5]["observed"])) == ("1978-01-27", 298)
    assert sum(float(row["residual"]) ** 2 for row in rows) == pytest.approx(
        best["fit"]["in_bed"]["rss"]
    )
    assert best["fit"]["in_bed"]["nse"] > 0.95
    assert len(calibrant.run("export", file, "posterior.csv").stdout.splitlines()) == 1001
    assert "95% interval" in calibrant.run("explain", file).stdout
    assert "in_bed" in calibrant.run("what-if", file, "contacts=2").stdout
    assert "agrees with the prediction" in calibrant.run("verify", file).stdout
    assert (tmp_path / "flu/campaign-report.html").read_text().count("<circle cx=") >= 28


@pytest.mark.slow
def test_the_flu_demo_needs_no_file(calibrant):
    assert json.loads(calibrant.run("demo", "--flu", "--json").stdout)["stop_reason"] == "converged"


@pytest.mark.slow
def test_a_finished_campaign_carries_on_to_the_best_fit_with_all_its_runs(calibrant, toy):
    campaign = toy.campaign("none", max_batches=30)
    campaign["parameters"] = {name: {"low": 0, "high": 4} for name in "xy"}
    first = json.loads(calibrant.run("run", file := toy.file(campaign), "--json").stdout)
    assert (first["stop_reason"], first["goal"]) == ("calibrated", "targets")
    assert calibrant.run("export", file, "posterior.csv").returncode == 1
    calibrant.run("budget", file, "--goal", "fit")
    second = json.loads(calibrant.run("run", file, "--json").stdout)
    assert (second["id"], second["stop_reason"]) == (first["id"], "converged")
    # A tolerance of 0.5 serves as the sd, and the slopes are 2 and 1.
    assert second["best"]["intervals"]["x"] == pytest.approx([2.76, 3.74], abs=0.1)


@pytest.mark.slow
def test_sumo_is_calibrated_to_link_counts_by_geh(calibrant, tmp_path):
    require("SUMO", found := find_spec("sumo"))
    calibrant.run("init", "town", "--example", "sumo-counts")
    (tmp_path / "town/sumo").symlink_to(home := Path(found.origin).parent)
    grid = "--grid --grid.number 4 --grid.length 400 -o town.net.xml"
    trips = "-n town.net.xml -o trips.xml --end 3600 --period 1.2 --seed 1 --no-validate"
    there = {"cwd": tmp_path / "town", "env": os.environ | {"SUMO_HOME": str(home)}, "check": True}
    subprocess.run([home / "bin/netgenerate", *grid.split()], **there)
    subprocess.run([sys.executable, home / "tools/randomTrips.py", *trips.split()], **there)
    result = json.loads(calibrant.run("run", "town/campaign.toml", "--json").stdout)
    assert result["stop_reason"] == "calibrated"
    calibrant.run("verify", "town/campaign.toml", "--batches", 4)
    *_, fresh = json.loads(calibrant.run("export", "town/campaign.toml", "iterations.json").stdout)
    counts = dict(csv.reader((tmp_path / "town/counts.csv").read_text().splitlines()[2:]))
    pairs = [(float(count), fresh[f"count[{link}]"]) for link, count in counts.items()]
    assert fresh["iteration"] == 24
    assert max(abs(o - s) * (2 / (o + s)) ** 0.5 for o, s in pairs) < 5
