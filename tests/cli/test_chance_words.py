"""Every output gives one account of the chance that a target is met."""

import json
import re

import pytest

from calibrant.answers.number_format import percent
from tests.support.cli import ForkedCommands

MODEL = """
echo iteration,flow > out.csv
awk -v last="$1" -v k="$2" 'BEGIN { for (n = 1; n <= last; n++)
    print n "," 10 * k + 3 * exp(-n / 20) + 0.12 * sin(n * n + 100 * k) }' >> out.csv
"""


@pytest.mark.slow
def test_an_estimate_far_wider_than_its_tolerance_is_nowhere_called_likely(tmp_path):
    command = ["sh", "{model_dir}/model.sh", "{last_iteration}", "{k}"]
    campaign = {
        "model": {"command": command, "output": "out.csv"},
        "parameters": {"k": {"low": 0, "high": 1}},
        "targets": {"flow": {"value": 7, "tolerance": 0.05}},
        "search": {"max_batches": 3},
    }
    (tmp_path / "c.json").write_text(json.dumps(campaign))
    (tmp_path / "model.sh").write_text(MODEL)
    with ForkedCommands(tmp_path) as calibrant:
        tables = [calibrant.run(command, "c.json").stdout for command in ("run", "show")]
        best = json.loads(calibrant.run("show", "c.json", "--json").stdout)["best"]
        explained = calibrant.run("explain", "c.json").stdout
        predicted = calibrant.run("what-if", "c.json", f"k={best['parameters']['k']}").stdout
    flow, report = best["metrics"]["flow"], (tmp_path / "c-report.html").read_text()
    assert abs(flow["mean"] - 7) < flow["sd"] and flow["chance"] < 0.5
    assert all(re.search(r"flow .* (unlikely|no) ", table) for table in tables)
    assert all(percent(flow["chance"]) in text for text in (explained, predicted, report))
    assert re.search(r"Targets likely to be met</dt><dd>\s*0 of 1", report)
