"""Thousands of batches running at once, and how soon a finished one is followed.

python -m tests.benchmarks.service.scale [stand-in|slurm|local] [--campaigns N] [--copies N]

`slurm` and `local` run 1,000 jobs. `stand-in` holds 10,000: 100 jobs that run, and 99 copies of
their campaigns, which the service cannot tell from them.
"""

import argparse
import os
import signal
import statistics
import threading
import time
from contextlib import contextmanager

import psycopg

from tests.benchmarks.service.rig import campaign, rig
from tests.benchmarks.service.stand_in import StandIn
from tests.support.servers import wait_for

PARALLEL, WATCHED_POLLS = 10, 2

# It writes half of its rows, and the rest once its `sleep` has been ended. Those go to a new file,
# which its copies do not share.
MODEL = """
rows() { for n; do echo "$n,$((1000 + 200 * X - 800 / n)),$((500 - 100 * Y + 300 / n))"; done; }
{ echo iteration,up,down; rows 1 2 3 4 5 6; } >out.csv
sleep 3600 & echo $! >sleeper; wait
{ cat out.csv; rows 7 8 9 10 11 12; } >new && mv new out.csv
""".replace("{", "{{").replace("}", "}}")

GAP = """
SELECT landed.ended_at, extract(epoch FROM a.submitted_at - landed.ended_at) - d.seconds, d.seconds
FROM batches landed
JOIN decisions d ON d.campaign_id = landed.campaign_id AND d.number = 2
JOIN batches b ON b.campaign_id = d.campaign_id AND b.decision_number = 2
JOIN attempts a ON a.batch_id = b.id AND a.submitted_at IS NOT NULL
WHERE landed.state = 'landed' AND landed.campaign_id = %s
"""
RUNNING = "SELECT count(*) FROM batches WHERE state = 'running' AND iterations_done = 6"


def main(kind, campaigns, copies, poll_interval, released):
    with rig() as world:
        world.with_postgres_and_redis()
        if kind == "slurm":
            world.with_slurm()
        elif kind == "stand-in":
            world.slurm = StandIn(world.folder)
        world.start_all("worker", "scheduler")
        site = {"poll_interval": poll_interval} | ({} if kind == "local" else {"slurm": {}})
        world.http.put("/api/v1/sites/big", json=site).raise_for_status()
        database = psycopg.connect(world.settings["database_url"], autocommit=True)

        def until(query, count):
            wait_for(
                lambda: time.sleep(0.5) or database.execute(query).fetchone()[0] == count, 3600
            )

        model = {
            "command": ["sh", "-c", MODEL],
            "output": "out.csv",
            "site": "big",
            "environment": {"X": "{x}", "Y": "{y}"},
        }
        began, total, home = time.monotonic(), campaigns * PARALLEL, world.folder / "home"
        ids = [
            world.client.submit(campaign(model, parallel=PARALLEL, seed=n)).id
            for n in range(campaigns)
        ]
        folders = [home / "campaigns" / each for each in ids]
        try:
            until("SELECT count(submitted_at) FROM attempts", total)
            say(f"{total} submitted after {time.monotonic() - began:.0f} s")
            until(RUNNING, total)
            say(f"all running, with rows stored, after {time.monotonic() - began:.0f} s")
            if copies:
                world.slurm.copy_campaigns(database, home, copies)
            say(f"{database.execute(RUNNING).fetchone()[0]} batches in flight")
            watch(world, database, kind)
            with growing_logs(folders):
                follow(database, folders[:released])
            until(RUNNING, total * (1 + copies))
        finally:
            for campaign_id in ids:
                world.client.pause(campaign_id)
            began = time.monotonic()
            for folder in folders:
                for sleeper in folder.glob("run-*/sleeper"):
                    release(sleeper)
        until("SELECT count(*) FROM attempts WHERE state = 'live'", total * copies)
        landed, attempts = database.execute(
            "SELECT count(*) FILTER (WHERE state = 'landed'), (SELECT count(*) FROM attempts) "
            "FROM batches"
        ).fetchone()
        say(
            f"{landed} landed of {attempts - total * copies} attempts, "
            f"{time.monotonic() - began:.0f} s after all were released"
        )


def say(text):
    print(text, flush=True)


def release(sleeper):
    process_id = int(wait_for(lambda: sleeper.exists() and sleeper.read_text()))
    sleeper.unlink()
    os.kill(process_id, signal.SIGTERM)


@contextmanager
def growing_logs(folders):
    """So that every poll finds every job changed, and spends all the time on them that it may."""
    logs = [log for folder in folders for log in folder.glob("attempts/*/stdout.log")]

    def grow():
        while not done.wait(2):
            for log in logs:
                with log.open("a") as file:
                    file.write("still at work\n")

    done = threading.Event()
    (thread := threading.Thread(target=grow)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def follow(database, folders):
    """Finish a batch of each campaign, one after another."""
    found = []
    for folder in folders:
        release(folder / "run-1/sleeper")
        released, ours = time.time(), [folder.name]
        landed_at, gap, decision = wait_for(lambda o=ours: database.execute(GAP, o).fetchone(), 900)
        found.append((landed_at.timestamp() - released, decision, gap))
        say(f"  {gap:.2f} s beyond the decision, at a load average of {os.getloadavg()[0]:.0f}")
    names = "from the model's end to a poll's seeing it", "the decision", "the rest, to submission"
    for name, times in zip(names, zip(*found, strict=True), strict=True):
        say(f"{name}: median {statistics.median(times):.2f} s, most {max(times):.2f} s")


def watch(world, database, kind):
    def next_poll():
        query = "SELECT max(taken_at) FROM turns WHERE name LIKE 'poll-%'"
        last = database.execute(query).fetchone()
        wait_for(lambda: time.sleep(0.1) or database.execute(query).fetchone() != last, 900)

    def queries():
        return world.slurm.calls("squeue") + world.slurm.calls("sacct") if kind != "local" else 0

    next_poll()
    asked, seconds, began = queries(), world.processor_seconds(), time.monotonic()
    for _ in range(WATCHED_POLLS):
        next_poll()
    used, passed = world.processor_seconds() - seconds, time.monotonic() - began
    memory = sum(process.memory_info().rss for process in world.own_processes()) / 1e6
    say(
        f"while they run: a poll every {passed / WATCHED_POLLS:.1f} s, "
        f"{used / WATCHED_POLLS:.1f} s of processor for each, {memory:.0f} MB, "
        f"{queries() - asked} Slurm queries in {WATCHED_POLLS} polls"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("kind", nargs="?", choices=["stand-in", "slurm", "local"], default="slurm")
    parser.add_argument("--campaigns", type=int, help="of ten jobs each")
    parser.add_argument("--copies", type=int, default=99, help="of each, with the stand-in")
    parser.add_argument("--poll-interval", type=float, default=5)
    parser.add_argument("--released", type=int, default=10, help="batches whose end is timed")
    given = parser.parse_args()
    stands_in = given.kind == "stand-in"
    campaigns = given.campaigns or (10 if stands_in else 100)
    main(given.kind, campaigns, given.copies * stands_in, given.poll_interval, given.released)
