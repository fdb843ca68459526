"""Editing, labelling, finding and deleting campaigns, and a run's files, over HTTP."""

import io
import os
from dataclasses import replace

import pytest
from fastapi.testclient import TestClient

from calibrant.api.app import create_app
from calibrant.client import Client
from calibrant.errors import Conflict, NotFound
from calibrant.service.admin.tokens import create_token
from calibrant.service.campaigns import deletion
from calibrant.service.queries import run_files
from tests.api.calls import CAMPAIGNS, drive, problem
from tests.support import linear_model
from tests.support.harness import LENGTH
from tests.support.servers import web_server


@pytest.fixture
def finished(harness, toy):
    """With budget to spare."""
    campaign = toy.campaign(max_batches=9)
    campaign["targets"] = {"up": {"value": 14, "tolerance": 50}}
    campaign_id = harness.create(campaign)
    assert harness.finish(campaign_id).stop_reason == "calibrated"
    return campaign_id


def test_a_patch_changes_only_what_it_names(harness, client_as):
    client = client_as("operator")
    made = client.post(CAMPAIGNS, json=linear_model.campaign("kg", max_batches=2)).json()
    drive(harness, client, path := f"{CAMPAIGNS}/{made['id']}")
    assert client.patch(path, json={"targets": {"wait": {"tolerance": 8}}}).status_code == 200
    metrics = drive(harness, client, path)["best"]["metrics"]
    assert [(m["target"], m["tolerance"]) for m in metrics.values()] == [(52, 8), (0.031, 0.005)]
    (event,) = (e for e in client.get(f"{path}/events").json()["items"] if e["kind"] == "edited")
    assert event["message"] == "Edited: targets.wait.tolerance was 4 and is now 8."
    assert event["actor"] == "operator"
    assert "admin role" in problem(client.patch(path, json={"model": {"command": ["x"]}}), 403)
    assert client.patch(path, json=client.get(f"{path}/definition").json()).status_code == 200
    for body in ([], {"targets": 3}, {"search": None, "parameters": {"speed": 1}}, {"tags": "a"}):
        problem(client.patch(path, json=body), 422)


def test_a_preview_gives_the_cost_and_changes_nothing(harness, client_as, finished):
    client, path, before = (
        client_as("operator"),
        f"{CAMPAIGNS}/{finished}",
        harness.result(finished),
    )
    left = 9 - before.batches
    costs = [
        ({"exclude": 1}, left),
        ({"include": 1}, 0),
        ({"edit": {"name": "new", "tags": ["a"]}}, 0),
        ({"edit": {"search": {"max_batches": 20}}}, 0),
        ({"edit": {"targets": {"up": {"tolerance": 1}}}}, left),
        ({"verify": {"batches": 30}}, 30),
        ({"run": {"parameters": {"x": 0, "y": 0}}}, left),
    ]
    for change, batches in costs:
        assert client.post(f"{path}/preview", json=change).json()["batches"] == batches, change
    preview = client.post(f"{path}/preview", json={"exclude": 1}).json()
    assert preview["changes"] == ["Run 1 was excluded."] and preview["seconds"] is not None
    problem(client.post(f"{path}/preview", json={"exclude": 99}), 404)
    problem(client.post(f"{path}/preview", json={}), 422)
    assert harness.result(finished) == before

    assert client.post(f"{path}/runs/1/exclude?pause=true").json()["state"] == "paused"
    harness.until(lambda: harness.result(finished).decisions > before.decisions)
    assert harness.runs(finished)[0].set_aside and len(harness.batches(finished)) == before.batches
    assert client.post(f"{path}/runs/1/include").status_code == 200
    assert not harness.runs(finished)[0].set_aside


def test_campaigns_are_found_by_their_labels(any_harness):
    token = create_token(any_harness.service, "me", "operator").token
    with (
        web_server(create_app(any_harness.service, lambda: None)) as url,
        Client(url, token) as client,
    ):

        def found(**only):
            return [each.name for each in client.campaigns(**only)]

        names = ("Øst", "Øst 2", "100%")
        ids = [client.submit(linear_model.campaign("kg") | {"name": n}).id for n in names]
        client.edit(ids[0], {"tags": ["Wet year", "wet YEAR", "b"], "notes": "Gauge\0 moved."})
        assert client.edit(ids[1], {"tags": ["b"]}).tags == ["b"]
        assert client.campaign(ids[0]).tags == ["Wet year", "b"]
        assert found(name="øST") == found(tags=["b", "wet year"]) == ["Øst"]
        assert found(search="moved øs") == found(search=ids[0][:8]) == ["Øst"]
        assert found(tags=["b"]) == ["Øst", "Øst 2"] and found(tags=["wet"]) == []
        assert found(search="%") == ["100%"] and found(model="fleet") == []
        with pytest.raises(Conflict, match="Pause or cancel it first"):
            client.edit(ids[2], {"archived": True})
        client.pause(ids[2])
        client.edit(ids[2], {"archived": True, "name": "old"})
        assert (found(), found(archived=True)) == (["Øst", "Øst 2"], ["old"])
        assert found(name="old", archived=None) == ["old"]
        assert not client.resume(ids[2]).archived


def test_an_unknown_query_parameter_is_named_in_a_header(client_as):
    client = client_as("viewer")
    assert "warning" not in client.get(f"{CAMPAIGNS}?name=a&tag=b&limit=1&cursor=0").headers
    response = client.get(f"{CAMPAIGNS}?nmae=a&x%0D%0A%22=")
    assert response.status_code == 200
    assert "ignored: nmae, x%0D%0A%22. This route takes: state," in response.headers["warning"]
    assert (
        "ignored: full. This route takes none"
        in client.get(f"{CAMPAIGNS}/1?full").headers["warning"]
    )


def test_deleting_removes_its_rows_and_its_folders_and_nothing_else(any_harness, toy):
    harness = any_harness
    kept, gone = (harness.create(toy.campaign(max_batches=1)) for _ in range(2))
    with pytest.raises(Conflict, match="Cancel it before"):
        deletion.delete_campaign(harness.service, gone)
    assert [harness.finish(each).batches for each in (kept, gone)] == [1, 1]
    http = TestClient(create_app(harness.service, lambda: None))
    for role, status in [("operator", 403), ("admin", 204)]:
        http.headers["Authorization"] = f"Bearer {create_token(harness.service, role, role).token}"
        assert http.delete(f"{CAMPAIGNS}/{gone}").status_code == status
    problem(http.get(f"{CAMPAIGNS}/{gone}"), 404)
    harness.until(lambda: not deletion.folders_to_remove(harness.service, "local"))
    assert [harness.service.campaign_folder(each).exists() for each in (kept, gone)] == [
        True,
        False,
    ]
    assert len(harness.rows(kept)) == LENGTH


def test_a_runs_files_are_served_only_from_its_folder(harness, client_as, finished, tmp_path):
    folder = harness.service.campaign_folder(finished) / "run-1"
    (private := tmp_path / "private").mkdir()
    (private / "notes").write_text("not the run's")
    (folder / "sub dir").mkdir()
    (folder / "sub dir/é#.html").write_text("<b>")
    links = {"own": "sub dir/é#.html", "out": private, "next": "../attempts", "loop": "loop"}
    for name, target in links.items():
        (folder / name).symlink_to(target)
    os.mkfifo(folder / "pipe")
    client, path = client_as("viewer"), f"{CAMPAIGNS}/{finished}/runs/1/files"
    kinds = {each["name"]: each["kind"] for each in client.get(path).json()["items"]}
    assert kinds == {
        "checkpoint": "file",
        "out.csv": "file",
        "own": "file",
        "sub dir": "folder",
    } | {
        "out": "link",
        "next": "link",
        "loop": "other",
        "pipe": "other",
    }
    own = client.get(f"{path}/own")
    assert (own.text, own.headers["content-type"]) == ("<b>", "application/octet-stream")
    refused = {"out/notes": 404, "loop": 404, "none": 404, "out.csv/x": 404, "pipe": 422}
    refused |= {"..%2Frun-1%2Fout.csv": 422, f"{private}/notes": 422, "a%00": 422, "sub dir": 422}
    for name, status in refused.items():
        problem(client.get(f"{path}/{name}"), status)
    for name, status in {"out": 404, "next": 404, "..": 422, "out.csv": 422}.items():
        problem(client.get(path, params={"folder": name}), status)


def test_the_client_lists_and_downloads_files(harness, app, finished, monkeypatch):
    monkeypatch.setattr(run_files, "MOST_ENTRIES", 2)
    folder = harness.service.campaign_folder(finished) / "run-1/a b"
    folder.mkdir()
    for name in "abcd%":
        (folder / name).write_bytes(name.encode() * 300_000)
    token, file = create_token(harness.service, "me", "viewer").token, io.BytesIO()
    with web_server(app) as url, Client(url, token) as client:
        listed = client.run_files(finished, 1, "a b").items
        assert [(each.name, each.size) for each in listed] == [(n, 300_000) for n in "%abcd"]
        client.download(finished, 1, listed[0].path, file)
        assert file.getvalue() == b"%" * 300_000
        with pytest.raises(NotFound, match='no file "e"'):
            client.download(finished, 1, "e", file)
        assert [each.name for each in client.outputs(finished)] == ["down"]
        assert next(client.run_outputs(finished, 1)).metrics["down"] > 0


def test_a_server_with_another_home_says_where_the_files_are(harness, finished):
    elsewhere = replace(harness.service, location=replace(harness.service.location, home="other"))
    listed = run_files.listing(elsewhere, finished, "1")
    assert listed.items == [] and f"are in campaigns/{finished}/run-1" in listed.note
    with pytest.raises(Conflict, match="cannot fetch"):
        run_files.open_file(elsewhere, finished, "1", "out.csv")


@pytest.mark.slow
def test_on_a_host_only_the_copies_are_served_and_deleting_reaches_it(
    harness, toy, over_ssh, tmp_path
):
    campaign_id = harness.create(toy.campaign(max_batches=1), harness.add_site(**over_ssh))
    harness.finish(campaign_id)
    listed, there = run_files.listing(harness.service, campaign_id, "1"), tmp_path / "far 'away'"
    assert [each.name for each in listed.items] == ["out.csv"]
    with pytest.raises(NotFound, match=f"They are in node:{there}/campaigns/{campaign_id}/run-1"):
        run_files.open_file(harness.service, campaign_id, "1", "checkpoint")
    deletion.delete_campaign(harness.service, campaign_id)
    harness.until(lambda: not deletion.folders_to_remove(harness.service, "site"))
    assert not (there / "campaigns" / campaign_id).exists()
