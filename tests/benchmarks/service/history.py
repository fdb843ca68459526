"""A sweep's cost with 1,000 batches in flight, beside a synthetic history and ten times as much.

python -m tests.benchmarks.service.history
"""

import statistics
import tempfile
import time
from pathlib import Path

from sqlalchemy import insert, text

from calibrant.service.batches import polls
from calibrant.service.periodic.locks import SiteTurn
from calibrant.service.periodic.sweep import sweep
from calibrant.spec.campaign import CampaignSpec
from calibrant.spec.site import SiteSpec
from calibrant.store.base import new_id, now
from calibrant.store.tables import Attempt, Batch, Campaign, Event, Run
from tests.benchmarks.service.rig import campaign
from tests.support import servers
from tests.support.harness import Harness

SPEC = CampaignSpec.parse(
    campaign({"command": ["true"], "output": "out.csv"}, parallel=10)
).to_dict()


def add(harness, campaigns, batches, active):
    place = harness.service.location
    states = ("running", "running", "live") if active else ("finished", "landed", "exited")
    where = {
        "site": "local",
        "host": place.host,
        "home": place.home,
        "machine": place.machine,
        "submitted_at": now(),
    }
    with harness.service.database.writing() as session:
        for owner in ({"campaign_id": new_id()} for _ in range(campaigns)):
            row = {"id": owner["campaign_id"], "spec": SPEC, "site": "local", "decided_revision": 1}
            session.execute(insert(Campaign), [row | {"state": states[0]}])
            parts = [owner | {"id": new_id(), "number": number + 1} for number in range(batches)]
            span = {
                "decision_number": 1,
                "reason": "",
                "first_iteration": 1,
                "last_iteration": 12,
                "cost": 1,
            }
            session.execute(
                insert(Run), [p | {"parameters": {"x": 1, "y": 1}, "seed": 1} for p in parts]
            )
            session.execute(
                insert(Batch), [p | span | {"run_id": p["id"], "state": states[1]} for p in parts]
            )
            session.execute(
                insert(Attempt),
                [
                    where | owner | {"batch_id": p["id"], "number": 1, "state": states[2]}
                    for p in parts
                ],
            )
            session.execute(
                insert(Event), [owner | {"kind": "batch_landed", "message": ""}] * batches
            )
        if not harness.service.database.is_sqlite:
            session.execute(text("ANALYZE"))  # as autovacuum would


def milliseconds(work):
    times = []
    for _ in range(40):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return 1000 * statistics.median(times)


def measure(name, harness):
    turn, found = SiteTurn("local", SiteSpec()), []
    add(harness, 100, 10, active=True)
    for more in (200, 1800):
        add(harness, more, 50, active=False)
        work = (
            lambda: sweep(harness.service),
            lambda: polls.live_jobs(harness.service, turn, True),
        )
        found.append(list(map(milliseconds, work)))
    for what, short, long in zip(("a sweep", "a poll's reading of its jobs"), *found, strict=True):
        print(
            f"{name}, {what}: {short:.1f} ms after 10,000 batches, {long:.1f} ms after 100,000 "
            f"({long / short:.2f} times)"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, servers.postgres() as postgres:
        for name, url in (("SQLite", None), ("Postgres", postgres.new_database())):
            with Harness(Path(folder, name), url) as harness:
                measure(name, harness)
