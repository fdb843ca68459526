"""One round: a new service, its campaigns, its faults and the verdict."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path

from tests.benchmarks.service.chaos import faults
from tests.benchmarks.service.chaos.campaigns import Operator
from tests.benchmarks.service.chaos.judge import Finding, Stored, errors_in, judge
from tests.benchmarks.service.chaos.world import SETTINGS, World
from tests.support.clusters import program
from tests.support.servers import wait_for

_PATIENCE_SECONDS = 4 * SETTINGS["grace_seconds"]
# Name look-ups fail with no address but 127.0.0.1. The shell stays, to reap orphans.
_INIT = '"$0" link set lo up && "$0" addr add 127.0.0.2/8 dev lo && "$@"; exit $?'


def play(**options):
    """In namespaces of its own, so that no process, mount or port outlives it or meets another's.

    One that `is_small` has one short campaign of each kind on the local site, and only kills
    models. The folder of a round that has findings is kept.
    """
    folder = Path(tempfile.mkdtemp(prefix="chaos-"))
    folder.chmod(0o755)
    apart = ["setpriv", "--pdeathsig=KILL", "unshare", "--kill-child"]  # it ends with this process
    apart += ["--mount-proc", "--pid", "--net", "--ipc"]
    own = [sys.executable, "-m", __name__, str(folder), json.dumps(options)]
    with (folder / "rig-log").open("w") as log:
        subprocess.run(
            [*apart, "sh", "-c", _INIT, program("ip"), *own],
            env=os.environ | {"TMPDIR": str(folder), "OPENBLAS_NUM_THREADS": "1"},
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        report = json.loads((folder / "report.json").read_text())
    except FileNotFoundError:
        broken = Finding("broken round", (folder / "rig-log").read_text()[-2000:])
        report = {"faults": {}, "totals": {}, "findings": [broken]}
    report["findings"] = [Finding(*each) for each in report["findings"]]
    if not report["findings"]:
        shutil.rmtree(folder)
    return report | {"folder": folder}


def _play(world, seed, count, pause, is_small):
    operator = Operator(world, seed, is_small)
    with (world.folder / "faults").open("w") as diary:
        striker = faults.Striker(world, diary)
        plan = faults.plan(seed, count, pause, ["kill_model"] if is_small else faults.FAULTS)
        (striking := threading.Thread(target=striker.strike_all, args=[plan])).start()
        try:
            operator.work(striking.is_alive, _PATIENCE_SECONDS)
        finally:
            striker.given_up.set()
            striking.join()
    stored = [Stored.read(world.client, each) for each in operator.ids]
    findings = list(_findings(world, operator, striker, stored))
    if striker.done.total() < count:
        findings.append(Finding("broken round", f"only {striker.done.total()} faults were struck"))
    if findings:
        _keep_evidence(world, stored)
    return {"faults": striker.done, "totals": _totals(world, stored), "findings": findings}


def _findings(world, operator, striker, stored):
    calls = world.ledger.calls()
    for number, campaign in enumerate(stored):
        own = [call for call in calls if call.campaign == number]
        yield from judge(campaign, own, striker.struck, striker.full_at)
    for result in world.client.campaigns():
        if result.id not in operator.ids:
            yield Finding("run twice", f"{result.name} was created twice")
    with suppress(AssertionError):  # a scheduler takes a moment to clear up after the last job
        wait_for(lambda: not world.leftovers(), 15)
    yield from (Finding("leaked process", each) for each in world.leftovers())
    died = [name for name, process in world.processes.items() if not process.is_alive()]
    yield from (Finding("exception", f"{name} ended by itself") for name in striker.died + died)
    yield from (Finding("exception", f"the API answered {each}") for each in operator.errors)
    yield from errors_in(world.log())
    yield from (Finding("broken round", each) for each in striker.errors)


def _totals(world, stored):
    calls = world.ledger.calls()
    totals = Counter(campaigns=len(stored))
    for campaign in stored:
        totals["batches"] += len(campaign.batches)
        totals["iterations"] += len(campaign.rows)
        totals["warm starts"] += sum(run.parent_number is not None for run in campaign.runs)
        totals["stops for a full disk"] += sum(event.kind == "failed" for event in campaign.events)
        totals[f"batches on {campaign.result.site}"] += len(campaign.batches)
    totals["starts after a fault"] = len(calls) - len({(c.campaign, c.batch) for c in calls})
    return totals


def _keep_evidence(world, stored):
    """The disks and the database go with the round."""
    for name, disk in world.disks.items():
        with suppress(shutil.Error):
            shutil.copytree(disk.folder, world.folder / f"{name}-copy", symlinks=True)
    with (world.folder / "events").open("w") as file:
        for campaign in stored:
            print(f"\n{campaign.result.name} ({campaign.result.id})", file=file)
            for event in campaign.events:
                print(f"{event.created_at.timestamp():.2f}", event.kind, event.message, file=file)


if __name__ == "__main__":
    folder, options, began = Path(sys.argv[1]), json.loads(sys.argv[2]), time.monotonic()
    with ExitStack() as stack:
        world = World(stack, folder, options.pop("bug"), with_clusters=not options["is_small"])
        report = _play(world, **options)
        report["totals"]["seconds"] = round(time.monotonic() - began)
        (folder / "report.json").write_text(json.dumps(report))
