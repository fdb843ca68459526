import json

import pytest

from calibrant import InvalidInput
from calibrant.service.admin import models
from calibrant.service.batches import leases
from calibrant.service.queries import reads
from tests.calibration.test_constraints import EXACT, shares
from tests.dashboard.browser import play_the_caller

NEW = "/campaigns/new"


def row(parameters, _):
    return {"u": parameters["a"], "v": 1 - parameters["a"] - parameters["rest"]}


@pytest.fixture
def registered(harness):
    model = {"command": ["echo", "{a}", "{rest}"], "output": "out.csv"}
    return models.put_model(harness.service, "shares", shares() | {"model": model})


def test_the_form_keeps_a_models_constraints_and_derived_values(harness, browser_of, registered):
    operator = browser_of("operator")
    fields = operator.open(f"{NEW}?model=shares").fields
    assert fields["constraints"] == registered.constraints[0] == "a + b <= 1"
    assert (
        "no values"
        in operator.submit(NEW, fields | {"constraints": "a > 2"}).faults["constraints"].lower()
    )
    operator.submit(NEW, fields | {"constraints": "a < b\r\n"})
    (campaign,) = reads.campaigns(harness.service).items
    stored = reads.definition(harness.service, campaign.id, True)
    assert stored["constraints"] == ["a + b <= 1", "a < b"]
    assert stored["derived"] == {"rest": "1 - a - b"}
    assert operator.open(f"{NEW}?copy={campaign.id}").fields["constraints"] == "a + b <= 1\na < b"


def test_an_operator_may_derive_only_the_models_own_names(harness, registered):
    campaign_id = harness.create({"model": "shares", "derived": {"b": "a / 2"}})
    stored = reads.definition(harness.service, campaign_id, True)
    assert ([*stored["parameters"]], [*stored["derived"]]) == (["a"], ["rest", "b"])
    with pytest.raises(InvalidInput, match="no such parameter or derived value"):
        harness.create({"model": "shares", "derived": {"--output": "a"}})


def test_a_caller_gets_derived_values_with_its_lease(harness):
    campaign_id = harness.create(shares(**EXACT))
    harness.decide()
    parameters = leases.ask(harness.service, campaign_id).parameters
    assert [*parameters] == ["a", "b", "rest"] and sum(parameters.values()) == pytest.approx(1)


def test_pages_show_the_constraints_and_maps_leave_out_what_they_forbid(harness, browser_of):
    home = f"/campaigns/{play_the_caller(harness, shares(0.8, 0.6, **EXACT), row, 4)}"
    operator = browser_of("operator")
    page = operator.open(home)
    assert "keeps to a + b <= 1" in page.text and "1 - a - b" in page.text
    maps = (given for _, given in page.elements if given.get("id") == "map-gain")
    gain = json.loads(next(maps)["data-points"])
    for b, allowed, gains in zip(gain["y"]["values"], gain["allowed"], gain["grid"], strict=True):
        assert allowed == [a + b < 1.001 for a in gain["x"]["values"]]
        assert not any(each for each, may in zip(gains, allowed, strict=True) if not may)
    refused = operator.submit(f"{home}/what-if", {"p0": "0.9", "p1": "0.2"})
    assert "does not hold at a = 0.9" in refused.faults["constraints"]
    assert "rest" in operator.open(f"{home}/what-if?p0=0.1&p1=0.2").text
