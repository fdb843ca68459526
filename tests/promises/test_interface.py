"""A program written against a release keeps working."""

import pytest

from calibrant import Calibration
from calibrant.api import metrics
from calibrant.cli.commands import COMMANDS
from calibrant.client import Client
from tests.promises.slots import breaks
from tests.promises.snapshots import NAMES, present, recorded, slots_in


@pytest.mark.parametrize("name", NAMES)
def test_all_that_was_offered_still_is_and_all_that_is_offered_is_on_record(name):
    old, new = slots_in(name, recorded(name)), slots_in(name, present(name))
    assert breaks(old, new) == []
    assert new == old, "Record the additions: python -m tests.promises.snapshots"


def edited(path, value):
    """The breaks in the recorded document with one value replaced, or with None, removed."""
    table = document = recorded("openapi")
    *outer, last = path.replace("#", "components schemas ").split()
    for key in outer:
        table = table[key]
    if value is None:
        del table[last]
    else:
        table[last] = value
    return breaks(slots_in("openapi", recorded("openapi")), slots_in("openapi", document))


@pytest.mark.parametrize(
    ("path", "value", "fault"),
    [
        ("paths /healthz", None, "GET /healthz: is gone"),
        ("#Metric properties sd", None, "best > metrics > {} > sd: is gone"),
        ("#WebhookBody properties batch_id", None, "webhook event > batch_id: is gone"),
        ("#Lease properties seed type", "string", "seed: may now give string"),
        ("#Lease required", ["id"], "seed: may now be missing"),
        ("#InSearch properties policy enum", ["kg"], 'policy: no longer takes "paper"'),
        ("#InSearch properties max_batches default", 50, "has the default 50, not 30"),
        ("#InSearch properties parallel maximum", 8, "parallel: has a tighter maximum"),
        ("#TightBound properties side enum", ["low", "top"], "side: no longer gives high"),
        ("#InFailure additionalProperties", False, "no longer takes other keys"),
        ("#InWebhookRequest properties url pattern", "^https", "url: has another pattern"),
        ("#InSearch required", ["seed"], "seed: is now required"),
    ],
)
def test_a_breaking_change_to_a_route_is_named(path, value, fault):
    assert any(fault in found for found in edited(path, value))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("#Lease properties colour", {"type": "string"}),
        ("#InSearch properties colour", {"type": "string"}),
        ("#InSearch properties policy enum", ["kg", "paper", "luck"]),
        ("#InSearch properties parallel maximum", 5000),
    ],
)
def test_an_addition_to_a_route_is_no_break(path, value):
    assert edited(path, value) == []


@pytest.mark.parametrize(
    ("tell", "fault"),
    [
        (lambda self, batch, values: None, "tell > rows: is gone"),
        (lambda self, rows, batch: None, "tell > batch: no longer takes position 0"),
        (lambda self, batch, *, rows: None, "tell > rows: no longer takes position 1"),
        (lambda self, batch, rows, units: None, "tell > units: is new, and required"),
    ],
)
def test_a_breaking_change_to_a_method_is_named(monkeypatch, tell, fault):
    monkeypatch.setattr(Calibration, "tell", tell)
    assert f"calibrant > Calibration > {fault}" in breaks(recorded("python"), present("python"))


def test_a_metric_or_a_variable_that_is_renamed_is_named(monkeypatch):
    gauge = metrics._gauge
    monkeypatch.setattr(metrics, "_gauge", lambda name, text, _, v: gauge(name, text, "by", v))
    monkeypatch.setattr("calibrant.service.batches.jobs.RESERVED", ("run_dir",))
    assert {
        "metric calibrant_site_running: no longer gives site",
        "a model's variable: no longer gives CALIBRANT_SEED",
    } <= set(breaks(recorded("service"), present("service")))


def test_a_method_or_a_command_that_is_removed_is_named(monkeypatch):
    monkeypatch.delattr(Client, "wait")
    monkeypatch.delitem(COMMANDS, "demo")
    assert breaks(recorded("python"), present("python")) == [
        "calibrant.client > Client > wait: is gone"
    ]
    assert "calibrant > demo: is gone" in breaks(recorded("commands"), present("commands"))
