"""Editing in the browser, being asked before the model runs, a run's files, and the list."""

import pytest

from calibrant.service.queries import reads
from tests.dashboard.browser import play_the_caller
from tests.dashboard.conftest import Page
from tests.support.harness import LENGTH


@pytest.fixture
def finished(harness, toy):
    """With budget to spare."""
    campaign = toy.campaign(max_batches=9)
    campaign["targets"] = {"up": {"value": 14, "tolerance": 50}}
    campaign_id = harness.create(campaign)
    assert harness.finish(campaign_id).stop_reason == "calibrated"
    return campaign_id


def change(browser, path, fields, **options):
    return Page(browser.post(path, data=browser.open(path).fields | fields, **options))


def answer(browser, asking, how="yes"):
    assert "Nothing has changed yet" in asking.text
    return Page(browser.post(asking.response.url.path, data=asking.fields | {"confirmed": how}))


def definition(harness, campaign_id):
    return reads.definition(harness.service, campaign_id, whole=True)


def test_a_mistyped_metric_is_corrected_by_an_operator(harness, toy, browser_of):
    campaign = toy.campaign(max_batches=1)
    campaign["targets"]["dwon"] = campaign["targets"].pop("down")
    harness.finish(campaign_id := harness.create(campaign))
    browser, path = browser_of("operator"), f"/campaigns/{campaign_id}/edit"
    page = browser.open(path)
    assert "it has: iteration, up, down" in page.text and "model-output" not in page.fields
    change(browser, path, {"target-1-name": "down", "model-output": "other.csv"})
    assert list(harness.finish(campaign_id).best.metrics) == ["up", "down"]
    assert len(toy.ledger()) == LENGTH
    assert browser_of("viewer").get(path).status_code == 403


def test_a_form_that_is_saved_as_it_was_changes_nothing(harness, toy, browser_of):
    campaign = toy.campaign(max_time="90m") | {"constraints": ["x  +  y <= 7"]}
    campaign["model"] |= {"separator": "\t", "where": {"a b": [1, 2]}, "iteration_column": False}
    campaign["parameters"]["y"] = {"values": [0.1, 1e-7, 3]}
    campaign["targets"]["flow"] = {"observed": {"1": 2}, "sd": {"1": 1}, "accept": {"nse": 0.5}}
    campaign_id = harness.create(campaign)
    assert not change(browser_of("admin"), f"/campaigns/{campaign_id}/edit", {}).faults
    assert harness.messages_of(campaign_id, "edited") == []


def test_an_edit_is_priced_first_and_may_pause(harness, finished, browser_of):
    browser, path = browser_of("admin"), f"/campaigns/{finished}/edit"
    before = harness.result(finished)
    wider = change(browser, path, {"add": "target", "target-0-name": "rise"})
    new = {"target-1-name": "down", "target-1-kind": "at_most", "target-1-value": "3,5"}
    new |= {"parameter-0-high": "3", "tags": "a, b"}
    wrong = Page(browser.post(path, data=wider.fields | new))
    assert list(wrong.faults) == ["target-1-tolerance"] and wrong.fields["tags"] == "a, b"
    asking = Page(browser.post(path, data=wrong.fields | {"target-1-tolerance": "10 %"}))
    assert f"up to {9 - before.batches} batches (about" in asking.text
    assert harness.result(finished) == before
    answer(browser, asking, "pause")
    assert definition(harness, finished)["targets"] == {
        "rise": {"value": 14, "tolerance": 50, "column": "up"},
        "down": {"at_most": 3.5, "tolerance": "10%"},
    }
    pages = ["", "/explanation", "/what-if", "/runs", "/runs/1", "/events", "/edit"]
    pages += ["/fit", "/posterior", "/compare"]
    for harness.explains in (False, True):
        for page in pages:
            browser.open(f"/campaigns/{finished}{page}")
        harness.until(lambda: harness.result(finished).best)
    assert (harness.result(finished).state, harness.result(finished).tags) == ("paused", ["a", "b"])
    stale = Page(browser.post(path, data=wrong.fields))
    assert "edited after you opened this page" in stale.text


def test_a_series_is_uploaded_and_replaced(harness, browser_of):
    def row(parameters, _):
        return {"a": parameters["x"], "flow": {str(k): k * parameters["x"] for k in (1, 2, 3)}}

    campaign = {
        "parameters": {"x": {"low": 0, "high": 4}},
        "targets": {"a": {"value": 3, "tolerance": 0.01}},
        "search": {"continuation": "none"},
    }
    campaign_id = play_the_caller(harness, campaign, row, 2)
    browser, path = browser_of("operator"), f"/campaigns/{campaign_id}/edit"
    upload = {"measured_upload": ("gauge.csv", b"day,flow\n1,3\n4,12\n")}
    refused = change(browser, path, {"measured_name": "flow"}, files=upload)
    assert 'no stored values of "flow" at every observed key' in refused.faults["measured_table"]
    assert "4,12" in refused.fields["measured_table"]
    for text, observed in [("1,3\n2,6", {"1": 3, "2": 6}), ("3,9\n2,6", {"2": 6, "3": 9})]:
        change(browser, path, {"measured_name": "flow", "measured_table": f"day,flow\n{text}\n"})
        assert definition(harness, campaign_id)["targets"]["flow"]["observed"] == observed
        for _ in range(2):  # before the estimates are computed again, and after
            for page in ("", "/fit", "/posterior", "/compare", "/runs", "/runs/1"):
                browser.open(f"/campaigns/{campaign_id}{page}")
            harness.decide()
    for marks, stored in [
        ("nse = 0.5, pbias = 9", {"nse": 0.5, "pbias": 9}),
        ("kge = 0", {"kge": 0}),
    ]:
        change(browser, path, {"series-0-accept": marks})
        assert definition(harness, campaign_id)["targets"]["flow"]["accept"] == stored


@pytest.mark.parametrize(
    ("action", "fields"),
    [("runs/1/exclude", {}), ("verify", {}), ("what-if", {"p0": "0", "p1": "0"})],
)
def test_no_click_runs_the_model_unasked(harness, finished, browser_of, action, fields):
    browser, before = browser_of("operator"), harness.result(finished)
    asking = browser.submit(f"/campaigns/{finished}/{action}", fields)
    assert "of model time" in asking.text and harness.result(finished) == before
    answer(browser, asking)
    assert harness.result(finished).state == "running"


def test_more_budget_is_priced_and_less_is_not(harness, toy, browser_of):
    browser, campaign_id = browser_of("operator"), harness.create(toy.campaign(max_batches=5))
    change(browser, path := f"/campaigns/{campaign_id}/budget", {"max_batches": "4"})
    asking = change(browser, path, {"max_batches": "10"})
    assert "up to 6 batches" in asking.text and harness.result(campaign_id).max_batches == 4
    answer(browser, asking)
    assert harness.result(campaign_id).max_batches == 10


def test_a_runs_files_are_shown_as_text(harness, finished, browser_of):
    folder = harness.service.campaign_folder(finished) / "run-1/a&b"
    folder.mkdir()
    (folder / "<i>.html").write_text("<script>x</script>" + "y" * 200_000)
    (folder / "data").write_bytes(bytes(range(256)))
    browser, base = browser_of("viewer"), f"/campaigns/{finished}/runs/1/files"

    def link(page, ending):
        return next(a["href"] for _, a in page.elements if a.get("href", "").endswith(ending))

    inner = browser.open(link(browser.open(base), "a%26b"))
    page = browser.open(link(inner, ".html"))
    assert "<script>x" not in page.response.text and "These are the first" in page.text
    assert len(browser.get(link(page, ".html")).content) == 200_018
    assert "not text" in browser.open(link(inner, "data")).text
    assert browser.get(base, params={"folder": ".."}).status_code == 422


def test_campaigns_are_searched_archived_and_deleted(harness, toy, browser_of):
    ids = [harness.create(toy.campaign() | {"name": name}) for name in ("north", "south")]
    browser, home = browser_of("admin"), f"/campaigns/{ids[0]}"

    def listed(query=""):
        return [name for name in ("north", "south") if name in browser.open(f"/{query}").text]

    change(browser, f"{home}/edit", {"tags": "wet & cold", "notes": "The <b>gauge</b> moved."})
    assert listed("?tag=wet+%26+cold") == listed("?search=GAUGE") == ["north"]
    assert "The <b>gauge</b> moved." in browser.open(home).text
    browser.submit(f"{home}/steer/pause")
    browser.submit(f"{home}/archive", {"archived": "yes"})
    assert (listed(), listed("?archived=1"), listed("?search=gauge")) == (
        ["south"],
        ["north"],
        ["north"],
    )
    assert "cannot be undone" in browser.submit(f"{home}/delete").text
    assert browser.get(home).status_code == 200
    browser.submit(f"{home}/delete", {"confirmed": "yes"})
    assert browser.get(home).status_code == 404


def test_measurements_between_the_models_keys_cost_no_second_run(harness, tmp_path, browser_of):
    script = f'echo >>"{tmp_path}/calls"; printf "t,y\\n0,0\\n2,%s\\n4,9\\n" "$0" >out.csv'
    campaign = {
        "model": {"command": ["sh", "-c", script, "{x}"], "output": "out.csv"},
        "parameters": {"x": {"low": 0, "high": 4}},
        "targets": {"y": {"observed": {"1": 1, "2": 2, "3": 5.5}, "key": "t"}},
        "search": {"max_batches": 1},
    }
    campaign["model"]["continuation"] = "none"
    campaign_id = harness.create(campaign)
    assert "interpolate" in harness.finish(campaign_id).error
    browser, path = browser_of("operator"), f"/campaigns/{campaign_id}/edit"
    change(browser, path, {"series-0-interpolate": "yes"})
    assert harness.finish(campaign_id).best.fit["y"].count == 3
    assert (tmp_path / "calls").read_text() == "\n"
    assert browser.open(path).fields["series-0-interpolate"] == "yes"


def test_a_prior_is_added_and_the_pages_say_that_the_answer_is_coming(
    harness, finished, browser_of
):
    browser, home = browser_of("operator"), f"/campaigns/{finished}"
    fields = {"parameter-0-prior": "mean = 2, sd = 0.5", "target-0-tolerance": "40"}
    answer(browser, change(browser, f"{home}/edit", fields), "pause")
    assert definition(harness, finished)["parameters"]["x"]["prior"] == {"mean": 2, "sd": 0.5}
    for page in (home, f"{home}/fit"):
        assert "being computed again" in browser.open(page).text
    harness.decide()
    assert "being computed again" not in browser.open(home).text
