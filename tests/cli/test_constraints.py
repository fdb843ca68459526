"""Constraints and derived values, as a model and a person at a terminal meet them."""

import json
import zipfile

import pytest

from tests.support.cli import ForkedCommands

CAMPAIGN = """
constraints = ["car + bus <= 0.8"]

[model]
command = ["sh", "{model_dir}/model.sh", "{car}", "{bus}", "{walk}", "{first_iteration}",
           "{last_iteration}", "{model_dir}"]
output = "out.csv"
templates = { "walk.txt" = "walk.template" }
continuation = "resume"
warm_start = true

[parameters]
car = { low = 0, high = 1 }
bus = { low = 0, high = 1 }

[derived]
walk = "1 - car - bus"

[targets]
driven = { value = 0.5, tolerance = 0.05 }
walked = { value = 0.25, tolerance = 0.05 }
"""
MODEL = """
echo "{\\"words\\": [$1, $2, $3, $(cat walk.txt)], \\"file\\": $(cat "$CALIBRANT_PARAMETERS")}" \\
    >> "$6/calls"
[ "$4" = 1 ] && echo iteration,driven,walked > out.csv && echo 0 0 > state
awk -v car="$1" -v walk="$3" -v first="$4" -v last="$5" '{
    for (n = first; n <= last; n++) {
        $1 += (car - $1) / 3; $2 += (walk - $2) / 3
        print n "," $1 + sin(n * n) / 500 "," $2 + cos(n * n) / 500 >> "out.csv"
    }
    print > "next"
}' state && mv next state
"""


@pytest.fixture
def calibrant(tmp_path):
    files = {"campaign.toml": CAMPAIGN, "model.sh": MODEL, "walk.template": "{walk}"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with ForkedCommands(tmp_path) as commands:
        yield commands


@pytest.mark.slow
def test_every_call_of_the_model_is_inside_and_has_the_derived_value(calibrant, tmp_path):
    assert calibrant.run("check", "campaign.toml").returncode == 0
    printed = calibrant.run("run", "campaign.toml").stdout
    assert "Calibrated" in printed and "  walk " in printed
    calls = list(map(json.loads, (tmp_path / "calls").read_text().splitlines()))
    for call in calls:
        car, bus, walk, in_template = call["words"]
        assert car + bus <= 0.8 and walk == in_template == pytest.approx(1 - car - bus)
        assert call["file"] == {"car": car, "bus": bus, "walk": walk}
    outside = calibrant.run("what-if", "campaign.toml", "car=0.7", "bus=0.2", "--run")
    assert outside.returncode == 2 and '"car + bus <= 0.8"' in outside.stderr
    assert "walk is derived" in calibrant.run("what-if", "campaign.toml", "walk=0.9").stderr
    assert "walk = 0.7" in calibrant.run("what-if", "campaign.toml", "car=0.1", "bus=0.2").stdout
    calibrant.run("export", "campaign.toml", "inputs.zip", "--output", "inputs.zip")
    with zipfile.ZipFile(tmp_path / "inputs.zip") as inputs:
        assert float(inputs.read("walk.txt")) == json.loads(inputs.read("parameters.json"))["walk"]


@pytest.mark.parametrize("command", ["check", "run"])
def test_an_empty_region_is_reported_before_anything_runs(calibrant, tmp_path, command):
    (tmp_path / "campaign.toml").write_text(CAMPAIGN.replace("<= 0.8", "> 2"))
    ended = calibrant.run(command, "campaign.toml")
    assert ended.returncode == 2 and 'that allow "car + bus > 2"' in ended.stderr
    assert not (tmp_path / "calls").exists()
