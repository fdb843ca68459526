import copy

import pytest

from calibrant import InvalidInput
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.placeholders import fill

SOUND = {
    "model": {"command": ["model", "{bonus}"], "output": "trace.csv"},
    "parameters": {"bonus": {"low": 0, "high": 10}},
    "targets": {"delay": {"value": 2, "tolerance": 0.1}},
    "search": {},
}
REMOVE = object()


def edited(key, value):
    data = table = copy.deepcopy(SOUND)
    *path, last = key.split(".")
    for part in path:
        table = table[part]
    if value is REMOVE:
        del table[last]
    else:
        table[last] = value
    return data


@pytest.mark.parametrize(
    ("key", "value", "cure"),
    [
        ("serach", {}, 'Did you mean "search"?'),
        ("search.max_batchs", 3, 'Did you mean "max_batches"?'),
        ("parameters.bonus.zzz", 3, "Use one of: low, high"),
        ("parameters", REMOVE, "is required"),
        ("parameters", {}, "give 1 to 200"),
        ("parameters", {f"p{i}": {"low": 0, "high": 1} for i in range(201)}, "give 1 to 20"),
        ("parameters.bonus", 3, "must be a table"),
        ("parameters.bonus.high", REMOVE, "Give low and high"),
        ("parameters.bonus.low", 10, "must be below high"),
        ("parameters.bonus.low", True, "not true or false"),
        ("parameters.bonus.low", "few", "a number, not the text 'few'"),
        ("parameters.bonus.high", float("inf"), "finite"),
        ("parameters.bonus.step", 0, "must be above 0"),
        ("parameters.bonus.step", 11, "wider than the range"),
        ("parameters.bonus.start", 11, "between 0 and 10"),
        ("parameters.bonus.values", [1, 2], "Keep one form"),
        ("parameters.bonus.scale", "logarithmic", "'linear' or 'log'"),
        ("parameters.seed", {"low": 0, "high": 1}, "reserved"),
        ("parameters.calibrant_x", {"low": 0, "high": 1}, "reserved"),
        ("targets.delay.tolerance", REMOVE, '"2%"'),
        ("targets.delay.tolerance", 0, "above 0"),
        ("targets.delay.tolerance", "tight", '"2%"'),
        ("targets.delay.value", float("nan"), "finite"),
        ("model.command", "model --fast", "list of words"),
        ("model.command", ["model", 3], "in quotes"),
        ("model.command", ["model", "{bonsu}"], 'Did you mean "bonus"?'),
        ("model.command", ["model", "{bonus"], "Write {{"),
        ("model.output", "../outside.csv", "inside the run's folder"),
        ("model.continuation", "append", "'resume', 'restart' or 'none'"),
        ("search.continuation", "none", "Set model.continuation"),
        ("search.policy", "best", "'kg' or 'paper'"),
        ("search.max_batches", 0, "greater than or equal to 1"),
        ("search.max_batches", 2.5, "integer"),
        ("search.batch_iterations", 3, 'continuation = "none"'),
        ("search.burn_in", 25, "raise search.batch_iterations"),
        ("search.horizon", 0, "greater than or equal to 1"),
        ("search.horizon", 99.5, "integer"),
        ("search.horizon", True, "not true or false"),
        ("search.horizon", 10, "lower search.burn_in"),
        ("model.deterministic", "yes", "true or false"),
        ("search.deterministic", True, "Set model.deterministic"),
        ("search.paper", {"length": 1}, 'policy = "paper"'),
    ],
)
def test_a_fault_is_named_by_its_key_with_the_cure(key, value, cure):
    with pytest.raises(InvalidInput) as raised:
        CampaignSpec.parse(edited(key, value))
    assert str(raised.value).startswith(f"{key}: ")
    assert cure in str(raised.value)


def test_every_fault_is_reported_at_once():
    data = edited("search.seed", -1) | {"targets": {"delay": {"value": 0, "tolerance": "2%"}}}
    with pytest.raises(InvalidInput, match=r"targets.delay.tolerance: 2% of 0.*\nsearch.seed"):
        CampaignSpec.parse(data)


def test_a_percentage_is_a_share_of_the_values_size():
    spec = CampaignSpec.parse(edited("targets.delay", {"value": -50, "tolerance": "2 %"}))
    assert spec.targets["delay"].width == 1


def test_the_defaults_are_written_out_and_read_back():
    spec = CampaignSpec.parse(SOUND)
    defaults = {"policy": "kg", "batch_iterations": 25, "burn_in": 10, "max_batches": 30}
    defaults |= {"priority": 0, "lease_time": 3600, "max_seed": 30_000}
    assert spec.to_dict()["search"] == defaults | {"parallel": 1, "seed": 0, "confidence": 0.9}
    assert CampaignSpec.parse(spec.to_dict()) == spec


@pytest.mark.parametrize(("length", "burn_in"), [(10, 4), (11, 4), (14, 5), (15, 10)])
def test_the_default_burn_in_leaves_room_in_a_short_batch(length, burn_in):
    assert CampaignSpec.parse(edited("search.batch_iterations", length)).search.burn_in == burn_in


def test_a_model_restarts_by_default_and_a_caller_resumes():
    assert CampaignSpec.parse(SOUND).continuation == "restart"
    assert CampaignSpec.parse(edited("model", REMOVE)).continuation == "resume"


def test_a_horizon_may_be_any_iteration_beyond_the_burn_in():
    spec = CampaignSpec.parse(edited("search.horizon", 11))
    assert CampaignSpec.parse(spec.to_dict()).search.horizon == 11


@pytest.mark.parametrize(
    ("search", "cure"),
    [({"continuation": "none"}, "one result per run"), ({"policy": "paper"}, 'use "kg"')],
)
def test_a_horizon_is_refused_where_it_cannot_be_honoured(search, cure):
    with pytest.raises(InvalidInput, match=f"^search.horizon: .*{cure}"):
        CampaignSpec.parse(edited("model", REMOVE) | {"search": search | {"horizon": 100}})


def test_a_model_or_else_the_caller_declares_that_it_is_deterministic():
    by_caller = edited("model", REMOVE) | {"search": {"deterministic": True}}
    for declared in (edited("model.deterministic", True), by_caller):
        assert CampaignSpec.parse(CampaignSpec.parse(declared).to_dict()).deterministic is True
    for silent in (SOUND, edited("model", REMOVE)):
        assert CampaignSpec.parse(silent).deterministic is False
    assert "deterministic" not in CampaignSpec.parse(SOUND).to_dict()["model"]


def test_placeholders_are_filled_once_and_doubled_braces_stay():
    assert fill('{{"a": {a}}} {b}', {"a": 1, "b": "{a}"}) == '{"a": 1} {a}'
