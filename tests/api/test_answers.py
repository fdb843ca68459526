"""Explanations, questions to a belief, exports and earlier work, for a stored campaign."""

import csv
import io
import json
import zipfile

import pytest

from calibrant import Calibration, Conflict, NotFound
from calibrant.errors import InvalidInput
from calibrant.report.exports import EXPORTS
from calibrant.service.campaigns import from_file
from tests.api.calls import API, CAMPAIGNS, drive, problem
from tests.support import linear_model
from tests.support.harness import LENGTH


@pytest.fixture
def operator(client_as):
    return client_as("operator")


@pytest.fixture
def path(harness, operator):
    path = operator.post(CAMPAIGNS, json=linear_model.campaign("kg", max_batches=3)).headers[
        "Location"
    ]
    drive(harness, operator, path)
    return path


def test_the_explanation_and_predictions_agree_with_the_stored_answer(
    harness, operator, path, monkeypatch
):
    assert operator.get(f"{path}/explanation").status_code == 202
    monkeypatch.setattr(
        "calibrant.engine.emulator.sampler._Chains", None
    )  # nothing may sample again
    harness.explains = True
    harness.decide()
    best, explained = operator.get(path).json()["best"], operator.get(f"{path}/explanation").json()
    predicted = operator.post(f"{path}/predict", json={"parameters": best["parameters"]}).json()
    assert explained["current"] and explained["answer"]["parameters"] == best["parameters"]
    assert predicted["misfit"] == pytest.approx(best["misfit"]) == explained["answer"]["misfit"]
    wrong = operator.post(f"{path}/predict", json={"parameters": {"speed": 99, "staff": 2}})
    assert "between 0 and 10, and 99 does not" in problem(wrong, 422)
    assert "Budget spent" in operator.get(f"{path}/exports/report.html").text
    assert (
        operator.get(f"{path}/decisions/2").json()["maps"]
        != operator.get(f"{path}/belief").json()["maps"]
        != []
    )
    assert operator.get(f"{path}/runs/1").json()["curves"].keys() == {"wait", "cost"}


def test_a_horizon_is_set_and_removed_on_a_finished_campaign(operator, path):
    result = operator.post(f"{path}/budget", json={"horizon": 80}).json()
    assert (result["horizon"], result["state"], result["outdated"]) == (80, "running", True)
    assert "search.burn_in" in problem(operator.post(f"{path}/budget", json={"horizon": 3}), 422)
    assert operator.post(f"{path}/budget", json={"horizon": None}).json()["horizon"] is None


def test_input_files_are_written_for_a_run_to_the_horizon(harness, toy, operator):
    campaign = toy.campaign(max_batches=1, horizon=77)
    campaign["model"]["command"].append("until={last_iteration}")
    harness.finish(campaign_id := harness.create(campaign))
    packed = operator.get(f"{CAMPAIGNS}/{campaign_id}/exports/inputs.zip").content
    assert b"until=77" in zipfile.ZipFile(io.BytesIO(packed)).read("command.txt")


def test_before_any_batch_there_is_nothing_to_explain(operator):
    path = operator.post(CAMPAIGNS, json=linear_model.campaign("kg")).headers["Location"]
    assert "no answer" in problem(operator.get(f"{path}/explanation"), 409)
    assert "no answer" in problem(operator.post(f"{path}/verifications"), 409)
    assert "no answer" in problem(operator.get(f"{path}/exports/parameters.csv"), 409)
    assert operator.get(f"{path}/exports/report.html").status_code == 200


@pytest.mark.parametrize(
    ("route", "body", "other"),
    [
        ("runs", *({"parameters": {"speed": 7, "staff": staff}} for staff in (12, 8))),
        ("verifications", {"batches": 1}, {"batches": 2}),
    ],
)
def test_a_run_is_asked_for_once_for_each_key(harness, operator, path, route, body, other):
    def post(sent, key):
        return operator.post(f"{path}/{route}", json=sent, headers={"Idempotency-Key": key})

    assert [post(body, "a").status_code for _ in range(2)] == [202, 202]
    assert drive(harness, operator, path)["batches"] == 4
    assert post(body, "a").json()["state"] == "finished"
    assert "Use a new key" in problem(post(other, "a"), 422)
    post(body, "b")
    assert drive(harness, operator, path)["batches"] == 5
    post(body, "c")
    operator.post(f"{path}/cancel")
    assert (post(body, "c").status_code, post(body, "d").status_code) == (202, 409)


def test_a_run_of_ones_own_and_a_verification_go_beyond_the_budget(harness, operator, path):
    answer, own = operator.get(path).json()["best"]["parameters"], {"speed": 7, "staff": 12}
    assert operator.post(f"{path}/verifications", json={"batches": 2}).status_code == 202
    assert operator.post(f"{path}/runs", json={"parameters": own}).status_code == 202
    result = drive(harness, operator, path)
    *earlier, verifying, requested = operator.get(f"{path}/runs").json()["items"]
    assert (result["state"], result["batches"], requested["parameters"]) == ("finished", 6, own)
    assert [verifying["purpose"], requested["purpose"]] == ["verification", "requested"]
    (check,) = operator.get(f"{path}/verifications").json()["items"]
    assert (check["parameters"], check["state"], check["iterations"]) == (answer, "landed", 50)
    assert check["seed"] not in [run["seed"] for run in earlier]
    truth = linear_model.true_limits(answer)["wait"]
    assert check["metrics"]["wait"]["observed"] == pytest.approx(truth, abs=2)


def test_a_run_that_is_set_aside_leaves_the_belief_and_comes_back(harness, operator, path):
    def believed_runs(verb):
        operator.post(f"{path}/runs/1/{verb}")
        assert drive(harness, operator, path)["state"] == "finished"
        return [run["run_number"] for run in operator.get(f"{path}/belief").json()["runs"]]

    assert 1 not in believed_runs("set-aside")
    assert len(operator.get(f"{path}/runs/1").json()["rows"]) >= 25
    assert 1 in believed_runs("bring-back")
    assert "no run" in problem(operator.post(f"{path}/runs/99/set-aside"), 404)


def test_a_campaign_that_starts_from_another_has_an_answer_at_once_and_leaves_it_alone(
    harness, operator, path
):
    def snapshot():
        return [operator.get(path + part).json() for part in ("", "/runs", "/events", "/belief")]

    before, campaign = snapshot(), linear_model.campaign("kg")
    campaign["start_from"] = {"campaign": before[0]["id"], "model_changed": False}
    campaign["targets"]["wait"]["tolerance"] = 6
    later = drive(harness, operator, operator.post(CAMPAIGNS, json=campaign).headers["Location"], 0)
    assert later["batches"] == 0 and later["best"]["metrics"]["wait"]["tolerance"] == 6
    campaign["parameters"]["pace"] = campaign["parameters"].pop("speed")
    assert 'lacks the parameter "pace"' in problem(operator.post(CAMPAIGNS, json=campaign), 422)
    del campaign["start_from"]["model_changed"]
    assert "Give false if" in problem(operator.post(CAMPAIGNS, json=campaign), 422)
    assert snapshot() == before


def test_earlier_work_is_named_as_a_command_would_name_it(any_harness, toy):
    def started_from(**start):
        return any_harness.create(toy.campaign() | {"start_from": start | {"model_changed": False}})

    any_harness.finish(
        first := any_harness.create(toy.campaign(max_batches=1) | {"name": "spring"})
    )
    for key in ("spring", first[:6]):
        later = started_from(campaign=key)
        any_harness.decide()
        assert any_harness.result(later).best is not None
    with pytest.raises(InvalidInput, match='there is no campaign "autumn"'):
        started_from(campaign="autumn")
    with pytest.raises(InvalidInput, match=r"names no earlier work\. Give campaign or runs"):
        started_from()
    run = {"parameters": {"x": 2, "y": 2}, "rows": list(toy.rows().values())}
    later = started_from(runs=[run, run | {"source": "twin"}, run | {"rows": run["rows"][:1]}])
    (warning,) = any_harness.messages_of(later, "warning")
    assert "2 of the 3 earlier runs" in warning and "twin" in warning and "run 3" in warning


def test_a_file_starts_from_logs_made_by_hand_and_from_its_own_last_campaign(harness, toy):
    campaign, logs = toy.campaign(max_batches=1), []
    campaign["targets"]["up"] |= {"value": 16, "column": "Up"}
    for x, y in ((1, 3), (3, 1), (4, 4), (0, 0)):
        rows = (
            f"{n};{row['up']};{row['down']}\n" for n, row in toy.rows({"x": x, "y": y}, 57).items()
        )
        (file := toy.folder / f"log-{x}.csv").write_text(
            "step;up;down\n" + "".join(rows).replace(".", ",")
        )
        logs.append({"file": str(file), "parameters": {"x": x, "y": y}})
    for start in ({"logs": logs}, {"campaign": "f"}):
        campaign["start_from"] = start | {"model_changed": False}
        result = harness.finish(from_file.attach(harness.service, "f", campaign, new=True))
        assert (result.stop_reason, result.batches, result.best.parameters) == (
            "calibrated",
            0,
            {"x": 3, "y": 1},
        )
    file.write_text("step,up\n1,2\n2,3\n")
    campaign["start_from"] = {"logs": logs, "model_changed": True}
    with pytest.raises(
        InvalidInput, match=r'log-0.csv has no numbers for "down" \(it has: step, up'
    ):
        from_file.attach(harness.service, "f", campaign, new=True)
    assert toy.ledger() == []


def test_exports_hold_what_is_stored_and_the_models_own_input_files(harness, toy, operator):
    (toy.folder / "deck.in").write_text("x is {x:.1f}")
    campaign = toy.campaign(max_batches=1)
    campaign["model"]["templates"] = {"deck": "deck.in"}
    campaign["targets"]['=cmd();@A1 "x"'] = campaign["targets"].pop("down") | {"column": "down"}
    best = harness.finish(campaign_id := harness.create(campaign)).best.parameters

    def export(name):
        return operator.get(f"{API}/campaigns/{campaign_id}/exports/{name}")

    header, *rows = csv.reader(io.StringIO(export("iterations.csv").text))
    assert header == ["run", "iteration", "up", "'=cmd();'@A1 \"x\""]
    assert (len(rows), float(rows[-1][2])) == (LENGTH, toy.rows()[LENGTH]["up"])
    assert export("parameters.json").json() == best
    assert export("parameters.csv").text.split() == [
        "parameter,value",
        f"x,{best['x']}",
        f"y,{best['y']}",
    ]
    assert export("runs.json").json()[0].items() >= {"run": 1, "x": 2, "iterations": LENGTH}.items()
    assert (
        zipfile.ZipFile(io.BytesIO(export("inputs.zip").content)).read("deck")
        == f"x is {best['x']}.0".encode()
    )
    assert 'Did you mean "runs.csv"' in problem(export("run.csv"), 404)


def test_the_library_exports_the_same_tables_as_a_stored_campaign(harness, operator):
    spec = linear_model.campaign("kg", max_batches=1)
    library, own = Calibration(spec), {"speed": 7, "staff": 12}
    path = operator.post(CAMPAIGNS, json=spec).headers["Location"]
    with pytest.raises(Conflict, match="no answer yet"):
        library.export("parameters.csv")

    def run_in_both(batch):
        rows = [linear_model.true_limits(batch.parameters)] * (batch.iterations - 1)
        rows.append({"wait": None, "cost": 1.5})
        library.tell(batch, rows)
        harness.decide()
        lease = operator.post(f"{path}/ask").json()["id"]
        operator.post(f"{API}/batches/{lease}/iterations", json={"rows": rows})
        harness.decide()

    run_in_both(library.ask())
    operator.post(f"{path}/verifications", json={"batches": 1})
    run_in_both(library.verify(1))
    operator.post(f"{path}/runs", json={"parameters": own})
    run_in_both(library.ask(own))
    operator.post(f"{path}/runs/2/set-aside")
    library.set_aside(2)
    harness.decide()
    for name in (name for name in EXPORTS if name.startswith(("parameters", "runs", "iterations"))):
        assert library.export(name) == operator.get(f"{path}/exports/{name}").content
    assert b",verification,landed,true," in library.export("runs.csv")
    runs = json.loads(library.export("runs.json"))
    assert [run["purpose"] for run in runs] == ["search", "verification", "requested"]
    assert b"<i>excluded</i>" in library.export("report.html")
    with pytest.raises(NotFound, match=r'Did you mean "runs.csv"'):
        library.export("run.csv")
