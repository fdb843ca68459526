"""100 campaigns with 1,000 batches running at once, and how soon a landed one is followed.

python -m tests.benchmarks.service.scale [slurm|local]
"""

import os
import signal
import statistics
import sys
import time

import psycopg

from tests.benchmarks.service.rig import campaign, rig
from tests.support.servers import wait_for

CAMPAIGNS, PARALLEL, RELEASED, WATCHED_SECONDS = 100, 10, 20, 90

# It writes half of its rows, and the rest once its `sleep` has been ended.
MODEL = """
rows() { for n; do echo "$n,$((1000 + 200 * X - 800 / n)),$((500 - 100 * Y + 300 / n))"; done; }
{ echo iteration,up,down; rows 1 2 3 4 5 6; } >out.csv
sleep 3600 & echo $! >sleeper; wait
rows 7 8 9 10 11 12 >>out.csv
""".replace("{", "{{").replace("}", "}}")

GAPS = """
SELECT extract(epoch FROM a.submitted_at - landed.ended_at) - d.seconds, d.seconds
FROM batches landed
JOIN decisions d ON d.campaign_id = landed.campaign_id AND d.number = 2
JOIN batches b ON b.campaign_id = d.campaign_id AND b.decision_number = 2
JOIN attempts a ON a.batch_id = b.id AND a.submitted_at IS NOT NULL
WHERE landed.state = 'landed' ORDER BY landed.ended_at
"""


def main(kind):
    with rig() as world:
        world.with_postgres_and_redis()
        if kind == "slurm":
            world.with_slurm()
        world.start_all("worker", "scheduler")
        world.http.put(
            "/api/v1/sites/big", json={"slurm": {}} if kind == "slurm" else {}
        ).raise_for_status()
        database = psycopg.connect(world.settings["database_url"], autocommit=True)

        def until(query, count):
            return wait_for(
                lambda: time.sleep(0.2) or database.execute(query).fetchone()[0] == count, 1800
            )

        model = {
            "command": ["sh", "-c", MODEL],
            "output": "out.csv",
            "site": "big",
            "environment": {"X": "{x}", "Y": "{y}"},
        }
        began, total = time.monotonic(), CAMPAIGNS * PARALLEL
        ids = [
            world.client.submit(campaign(model, parallel=PARALLEL, seed=n)).id
            for n in range(CAMPAIGNS)
        ]
        try:
            until("SELECT count(submitted_at) FROM attempts", total)
            print(f"{total} submitted after {time.monotonic() - began:.0f} s", flush=True)
            until(
                "SELECT count(*) FROM batches WHERE state = 'running' AND iterations_done = 6",
                total,
            )
            print(
                f"all running, with rows stored, after {time.monotonic() - began:.0f} s",
                flush=True,
            )
            watch(world, database, kind)
            for done, campaign_id in enumerate(ids[:RELEASED], 1):
                release(world.folder / f"home/campaigns/{campaign_id}/run-1/sleeper")
                until("SELECT count(submitted_at) FROM attempts", total + done)
            until("SELECT count(*) FROM batches WHERE iterations_done = 6", total)
            gaps, decisions = zip(*database.execute(GAPS).fetchall(), strict=True)
            print(
                f"from landed to the next submitted, beyond the decision "
                f"({statistics.median(decisions):.2f} s): "
                f"first {gaps[0]:.2f} s, median {statistics.median(gaps):.2f} s, most "
                f"{max(gaps):.2f} s of {len(gaps)}"
            )
        finally:
            for campaign_id in ids:
                world.client.pause(campaign_id)
            began = time.monotonic()
            for sleeper in world.folder.glob("home/campaigns/*/run-*/sleeper"):
                release(sleeper)
            until("SELECT count(*) FROM attempts WHERE state = 'live'", 0)
            landed = sum(each.batches for each in world.client.campaigns())
            print(f"{landed} landed, {time.monotonic() - began:.0f} s after all were released")


def release(sleeper):
    process_id = int(wait_for(lambda: sleeper.exists() and sleeper.read_text()))
    sleeper.unlink()
    os.kill(process_id, signal.SIGTERM)


def watch(world, database, kind):
    time.sleep(45)  # until the jobs are no longer young, and polled closely

    def turn():
        return database.execute(
            "SELECT max(taken_at) FROM turns WHERE name LIKE 'poll-%'"
        ).fetchone()

    def queries():
        return world.slurm.calls("squeue") + world.slurm.calls("sacct") if kind == "slurm" else 0

    last = turn()
    wait_for(lambda: turn() != last)
    polls, asked, seconds, began = {turn()}, queries(), world.processor_seconds(), time.monotonic()
    while time.monotonic() - began < WATCHED_SECONDS:
        last = turn()
        wait_for(lambda last=last: time.sleep(0.1) or turn() != last)
        polls.add(turn())
    share = (world.processor_seconds() - seconds) / (time.monotonic() - began)
    memory = sum(process.memory_info().rss for process in world.own_processes()) / 1e6
    print(
        f"while they run: {share:.0%} of a core, {memory:.0f} MB, {len(polls) - 1} polls, "
        f"{queries() - asked} Slurm queries",
        flush=True,
    )


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "slurm")
