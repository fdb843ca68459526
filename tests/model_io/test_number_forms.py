"""A value goes out in a form that the model's own parser reads as that very number."""

import argparse
import json

import numpy as np
import yaml

from calibrant.model_io.definition_checks import check_definition
from calibrant.model_io.templates import Template, fit_number
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.placeholders import as_json, fill
from tests.support.cli import ForkedCommands

_RANDOM = np.random.default_rng(0)
SIZES = [1e-5, 5e-5, 1.234567e-7, 1e-300, 5e-324, 1e16, 1e22, 1e23, 1.5e250, 0.1, 1500.0]
SIZES += (_RANDOM.random(40) * 10.0 ** _RANDOM.integers(-40, 40, 40)).tolist()


def test_yaml_json_and_argparse_read_every_value_back_exactly(tmp_path):
    (parser := argparse.ArgumentParser()).add_argument("--rate", type=float)
    (tmp_path / "config").write_text("rate: {rate}\n")
    for value in [*SIZES, *(-size for size in SIZES)]:
        values = {"rate": value}
        assert parser.parse_args(["--rate", fill("{rate}", values)]).rate == value
        assert yaml.safe_load(Template(tmp_path / "config").render(values)) == values
        assert json.loads(fill("{rate}", values)) == value
        for read in (json.loads, yaml.safe_load):
            assert read(as_json(values)) == read(as_json(values, indented=True)) == values
        assert yaml.safe_load(fit_number(value, 26)) == value


def test_a_number_is_no_longer_than_it_need_be():
    texts = [fill("{x}", {"x": x}) for x in (1e-5, -5e-5, 1e-300, 1e22, 1500.0)]
    assert texts == ["0.00001", "-0.00005", "1.0e-300", "1.0e+22", "1500"]


MODEL = """
import argparse, os, yaml
(parser := argparse.ArgumentParser()).add_argument("--shift", type=float)
rate, given = (yaml.safe_load(open(f)) for f in ("config", os.environ["CALIBRANT_PARAMETERS"]))
assert given == {"rate": rate["rate"], "shift": parser.parse_args().shift}
print("loss", rate["rate"] / 1e-5 * given["shift"] / -5e-5, sep="\\n")
"""


def test_a_model_that_reads_yaml_and_options_gets_small_numbers(tmp_path):
    campaign = {
        "model": {
            "command": ["{python}", "{model_dir}/model.py", "--shift", "{shift}"],
            "output": {"stream": "stdout"},
            "templates": {"config": "config.template"},
            "continuation": "none",
        },
        "parameters": {
            "rate": {"values": [1e-5, 2e-5], "start": 1e-5},
            "shift": {"low": -1e-4, "high": 0, "start": -5e-5},
        },
        "targets": {"loss": {"value": 1, "tolerance": 0.1}},
    }
    (tmp_path / "campaign.json").write_text(json.dumps(campaign))
    (tmp_path / "config.template").write_text("rate: {rate}\n")
    (tmp_path / "model.py").write_text(MODEL)
    with ForkedCommands(tmp_path) as calibrant:
        checked = calibrant.run("check", "campaign.json")
    assert checked.returncode == 0, checked.stderr


def test_a_whole_number_in_a_pest_field_gets_a_warning_whose_cure_works(tmp_path):
    model = {"command": ["true"], "output": "o.csv", "directory": str(tmp_path)}
    campaign = {
        "model": model | {"templates": {"deck": "deck.tpl"}},
        "parameters": {"q": {"values": [500, 1500]}},
        "targets": {"head": {"value": 1, "tolerance": 0.1}},
    }
    (template := tmp_path / "deck.tpl").write_text("ptf ~\n~q       ~\n")
    (warning,) = check_definition(CampaignSpec.parse(campaign))
    assert "such as 1500. A Fortran format such as F10.3 would read that as 1.5." in warning
    assert 'real_q = "1.0 * q" under [derived]' in warning
    template.write_text("ptf ~\n~real_q  ~\n")
    cured = CampaignSpec.parse(campaign | {"derived": {"real_q": "1.0 * q"}})
    assert not check_definition(cured)
    assert Template(template).render(cured.typed({"q": 1500})) == b"    1500.0\n"
