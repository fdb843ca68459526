"""Adds this release's synthetic campaigns to `stored/`. An archive is never replaced.

    python -m tests.promises.make_archives

Run it for each release that changes the schema, or the format of `Calibration.to_dict()`.
"""

import json
import lzma
import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path
from sqlite3 import connect
from unittest.mock import patch

from fastapi.testclient import TestClient

from calibrant import Calibration
from calibrant.api.app import create_app
from calibrant.service.admin import models, tokens, webhooks
from calibrant.service.batches import leases
from calibrant.service.campaigns import edits, from_file, lifecycle, manual_runs, patches
from calibrant.service.queries import answers
from calibrant.store.queries import get_campaign
from calibrant.store.upgrade import revisions
from tests.promises.archives import DUMP, FOLDER, everything_shown, pack
from tests.support import servers
from tests.support.harness import LENGTH, Harness, Toy, has_ended
from tests.support.servers import wait_for

_NAMED_HOME = "/var/lib/calibrant"  # in place of the temporary folder


def portable(toy, **search):
    """The model lies in the home, and is found from the run's folder wherever that is unpacked."""
    campaign, there = toy.campaign(**search), "../../../model"
    command = ["sh", f"{there}/toy_model.sh", "{x}", "{y}", "checkpoint", "counter"]
    return campaign | {"model": {"command": command, "output": "out.csv", "continuation": "resume"}}


def register(harness, toy):
    harness.add_site("cluster", capacity=4, setup=["module load gcc"], slurm={"time": "14:00:00"})
    harness.add_site("far", host="node.example.invalid", folder="/scratch/calibrant")
    models.put_model(harness.service, "toy", portable(toy))
    with patch("secrets.token_bytes", bytes):  # secrets of zeros, which guard nothing
        webhooks.add_webhook(harness.service, "https://hooks.example.invalid/", ["cancelled"])
        return tokens.create_token(harness.service, "archive", "admin").token


def ended(harness):
    """One with all that can happen to a campaign, one under `paper`, and one that was cancelled."""
    service, first = harness.service, harness.create({"name": "finished", "model": "toy"})
    harness.finish(first)
    manual_runs.request_verification(service, first, 1, key="a key")
    manual_runs.set_aside(service, first, "2")
    harness.finish(first)
    search = {"policy": "paper", "max_batches": 2}
    harness.finish(harness.create({"name": "paper", "model": "toy", "search": search}))
    lifecycle.cancel(service, harness.create({"name": "cancelled", "model": "toy"}))
    webhooks.record_try(service, webhooks.next_request(service, set()), None)
    harness.messages.clear()
    return first


def edited(harness):
    """Its bounds leave out a run, and one of its targets is now among its other outputs."""
    campaign_id = harness.create({"name": "edited", "model": "toy", "search": {"max_batches": 2}})
    harness.finish(campaign_id)
    changes = {"targets": {"down": None}, "parameters": {"x": {"low": 3}}}
    patches.patch(harness.service, campaign_id, changes | {"tags": ["kept"], "notes": "A note."})
    harness.finish(campaign_id)
    shutil.rmtree(harness.service.campaign_folder(campaign_id))


def with_every_finding(harness, toy):
    """An idle parameter, a ridge, and targets out of reach: their explanations are stored too."""
    campaign = {key: value for key, value in portable(toy).items() if key != "model"}
    loose = {name: {"low": 0, "high": 4} for name in ("x", "y", "z")}
    cases = {
        "idle": (16, lambda p: p),
        "ridge": (16, lambda p: p | {"x": (p["x"] + p["z"]) / 2}),
        "out of reach": (30, lambda p: p),
    }
    for name, (aim, effective) in cases.items():
        targets = campaign["targets"] | {"up": {"value": aim, "tolerance": 0.5}}
        own = {"name": name, "parameters": loose, "targets": targets}
        campaign_id = harness.create(
            campaign | own | {"search": campaign["search"] | {"max_batches": 20}}
        )
        harness.decide()
        while harness.result(campaign_id).ended_at is None:
            lease = leases.ask(harness.service, campaign_id)
            numbers = range(lease.first_iteration, lease.last_iteration + 1)
            rows = [toy.row(effective(lease.parameters), n) for n in numbers]
            leases.tell(harness.service, lease.id, rows)
            harness.decide()


def stopped(harness, toy):
    """One whose model crashed, one paused with a batch waiting, and two paused at the start."""
    toy.hook("echo 'No licence.' >&2; exit 3")
    harness.finish(harness.create(portable(toy) | {"name": "failed"}))
    (toy.folder / "hook").unlink()
    paused = harness.create(portable(toy) | {"name": "paused"})
    harness.decide()
    lifecycle.pause(harness.service, paused)
    lifecycle.pause(harness.service, harness.create({"name": "bundled", "model": "fleet"}))
    file = toy.file(campaign := portable(toy, max_batches=1) | {"name": "from a file"})
    lifecycle.pause(harness.service, own := from_file.attach(harness.service, str(file), campaign))
    edits.set_budget(harness.service, own, {"max_batches": 2})
    with harness.service.database.writing() as session:
        get_campaign(session, own).source = f"{_NAMED_HOME}/model/{file.name}"


def leased(harness, toy, earlier):
    """A caller holds its second batch, and has sent a part of it."""
    campaign = {key: value for key, value in portable(toy).items() if key != "model"}
    start = {"campaign": earlier, "model_changed": True}
    campaign_id = harness.create(campaign | {"name": "leased", "start_from": start})
    for count in (LENGTH, 5):
        harness.decide()
        lease = leases.ask(harness.service, campaign_id)
        numbers = range(lease.first_iteration, lease.first_iteration + count)
        leases.tell(harness.service, lease.id, [toy.row(lease.parameters, n) for n in numbers])


def in_flight(harness, toy):
    """Of two batches, of which a poll has stored a part, one dies and one ends unseen."""
    names = ("loses its node", "lands meanwhile")
    ids = [harness.create(portable(toy, seed=len(n), max_batches=1) | {"name": n}) for n in names]
    for campaign_id in ids:
        harness.finish(campaign_id)
    toy.hold_before(9)
    groups = []
    for campaign_id in ids:
        edits.set_budget(harness.service, campaign_id, {"max_batches": 3})
        harness.until(lambda each=campaign_id: harness.batches(each)[-1].iterations_done == 8)
        groups.append(os.getpgid(wait_for(toy.held)))
        os.killpg(groups[-1], signal.SIGSTOP)
        (toy.folder / "held").unlink()
    os.killpg(groups[0], signal.SIGKILL)
    toy.release()
    os.killpg(groups[1], signal.SIGCONT)
    wait_for(lambda: all(map(has_ended, groups)))


def make_home(home, url):
    home.mkdir()
    with Toy(home / "model") as toy, Harness(home, url) as harness:
        token = register(harness, toy)
        leased(harness, toy, ended(harness))
        edited(harness)
        with_every_finding(harness, toy)
        stopped(harness, toy)
        in_flight(harness, toy)
        http = TestClient(create_app(harness.service, lambda: None))
        http.headers["Authorization"] = f"Bearer {token}"
        for campaign in http.get("/api/v1/campaigns").json()["items"]:
            answers.explain_now(harness.service, campaign["id"])
        harness.stop()
        shown = {"token": token, "answers": everything_shown(http)}
    (home / "shown.json").write_text(json.dumps(shown))
    for script in home.glob("campaigns/*/attempts/*/*.sh"):
        script.write_text(script.read_text().replace(str(home), _NAMED_HOME))


def make_archive(name, postgres=None):
    if (FOLDER / f"{name}.tar.xz").exists():
        return
    with tempfile.TemporaryDirectory() as folder, patch("socket.gethostname", lambda: "node-1"):
        home, url = Path(folder, "home"), postgres and postgres.new_database()
        make_home(home, url)
        if postgres:
            dump = ["--dbname", url, "--file", home / DUMP, "--no-owner"]
            subprocess.run([postgres.programs / "pg_dump", *dump], check=True)
        else:
            shutil.rmtree(home / "state.db.locks")
            with closing(connect(home / "state.db")) as connection:
                connection.execute("VACUUM")
        pack(home, name)


def save_calibration():
    """With earlier work, a crash, a run set aside, a verification and a batch in flight."""
    with tempfile.TemporaryDirectory() as folder, Toy(Path(folder, "model")) as toy:
        spec = {key: value for key, value in toy.campaign(max_batches=20).items() if key != "model"}
    spec["targets"]["up"]["value"] = 16
    before = Calibration(spec)
    before.tell(batch := before.ask(), Toy.rows_of(batch))
    calibration = Calibration(spec, earlier := before.as_earlier(model_changed=True))
    for _ in range(3):
        calibration.tell(batch := calibration.ask(), Toy.rows_of(batch))
    calibration.fail(calibration.ask({"x": 0, "y": 4}), "It crashed.")
    calibration.tell(batch := calibration.ask({"x": 0, "y": 0}), Toy.rows_of(batch))
    calibration.set_aside(batch.run_id)
    calibration.tell(batch := calibration.verify(1), Toy.rows_of(batch))
    calibration.ask()
    saved = calibration.to_dict()
    if not (path := FOLDER / f"calibration-{saved['format']}.json.xz").exists():
        path.write_bytes(lzma.compress(json.dumps({"saved": saved, "earlier": earlier}).encode()))


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    save_calibration()
    make_archive(f"{revisions()[-1]}-sqlite")
    with servers.postgres() as server:
        make_archive(f"{revisions()[-1]}-postgres", server)
