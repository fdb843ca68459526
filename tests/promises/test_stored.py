"""What any release stored opens whole, and what it left in flight is finished."""

import json
import lzma
from collections import Counter

import pytest
from fastapi.testclient import TestClient

from calibrant import Calibration
from calibrant.dashboard.app import create_app_with_pages
from calibrant.service.campaigns import from_file
from calibrant.service.context import upgrade_database
from calibrant.settings import Settings
from calibrant.store.upgrade import revisions
from tests.promises.archives import API, FOLDER, everything_shown, unpack
from tests.support.harness import LENGTH, Harness, Toy


def lost_from(now, then, path=""):
    """Where `now` lacks or has changed something of `then`. It may have more fields."""
    if isinstance(then, dict) and isinstance(now, dict):
        pairs = [(key, now.get(key, "nothing"), value) for key, value in then.items()]
    elif isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        pairs = zip(range(len(then)), now, then, strict=True)
    else:
        return [] if now == then else [f"{path}: {now!r} was {then!r}"]
    return [lost for key, new, old in pairs for lost in lost_from(new, old, f"{path} {key}")]


def names(pattern):
    return sorted(path.name for path in FOLDER.glob(pattern))


@pytest.fixture(params=names("*.tar.xz"))
def opened(request, tmp_path):
    home = tmp_path / "an old home"
    postgres = request.getfixturevalue("postgres") if "postgres" in request.param else None
    if url := unpack(FOLDER / request.param, home, postgres):
        upgrade_database(Settings(home=home, database_url=url))
    shown = json.loads((home / "shown.json").read_text())
    with Harness(home, url, grace_seconds=0.2) as harness:
        http = TestClient(create_app_with_pages(harness.service, lambda: None))
        http.headers["Authorization"] = f"Bearer {shown['token']}"
        yield harness, http, shown["answers"]


def test_this_release_has_left_its_own_archives():
    spec = {"parameters": {"x": {"values": [0, 1]}}, "targets": {"y": {"value": 0, "tolerance": 1}}}
    own = {f"{revisions()[-1]}-{database}.tar.xz" for database in ("sqlite", "postgres")}
    own.add(f"calibration-{Calibration(spec).to_dict()['format']}.json.xz")
    assert own <= set(names("*")), "Run: python -m tests.promises.make_archives"


@pytest.mark.slow
def test_stored_campaigns_open_whole(opened):
    _, http, then = opened
    assert lost_from(everything_shown(http), then) == []
    for campaign in then["/campaigns"]["items"]:
        pages = ["", "/runs", "/events"] + ["/explanation", "/runs/1"] * bool(campaign["best"])
        for page in pages:
            assert http.get(f"/campaigns/{campaign['id']}{page}").status_code == 200
        path = f"{API}/campaigns/{campaign['id']}"
        assert campaign["name"] in http.get(f"{path}/exports/report.html").text
        if best := campaign["best"]:
            asked = {"parameters": best["parameters"]}
            assert http.post(f"{path}/predict", json=asked).json()["misfit"] >= 0


@pytest.mark.slow
def test_batches_that_were_in_flight_land_and_their_campaigns_finish(opened):
    harness, http, then = opened
    ids = {campaign["name"]: campaign["id"] for campaign in then["/campaigns"]["items"]}
    for name in ("lands meanwhile", "loses its node", "leased"):
        last = harness.batches(ids[name])[-1]
        assert last.state == "running" and last.iterations_done > 0
    lease = harness.batches(ids["leased"])[-1]
    (run,) = (run for run in harness.runs(ids["leased"]) if run.id == lease.run_id)
    rest = range(lease.first_iteration + lease.iterations_done, lease.last_iteration + 1)
    rows = {"rows": [Toy.row(run.parameters, n) for n in rest], "first_iteration": rest[0]}
    assert http.post(f"{API}/batches/{lease.id}/iterations", json=rows).json()["state"] == "landed"
    http.post(f"{API}/campaigns/{ids['leased']}/budget", json={"max_batches": 2})

    file = harness.service.home / "model/campaign.json"
    found = from_file.attach(harness.service, str(file), json.loads(file.read_text()))
    assert found == ids["from a file"] and harness.finish(found).batches == 2

    for name in ("failed", "paused"):
        http.post(f"{API}/campaigns/{ids[name]}/resume")
    for name, attempts in {"lands meanwhile": [1, 1, 1], "loses its node": [1, 2, 1]}.items():
        assert harness.finish(ids[name]).state == "finished"
        assert [len(batch.attempts) for batch in harness.batches(ids[name])] == attempts
    for name in ("lands meanwhile", "loses its node", "leased", "failed", "paused"):
        assert harness.finish(ids[name]).state == "finished"
        runs = harness.runs(ids[name])
        assert sum(run.iterations for run in runs) == harness.result(ids[name]).max_batches * LENGTH
        for run in runs:
            expected = {n: Toy.row(run.parameters, n) for n in range(1, run.iterations + 1)}
            assert harness.rows(ids[name], run.number) == expected
    seeds = {
        str(run.seed) for n in ("lands meanwhile", "loses its node") for run in harness.runs(ids[n])
    }
    ledger = (harness.service.home / "model/ledger").read_text().splitlines()
    computed = Counter(line for line in ledger if line.split()[0] in seeds)
    assert len(computed) == computed.total() == 6 * LENGTH

    http.post(f"{API}/campaigns/{ids['bundled']}/resume")
    harness.until(lambda: any(batch.iterations_done for batch in harness.batches(ids["bundled"])))
    http.post(f"{API}/campaigns/{ids['bundled']}/cancel")
    harness.until(lambda: all(each.state != "live" for each in harness.attempts(ids["bundled"])))


@pytest.mark.slow
def test_stored_campaigns_can_be_found_and_edited(opened):
    harness, http, then = opened
    names = {"finished", "edited"} & {each["name"] for each in then["/campaigns"]["items"]}
    for name in names:
        (campaign,) = http.get(f"{API}/campaigns", params={"name": name}).json()["items"]
        targets = {"down": None, "fall": {"value": 4, "tolerance": 1, "column": "down"}}
        path = f"{API}/campaigns/{campaign['id']}"
        assert http.patch(f"{path}?pause=true", json={"targets": targets}).status_code == 200
        run = harness.runs(campaign["id"])[0]
        assert harness.rows(campaign["id"])[1]["fall"] == Toy.row(run.parameters, 1)["down"]


@pytest.mark.parametrize("name", names("calibration-*"))
def test_a_saved_calibration_opens_whole_and_carries_on(name):
    then = json.loads(lzma.decompress((FOLDER / name).read_bytes()))
    calibration = Calibration.from_dict(then["saved"])
    facts = {key: then["saved"][key] for key in ("spec", "batches", "earlier", "set_aside")}
    assert lost_from(calibration.to_dict(), facts) == []
    assert calibration.verifications()[0].agrees and len(calibration.in_flight) == 1
    while calibration.in_flight or not calibration.stop_reason:
        batch = (calibration.in_flight or [calibration.ask()])[0]
        calibration.tell(batch, Toy.rows_of(batch))
    assert calibration.stop_reason == "calibrated"
    assert calibration.best().parameters == {"x": 3, "y": 1}
    assert Calibration(then["saved"]["spec"], then["earlier"]).best() is not None
